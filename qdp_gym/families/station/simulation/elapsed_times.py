"""Elapsed service times, for the policies that see them.

The dynamics do not need them, so they are tracked separately, by repeating the same random draws.
"""

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints, tail_sums
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from qdp_gym.families.station.problem import Problem
from qdp_gym.families.station.simulation.kernels import DURATIONS, REMAINING
from qdp_gym.families.station.simulation.tables import (
    COUNT,
    DEPARTED,
    STARTS,
    EpisodeArrays,
    SamplingTables,
    StartTables,
)
from qdp_gym.problem.start import Start, elapsed_periods
from qdp_gym.simulation.draws import BITS, Keys, invert, salt, stream, uniform

_ELAPSED = stream("elapsed")
_FIRST = 0  # the columns of a service's record: its first and last periods
_LAST = 1


class ServiceRecords:
    """The first and last period of every service under way, in `entries` [episode, server, 2]."""

    def __init__(self, problem: Problem, size: int) -> None:
        self.entries = np.zeros((size, problem.servers, 2), dtype=np.int32)
        # These two differ by episode in a batch of variants.
        self.servers: Ints = np.full(size, problem.servers, dtype=np.int64)
        self.first_row: Ints = np.zeros(size, dtype=np.int64)  # of the table of durations
        self._duration_pmf = problem.tables.duration_pmf[problem.tables.duration_row[0]]
        self._tail = tail_sums(self._duration_pmf)

    def open(self, start_tables: StartTables, start: Start, keys: Keys) -> None:
        """Record the services that are under way at time 0."""
        if len(start_tables.row):
            given = np.array(elapsed_periods(start, self._duration_pmf) or [-1] * len(start_tables.row), dtype=np.int64)
            _open(start_tables, given, self._tail, keys, self.entries)

    def follow(self, dynamics: SamplingTables, batch: EpisodeArrays, now: int) -> None:
        """Remove the services that ended in period `now`, which has just been played, and add those that began."""
        _follow_unchecked(dynamics, batch, now, self.servers, self.first_row, self.entries)

    def observe(self, batch: EpisodeArrays, now: int, period: int, observations: NDArray[np.float32]) -> None:
        """Fill rows [t, z, histogram of elapsed times]."""
        _observe_unchecked(batch.state, self.servers, self.entries, now, period, observations)


@inplace_kernel
def _open(start_tables: StartTables, given: Ints, tail: Floats, keys: Keys, entries: NDArray[np.int32]) -> None:
    """Where an elapsed time is not `given`, the duration is drawn given that it is at least the remaining time."""
    for i in range(len(keys)):
        for customer in range(len(given)):
            last = invert(
                start_tables.remaining, start_tables.row[customer], uniform(keys[i], salt(REMAINING, 0, customer))
            )
            elapsed = given[customer]
            if elapsed < 0:
                level = tail[last] * uniform(keys[i], salt(_ELAPSED, 0, customer)) / 2.0**BITS
                elapsed = 0
                while last + elapsed + 1 < len(tail) and tail[last + elapsed + 1] > level:
                    elapsed += 1
            entries[i, customer, _FIRST], entries[i, customer, _LAST] = -elapsed, last


@inplace_kernel
def _follow(
    dynamics: SamplingTables, batch: EpisodeArrays, now: int, servers: Ints, first_row: Ints, entries: NDArray[np.int32]
) -> None:
    row = dynamics.rows[now % len(dynamics.rows), 1]
    for i in range(len(entries)):
        starts = batch.state[STARTS, i]
        stayed = min(batch.state[COUNT, i], servers[i]) - starts
        kept = np.uint64(0)
        for customer in range(stayed + batch.counted[DEPARTED, i]):
            first, last = entries[i, customer, _FIRST], entries[i, customer, _LAST]
            entries[i, kept, _FIRST], entries[i, kept, _LAST] = first, last
            kept += np.uint64(last != now)
        for draw in range(starts):
            salted = salt(DURATIONS, now + dynamics.shift, draw)
            duration = 1 + invert(dynamics.durations, first_row[i] + row, uniform(batch.keys[i], salted))
            entries[i, stayed + draw, _FIRST], entries[i, stayed + draw, _LAST] = now + 1, now + duration


@inplace_kernel
def _observe(
    state: NDArray[np.int32],
    servers: Ints,
    entries: NDArray[np.int32],
    now: int,
    period: int,
    observations: NDArray[np.float32],
) -> None:
    for i in range(len(observations)):
        observations[i, 0], observations[i, 1] = period, state[COUNT, i]
        for k in range(observations.shape[1] - 2):
            observations[i, 2 + k] = 0
        for customer in range(min(state[COUNT, i], servers[i])):
            observations[i, np.uint64(2 + now - entries[i, customer, _FIRST])] += 1


_follow_unchecked = fixed_signature(_follow)
_observe_unchecked = fixed_signature(_observe)
