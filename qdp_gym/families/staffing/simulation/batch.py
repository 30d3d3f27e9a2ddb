"""Episodes that are stepped a period at a time, for agents. An observation is [t, count] or [t, count, busy]."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inline, inplace_kernel
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.staffing.constraints import StaffingConstraints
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
    CustomerStream,
    draw_block,
)
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, SERVERS, Desk, new_desk
from qdp_gym.families.staffing.simulation.measures import totals_of
from qdp_gym.policy.observations import Information
from qdp_gym.simulation.draws import Keys
from qdp_gym.simulation.sampler import MONEY, REWARD, Batch, Observations, Totals

_FLOWS = ("arrivals", "answered", "in_time", "abandoned")

# The rows of the counters: the running total of each flow, and then two counts of those present.
_ARRIVED, _ANSWERED, _IN_TIME, _ABANDONED, _WAITING, _BUSY, _COUNTERS = range(7)


def bytes_per_episode(problem: StaffingProblem) -> int:
    """The memory of one episode in a batch, with as much again for working space."""
    return 2 * sum(array.nbytes for array in new_desk(problem, len(problem.action_values) - 1)[:5])


class StaffingBatch(Batch):
    """The flows are those of the period itself. `in_time` is by the first target on the share answered, if any."""

    flow_names: Sequence[str] = _FLOWS
    shown_flows: Sequence[str] = _FLOWS

    def __init__(
        self,
        problem: StaffingProblem,
        stream: CustomerStream,
        constraints: StaffingConstraints,
        size: int,
        information: Information,
    ) -> None:
        require_memory(size * bytes_per_episode(problem), f"a batch of {size:,} episodes")
        self._problem = problem
        self._stream = stream
        self._constraints = constraints
        self._width = len(problem._observation_high(information))
        self._desks = new_desk(problem, len(problem.action_values) - 1, size)
        self._spare = new_desk(problem, 0)  # for reading ahead in the stream
        self._counters = np.zeros((_COUNTERS, size), dtype=np.int64)
        self._now = 0
        self.keys = np.zeros(size, dtype=np.uint64)
        self.actions = np.zeros(size, dtype=np.int64)
        self.money = np.zeros((len(MONEY), size))
        self.flows = np.zeros((len(_FLOWS), size), dtype=np.int64)

    @override
    def reset(self, start: Any = None, warm_up: int | None = None) -> None:
        if start is not None:
            raise ProblemError("a staffing problem always starts empty", "start")
        self._now = -(warm_up or 0)
        self._desks.records[:] = self._counters[:] = 0
        _begin(self._stream, self._desks, self.keys, self._now)

    @override
    def observe(self, period: int, episodes: int) -> Observations:
        waiting, busy = self._counters[_WAITING:, :episodes]
        rows = np.empty((episodes, self._width), dtype=np.float32)
        rows[:, 0] = period
        rows[:, 1] = np.minimum(waiting + busy, self._problem._highest_observed_count)
        rows[:, 2:] = busy[:, None]
        return rows

    @override
    def step(self, next_period: int) -> Observations:
        self.money[REWARD] = -self._problem._wages(self.actions, self._now % self._problem.horizon)
        self.flows[:] = -self._counters[:_WAITING]
        _step(self._stream, self._desks, self._spare, self._now, self.actions, self._counters)
        self.flows += self._counters[:_WAITING]
        self._now += 1
        return self.observe(next_period, len(self.keys))

    @override
    def violations(self) -> Bools:
        return np.zeros((len(self.keys), 0), dtype=np.bool_)

    @override
    def totals(self) -> Totals:
        problem, records = self._problem, self._desks.records
        _finish(self._stream, self._desks, problem.cycles > 1)
        costs = problem._wages(records[:, SERVERS, :-1])
        return totals_of(problem, self._constraints, records, self._desks.cursor[:, LEVEL], costs)

    @override
    def bars(self, episode: int) -> Sequence[tuple[str, int, int]]:
        waiting, busy = self._counters[_WAITING:, episode].tolist()
        return ("busy", busy, max(busy, int(self._desks.tree[episode, 0]), 1)), ("waiting", waiting, max(waiting, 1))


@inline
def _desk(desks: Desk, i: int) -> Desk:
    return Desk(
        desks.tree[i], desks.stack[i], desks.cursor[i], desks.block[i], desks.records[i], desks.quick, desks.within
    )


@inplace_kernel
def _begin(stream: CustomerStream, desks: Desk, keys: Keys, period: int) -> None:
    for i in range(len(keys)):
        kernels.begin(stream, _desk(desks, i), keys[i], period)


@inplace_kernel
def _finish(stream: CustomerStream, desks: Desk, repeats: bool) -> None:
    for i in range(len(desks.tree)):
        kernels.finish(stream, _desk(desks, i), repeats)


@inplace_kernel
def _advance_and_count(
    stream: CustomerStream, desks: Desk, spare: Desk, now: int, actions: Ints, counters: Ints
) -> None:
    for i in range(len(actions)):
        desk = _desk(desks, i)
        kernels.advance(stream, desk, now, actions[i], (now + 1) * TICKS, now)
        waiting, gone = _unresolved(stream, desk, spare, now)
        resolved, abandoned = _total(desk.records[ARRIVALS]), _total(desk.records[ABANDONED])
        counters[_ARRIVED, i] = resolved + waiting + gone
        counters[_ABANDONED, i] = abandoned + gone
        counters[_ANSWERED, i] = resolved - abandoned
        counters[_IN_TIME, i] = _total(desk.records[IN_TIME]) if len(desk.within) else resolved - abandoned
        counters[_WAITING, i] = waiting
        counters[_BUSY, i] = kernels.busy(desk, (now + 1) * TICKS)


_step = fixed_signature(_advance_and_count)


@inplace_kernel
def _total(counts: Floats) -> int:
    total = 0.0
    for count in counts:
        total += count
    return int(total)


@inplace_kernel
def _unresolved(stream: CustomerStream, desk: Desk, spare: Desk, now: int) -> tuple[int, int]:
    """From the head of the queue on: how many still wait at the end of period `now`, and how many have left."""
    cursor = spare.cursor
    block = desk.block
    waiting = gone = 0
    for field in range(len(cursor)):
        cursor[field] = desk.cursor[field]
    while True:
        for i in range(cursor[HEAD], cursor[SIZE]):
            left = block[ARRIVAL, i] + block[PATIENCE, i] < (now + 1) * TICKS
            waiting += 1 - left
            gone += left
        if cursor[NEXT_PERIOD] > now:
            return waiting, gone
        block = spare.block
        draw_block(stream, cursor, block)
