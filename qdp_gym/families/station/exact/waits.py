"""How a station's queue drains if nobody comes, exactly. `expected.py` turns that into waits."""

from collections.abc import Iterator
from itertools import islice
from typing import Protocol, cast

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.exact.dynamics import Replay
from qdp_gym.families.station.expected import NO_QUEUE
from qdp_gym.families.station.problem import Problem

_NUMBERS_HELD, _FEWEST_HELD = 4e6, 8  # of the pmfs that drain together


class _Closing(Protocol):
    """A `Period` that can also pass with no arrivals and no rewards, from state to state."""

    counts: Ints

    def expect_closed(self, period: int, values: Floats) -> Floats: ...

    def advance_closed(self, period: int, pmf: Floats) -> Floats: ...


def queues_of(problem: Problem, replay: Replay) -> Iterator[Floats]:
    """From each time, the expected queue after 0, 1, ... periods."""
    closing, pmfs = cast(_Closing, replay.period), replay.pmfs()
    waiting = np.maximum(closing.counts - problem.servers, 0).astype(np.float64)
    if not problem.buffer:
        yield from np.zeros((problem.horizon + 1, 1))
    elif len(problem.tables.duration_pmf) > 1:
        yield from (_drained(closing, waiting, pmf, time) for time, pmf in enumerate(pmfs, replay.first))
    else:
        while batch := list(islice(pmfs, max(int(_NUMBERS_HELD / len(waiting)), _FEWEST_HELD))):
            yield from _drained_together(closing, waiting, np.array(batch))


def _drained(closing: _Closing, waiting: Floats, pmf: Floats, time: int) -> Floats:
    queues = [pmf @ waiting]
    while queues[-1] > NO_QUEUE:
        pmf = closing.advance_closed(time + len(queues) - 1, pmf)
        queues.append(pmf @ waiting)
    return np.array(queues)


def _drained_together(closing: _Closing, waiting: Floats, pmfs: Floats) -> Floats:
    """Where durations do not vary, a state's queue drains alike at any time."""
    queues = [pmfs @ waiting]
    while queues[-1].max() > NO_QUEUE:
        waiting = closing.expect_closed(0, waiting)
        queues.append(pmfs @ waiting)
    return np.array(queues).T
