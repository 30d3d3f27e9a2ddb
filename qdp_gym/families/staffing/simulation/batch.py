"""Episodes stepped a period at a time, for agents. Rows are [t, count] or, with more information, [t, count, busy]."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inline, inplace_kernel
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.staffing.constraints import Limits
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation import kernels
from qdp_gym.families.staffing.simulation.customers import (
    ARRIVAL,
    HEAD,
    LEVEL,
    NEXT_PERIOD,
    PATIENCE,
    SIZE,
    TICKS,
    Stream,
    draw_block,
)
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, SERVERS, Desk, new_desk
from qdp_gym.families.staffing.simulation.measures import totals_of
from qdp_gym.policy.observations import Information
from qdp_gym.simulation.draws import Keys
from qdp_gym.simulation.sampler import MONEY, REWARD, Observations, Totals

_FLOWS = ("arrivals", "answered", "in_time", "abandoned")
_ARRIVED, _ANSWERED, _IN_TIME, _ABANDONED, _WAITING, _BUSY, _FIGURES = range(7)


def bytes_per_episode(problem: StaffingProblem) -> int:
    return 2 * sum(array.nbytes for array in new_desk(problem, len(problem.action_values) - 1)[:5])


class StaffingBatch:
    """The flows are those of the period itself. `in_time` is by the first target on the share answered, if any."""

    flow_names: Sequence[str] = _FLOWS
    shown_flows: Sequence[str] = _FLOWS

    def __init__(
        self, problem: StaffingProblem, stream: Stream, limits: Limits, size: int, information: Information
    ) -> None:
        require_memory(size * bytes_per_episode(problem), f"a batch of {size:,} episodes")
        self._problem, self._stream, self._limits = problem, stream, limits
        self._most, self._width = len(problem.action_values) - 1, len(problem._observation_high(information))
        self._desks, self._spare = new_desk(problem, self._most, size), new_desk(problem, 0)
        self._so_far, self._now = np.zeros((_FIGURES, size), dtype=np.int64), 0
        self.keys, self.actions = np.zeros(size, dtype=np.uint64), np.zeros(size, dtype=np.int64)
        self.money, self.flows = np.zeros((len(MONEY), size)), np.zeros((len(_FLOWS), size), dtype=np.int64)

    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        if start is not None:
            raise ProblemError("a staffing problem always starts empty", "start")
        self._now = -(warm_up or 0)
        self._desks.records[:] = self._so_far[:] = 0
        _begin(self._stream, self._desks, self.keys, self._now)

    def observe(self, period: int, episodes: int) -> Observations:
        waiting, busy = self._so_far[_WAITING:, :episodes]
        rows = np.empty((episodes, self._width), dtype=np.float32)
        rows[:, 0], rows[:, 1], rows[:, 2:] = (
            period,
            np.minimum(waiting + busy, self._problem._most_shown),
            busy[:, None],
        )
        return rows

    def step(self, next_period: int) -> Observations:
        self.money[REWARD] = -self._problem._wages(self.actions, self._now % self._problem.horizon)
        self.flows[:] = -self._so_far[:_WAITING]
        _step(self._stream, self._desks, self._spare, self._now, self.actions, self._so_far)
        self.flows += self._so_far[:_WAITING]
        self._now += 1
        return self.observe(next_period, len(self.keys))

    def violations(self) -> Bools:
        return np.zeros((len(self.keys), 0), dtype=np.bool_)

    def totals(self) -> Totals:
        problem, records = self._problem, self._desks.records
        _finish(self._stream, self._desks, problem.cycles > 1)
        return totals_of(
            problem, self._limits, records, self._desks.cursor[:, LEVEL], problem._wages(records[:, SERVERS, :-1])
        )

    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        waiting, busy = self._so_far[_WAITING:, episode].tolist()
        return ("busy", busy, max(busy, int(self._desks.tree[episode, 0]), 1)), ("waiting", waiting, max(waiting, 1))


@inline
def _desk(desks: Desk, i: int) -> Desk:
    return Desk(
        desks.tree[i], desks.stack[i], desks.cursor[i], desks.block[i], desks.records[i], desks.quick, desks.within
    )


@inplace_kernel
def _begin(stream: Stream, desks: Desk, keys: Keys, period: int) -> None:
    for i in range(len(keys)):
        kernels.begin(stream, _desk(desks, i), keys[i], period)


@inplace_kernel
def _finish(stream: Stream, desks: Desk, repeats: bool) -> None:
    for i in range(len(desks.tree)):
        kernels.finish(stream, _desk(desks, i), repeats)


@inplace_kernel
def _advance_and_count(stream: Stream, desks: Desk, spare: Desk, now: int, actions: Ints, so_far: Ints) -> None:
    for i in range(len(actions)):
        desk = _desk(desks, i)
        kernels.advance(stream, desk, now, actions[i], (now + 1) * TICKS, now)
        waiting, gone = _unsettled(stream, desk, spare, now)
        settled, abandoned = _total(desk.records[ARRIVALS]), _total(desk.records[ABANDONED])
        so_far[_ARRIVED, i], so_far[_ABANDONED, i] = settled + waiting + gone, abandoned + gone
        so_far[_ANSWERED, i] = settled - abandoned
        so_far[_IN_TIME, i] = _total(desk.records[IN_TIME]) if len(desk.within) else settled - abandoned
        so_far[_WAITING, i], so_far[_BUSY, i] = waiting, kernels.busy(desk, (now + 1) * TICKS)


_step = fixed_signature(_advance_and_count)


@inplace_kernel
def _total(counts: Floats) -> int:
    total = 0.0
    for count in counts:
        total += count
    return int(total)


@inplace_kernel
def _unsettled(stream: Stream, desk: Desk, spare: Desk, now: int) -> tuple[int, int]:
    """From the head of the queue on: how many still wait at the end of period `now`, and how many have left."""
    cursor, block, waiting, gone = spare.cursor, desk.block, 0, 0
    for field in range(len(cursor)):
        cursor[field] = desk.cursor[field]
    while True:
        for i in range(cursor[HEAD], cursor[SIZE]):
            left = block[ARRIVAL, i] + block[PATIENCE, i] < (now + 1) * TICKS
            waiting, gone = waiting + 1 - left, gone + left
        if cursor[NEXT_PERIOD] > now:
            return waiting, gone
        block = spare.block
        draw_block(stream, cursor, block)
