"""The numbering of full states (z, h), which exact chains and policy files share.

Here z is the count, or a model's own state, and h is the histogram of the service times of those in service. With c[j]
= h[0] + ... + h[j], the *rank* of h is the sum over j of C(c[j] + j, j + 1). This is the combinatorial number system:
ranks run from 0 without gaps, and histograms of fewer customers come first.

Full states are numbered in order of z, and then of rank. At a station, a state's number is the rank of h plus, for each
waiting customer, the number of histograms in which every server is busy.
"""

import math
from collections import Counter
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
    """A station's full states. Counting them is cheap however many they are; do so before asking for an array."""

    servers: int
    buffer: int
    longest: int

    def ranks_below(self, busy: int) -> int:
        """The number of histograms of fewer than `busy` customers."""
        return math.comb(busy + self.longest - 1, self.longest)

    @cached_property
    def ranks(self) -> int:
        """The number of histograms."""
        return self.ranks_below(self.servers + 1)

    @cached_property
    def all_busy(self) -> int:
        """The number of histograms in which every server is busy."""
        return self.ranks - self.ranks_below(self.servers)

    @property
    def size(self) -> int:
        """The number of full states."""
        return self.ranks + self.buffer * self.all_busy

    @cached_property
    def counts(self) -> Ints:
        """The z of each state."""
        sizes = [*np.diff(self._terms[-1]), *[self.all_busy] * (self.buffer + 1)]
        return frozen(np.repeat(np.arange(len(sizes)), sizes))

    def rank(self, histograms: Ints) -> Ints:
        """Return the rank [N] of each of the `histograms` [N, longest]."""
        return _ranks(np.ascontiguousarray(histograms), self._terms)

    def histograms(self, stop: int) -> Iterator[Ints]:
        """Yield the h of the states numbered below `stop`, in chunks [N, longest].

        Up to z = servers, a state's number is the rank of its h.
        """
        step = max(_ENTRIES_PER_CHUNK // self.longest, FEWEST_PER_CHUNK)
        for first in range(0, stop, step):
            check_time()
            states = np.arange(first, min(first + step, stop))
            rest = states - np.maximum(self.counts[states] - self.servers, 0) * self.all_busy
            cumulative = np.empty((self.longest, len(states)), dtype=np.int64)
            for j in reversed(range(self.longest)):
                cumulative[j] = self._terms[j].searchsorted(rest, side="right") - 1
                rest -= self._terms[j, cumulative[j]]
            yield np.diff(cumulative, axis=0, prepend=0).T

    def successors(self) -> Ints:
        """[rank of a histogram with a free server, j]: its rank once a customer joins h[j]."""
        steps = np.diff(self._terms, axis=1)
        labels = np.arange(self.longest)
        chunks = []
        for histograms in self.histograms(self.ranks - self.all_busy):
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
    """The full states of any system that has `sizes[z]` customers in service in state z.

    `size`, their number, is cheap to compute; check it before asking for any array.
    """

    def __init__(self, sizes: Ints, longest: int) -> None:
        self.sizes = np.array(sizes, dtype=np.int64)
        self.longest = longest
        self.space = StateSpace(max(int(sizes.max()), 1), 0, longest)  # of histograms alone
        below = self.space.ranks_below
        self.size: int = sum(times * (below(busy + 1) - below(busy)) for busy, times in Counter(sizes.tolist()).items())

    @cached_property
    def first_ranks(self) -> Ints:
        """The first rank of a histogram of k customers, for k from 0 to one more than the largest size."""
        return np.append(self.space._terms[-1], self.space.ranks)

    @cached_property
    def counts(self) -> Ints:
        """The z of each full state."""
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
    rank = 0
    busy = 0
    servers = terms.shape[1] - 1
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
        t = rows[row, 0]
        z = rows[row, 1]
        if 0 <= t < horizon and 0 <= z < len(sizes) and t == int(t) and z == int(z):
            rank, busy = _rank(rows, row, 2, terms)
            if busy == sizes[int(z)]:
                numbers[row] = rank + shifts[int(z)]
    return numbers
