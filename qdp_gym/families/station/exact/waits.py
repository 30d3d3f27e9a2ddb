"""The exact expected queue as it drains with no more arrivals, from which `expected.py` derives the waits."""

from collections.abc import Iterator
from itertools import islice
from typing import Protocol, cast

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.exact.dynamics import Replay
from qdp_gym.families.station.expected import NO_QUEUE
from qdp_gym.families.station.problem import Problem

_NUMBERS_HELD = 4e6  # the total size of the pmfs that are drained together
_FEWEST_HELD = 8  # but at least this many pmfs are


class _DrainingPeriod(Protocol):
    """A `Period` that can also pass with no arrivals and no rewards, from state to state."""

    counts: Ints

    def expect_closed(self, period: int, values: Floats) -> Floats: ...

    def advance_closed(self, period: int, pmf: Floats) -> Floats: ...


def queues_of(problem: Problem, replay: Replay) -> Iterator[Floats]:
    """Yield, for each time, the expected queue after 0, 1, ... periods with no arrivals."""
    period = cast(_DrainingPeriod, replay.period)
    pmfs = replay.pmfs()
    waiting = np.maximum(period.counts - problem.servers, 0).astype(np.float64)
    if not problem.buffer:
        yield from np.zeros((problem.horizon + 1, 1))
    elif len(problem.tables.duration_pmf) > 1:
        yield from (_drained(period, waiting, pmf, time) for time, pmf in enumerate(pmfs, replay.first))
    else:
        while batch := list(islice(pmfs, max(int(_NUMBERS_HELD / len(waiting)), _FEWEST_HELD))):
            yield from _drained_together(period, waiting, np.array(batch))


def _drained(period: _DrainingPeriod, waiting: Floats, pmf: Floats, time: int) -> Floats:
    queues = [pmf @ waiting]
    while queues[-1] > NO_QUEUE:
        pmf = period.advance_closed(time + len(queues) - 1, pmf)
        queues.append(pmf @ waiting)
    return np.array(queues)


def _drained_together(period: _DrainingPeriod, waiting: Floats, pmfs: Floats) -> Floats:
    """Drain several pmfs by one backward recursion, which is valid where durations do not vary with time."""
    queues = [pmfs @ waiting]
    while queues[-1].max() > NO_QUEUE:
        waiting = period.expect_closed(0, waiting)
        queues.append(pmfs @ waiting)
    return np.array(queues).T
