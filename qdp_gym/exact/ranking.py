"""The numbering of full states (z, h), which exact chains and policy files share.

With c[j] = h[0] + ... + h[j], the *rank* of a histogram h is the sum over j of C(c[j] + j, j + 1). This is the
combinatorial number system: ranks run from 0 without gaps, and histograms of fewer customers come first. Full states
are numbered in order of z, and then of rank. At a station that is the rank of h, plus the number of histograms of a
full house for each customer who waits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Ints, frozen
from qdp_gym._support.compilation.decorators import inline, kernel
from qdp_gym._support.time_limits import check_time

_ENTRIES_PER_CHUNK = 2**18
FEWEST_PER_CHUNK = 1024  # histograms


@dataclass(frozen=True)
class StateSpace:
    """A station's states. Sizes are exact and cheap however large they are; check them before asking for any array."""

    servers: int
    buffer: int
    longest: int

    def ranks_below(self, busy: int) -> int:
        """The number of histograms of fewer than `busy` customers."""
        return math.comb(busy + self.longest - 1, self.longest)

    @cached_property
    def ranks(self) -> int:
        return self.ranks_below(self.servers + 1)

    @cached_property
    def full_houses(self) -> int:
        """The number of histograms in which every server is busy."""
        return self.ranks - self.ranks_below(self.servers)

    @property
    def size(self) -> int:
        return self.ranks + self.buffer * self.full_houses

    @cached_property
    def counts(self) -> Ints:
        """z of each state."""
        sizes = [*np.diff(self._terms[-1]), *[self.full_houses] * (self.buffer + 1)]
        return frozen(np.repeat(np.arange(len(sizes)), sizes))

    def rank(self, histograms: Ints) -> Ints:
        """[N, longest] to [N]."""
        return _ranks(np.ascontiguousarray(histograms), self._terms)

    def histograms(self, stop: int) -> Iterator[Ints]:
        """h of the states numbered below `stop`, in chunks [N, longest]. States up to z = servers are their ranks."""
        step = max(_ENTRIES_PER_CHUNK // self.longest, FEWEST_PER_CHUNK)
        for first in range(0, stop, step):
            check_time()
            states = np.arange(first, min(first + step, stop))
            rest = states - np.maximum(self.counts[states] - self.servers, 0) * self.full_houses
            cumulative = np.empty((self.longest, len(states)), dtype=np.int64)
            for j in reversed(range(self.longest)):
                cumulative[j] = self._terms[j].searchsorted(rest, side="right") - 1
                rest -= self._terms[j, cumulative[j]]
            yield np.diff(cumulative, axis=0, prepend=0).T

    def successors(self) -> Ints:
        """[rank of a histogram with a free server, j]: its rank once a customer joins h[j]."""
        steps, labels, chunks = np.diff(self._terms, axis=1), np.arange(self.longest), []
        for histograms in self.histograms(self.ranks - self.full_houses):
            rises = steps[labels, histograms.cumsum(axis=1)]
            chunks.append(self.rank(histograms)[:, None] + rises[:, ::-1].cumsum(axis=1)[:, ::-1])
        return np.ascontiguousarray(np.concatenate(chunks))

    @cached_property
    def _terms(self) -> Ints:
        """[j, c]: C(c + j, j + 1)."""
        terms = np.empty((self.longest, self.servers + 1), dtype=np.int64)
        terms[0] = np.arange(self.servers + 1)
        for j in range(1, self.longest):
            terms[j] = terms[j - 1].cumsum()
        return terms


class FullStates:
    """Those of any system that has `sizes[z]` in service. `size` is cheap; check it before asking for any array."""

    def __init__(self, sizes: Ints, longest: int) -> None:
        self.sizes, self.longest = np.array(sizes, dtype=np.int64), longest
        self.space = StateSpace(max(int(sizes.max()), 1), 0, longest)  # of histograms alone
        below, (distinct, times) = self.space.ranks_below, np.unique(sizes, return_counts=True)
        self.size: int = sum(
            n * (below(x + 1) - below(x)) for x, n in zip(distinct.tolist(), times.tolist(), strict=True)
        )

    @cached_property
    def first_ranks(self) -> Ints:
        """[k, and one more]: the first rank of a histogram of k customers."""
        return np.append(self.space._terms[-1], self.space.ranks)

    @cached_property
    def counts(self) -> Ints:
        """z of each full state."""
        return frozen(np.repeat(np.arange(len(self.sizes)), np.diff(self.first_ranks)[self.sizes]))

    @cached_property
    def ranks(self) -> Ints:
        """The rank of each full state's h."""
        return np.arange(self.size) - self._shifts[self.counts]

    def numbers(self, observations: NDArray[Any], horizon: int) -> Ints:
        """The full state of each row [t, z, h...]; -1 for a row that is not an observation."""
        return _numbers(np.ascontiguousarray(observations), horizon, self.sizes, self._shifts, self.space._terms)

    @cached_property
    def _shifts(self) -> Ints:
        """[z]: a full state's number less its rank."""
        return np.asarray(np.cumsum(np.diff(self.first_ranks)[self.sizes]) - self.first_ranks[self.sizes + 1])


@inline
def _rank(rows: NDArray[Any], row: int, first: int, terms: Ints) -> tuple[int, int]:
    """The rank and the size of the histogram `rows[row, first:]`. The size is -1 if it is not one."""
    rank, busy, servers = 0, 0, terms.shape[1] - 1
    for j in range(len(terms)):
        entry = rows[row, first + j]
        if not ((entry >= 0) & (entry <= servers - busy) & (entry == np.floor(entry))):
            return 0, -1
        busy += int(entry)
        rank += terms[j, busy]
    return rank, busy


@kernel
def _ranks(histograms: Ints, terms: Ints) -> Ints:
    return np.array([_rank(histograms, row, 0, terms)[0] for row in range(len(histograms))])


@kernel
def _numbers(rows: NDArray[Any], horizon: int, sizes: Ints, shifts: Ints, terms: Ints) -> Ints:
    numbers = np.full(len(rows), -1)
    for row in range(len(rows)):
        t, z = rows[row, 0], rows[row, 1]
        if 0 <= t < horizon and 0 <= z < len(sizes) and t == int(t) and z == int(z):
            rank, busy = _rank(rows, row, 2, terms)
            if busy == sizes[int(z)]:
                numbers[row] = rank + shifts[int(z)]
    return numbers
