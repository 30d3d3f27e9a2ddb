"""One station of a network: its tables, and the operations of a step on its state."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.network.qplex import operations
from qdp_gym.families.network.qplex.columns import Columns
from qdp_gym.families.network.qplex.discretisation import TimeSteps, poisson_bound
from qdp_gym.families.network.qplex.tape import Traced

_MOST_ORDERS = 6  # that stand for the random order of classes of equal priority

_NO_STAGES = np.zeros((0, 3), np.int64), np.zeros((1, 0), np.int64), np.zeros(0, np.int64), np.zeros((0, 1), np.int64)


class Stage(NamedTuple):
    """One stream of customers who seek places: those of a class who are "held", "transfers", or from "outside"."""

    customer_class: int
    kind: str


class StationOperations:
    """The operations on one station's state. Its counts stop at `highest`, as if it had no more places.

    Attributes:
        columns: The columns of its state.
        counts: The number of rows of its state.
        servers: [period].
        stages: The streams that seek its places, in order of priority.
        pmfs: [level][step, stage, action, m]: the pmfs of the outside arrivals who seek a place.
        seekers: [level][step, stage, action]: their means.
    """

    def __init__(self, steps: TimeSteps, index: int, columns: Columns, highest: int, negligible: float) -> None:
        problem = steps.problem
        self._steps = steps
        self._negligible = negligible
        self.columns = columns
        self.counts = highest + 1
        self.servers = np.minimum(problem._servers[:, index], highest)
        self._typical = {servers: columns.typical(self.counts, servers) for servers in set(self.servers.tolist())}
        self._entries = [columns.entry(period) for period in range(problem.horizon)]
        self._peaks = np.maximum.accumulate(np.maximum(self.servers, self.servers.max() * (problem.cycles > 1)))
        self.stages = _stages(steps, index, columns)
        self._orders = _orders(self.stages, problem._topology.priority)
        self._pools = columns.waiting + np.arange(columns.own)
        self._stage_table = np.array([self._stage_row(stage) for stage in self.stages], np.int64).reshape(-1, 3)
        self._ceilings = self._stage_ceilings(problem._servers[:, index] + problem.stations[index].buffer)
        self._width = self._most_seekers() + 1
        tables = [self._outside(level) for level in problem.demand_levels[0]]
        self.pmfs, self.seekers = [pmfs for pmfs, _ in tables], [means for _, means in tables]

    # Operations

    def in_service(self, step: int) -> tuple[Ints, tuple[int, int]]:
        """The slots and the tagged columns of those who may finish in a step.

        Once the servers have fallen, a count no longer tells how many are in service, so every customer has a slot.
        """
        period = self._period(step - 1)
        if self.servers[period] < self._peaks[period]:
            return np.arange(self.counts), (self.columns.waiting, self.columns.width)
        return np.minimum(np.arange(self.counts), self.servers[period]), (self.columns.rejoining, self.columns.width)

    def in_queue(self, step: int) -> tuple[Ints, tuple[int, int]]:
        """The slots and the tagged columns of those who wait, once a step's services have started."""
        slots, (first, _) = self.in_service(step + 1)
        if first == self.columns.waiting:
            return slots, (first, self.columns.width)
        return np.arange(self.counts) - slots, (self.columns.waiting, first)

    def outflow(self, state: Traced, slots: Ints, weights: Floats) -> Traced:
        """The pmf of the number of customers who are picked, if each is with the probability `weights[label]`."""
        return operations.outflow(state, slots, weights, self._negligible)

    def seeking(self, outside: Traced, inflows: Mapping[int, Traced]) -> Traced:
        """The pmfs [stage, action, m], from those of the `outside` arrivals and of each class's transfers."""
        pmfs, shape = outside, outside.value.shape
        for position, stage in enumerate(self.stages):
            if stage.kind != "outside":
                inflow = inflows[stage.customer_class]
                numbers = np.minimum(np.arange(len(inflow.value)), self._width - 1)
                pmfs = pmfs + inflow.scattered(position * shape[1] * shape[2] + numbers, shape)
        return pmfs

    def advanced(self, state: Traced, pmfs: Traced, step: int) -> tuple[Traced, Traced]:
        """The state after departures, admissions and starts, and the joint pmf [stage, action, room]."""
        stages = self._stage_table, self._orders, self._pools, self._ceilings[self._period(step)]
        moved, rooms = operations.transition(state, pmfs, *self.in_service(step), *stages, self._negligible)
        return self.started(moved, step), rooms

    def started(self, state: Traced, step: int) -> Traced:
        """The state once free servers have taken customers in a step."""
        period, columns = self._period(step), self.columns
        servers = int(self.servers[period])
        if not columns.placements:
            return state
        tables = columns.waiting, columns.ranks, columns.services, self._entries[period]
        return operations.started(state, self._typical[servers], servers, *tables)

    def thinned(self, state: Traced, positions: Ints, chances: Traced, step: int) -> Traced:
        """The state after the waiting customers of some placements have each left with these `chances`."""
        state = operations.leaving(state, self.columns.waiting + positions, chances)
        nobody = state.tape.leaf(np.zeros((0, 1, 2)))
        moved, _ = operations.transition(state, nobody, *self.in_queue(step), *_NO_STAGES, self._negligible)
        return self.started(moved, step)

    def receiving(self, state: Traced, route: int, demand: Traced, step: int) -> tuple[Traced, Traced]:
        """The state after the `demand` of an overflow has taken free servers, and the pmf of the servers open to it.

        In continuous time, each step has an equal part of the period's quota, rounded up.
        """
        topology, columns = self._steps.problem._topology, self.columns
        control = topology.routes[route].control
        quotas = np.array(topology.controls[control].menu if control >= 0 else [math.inf]) * self._steps.length
        quotas = np.minimum(np.ceil(quotas - 1e-9), self.counts - 1).astype(np.int64)[:, None]
        numbers = np.minimum(np.arange(len(demand.value)), quotas) + self.counts * np.arange(len(quotas))[:, None]
        pmfs = demand.scattered(numbers, (1, len(quotas), self.counts))
        stage = np.array([[columns.actions[control].start if control >= 0 else 0, len(quotas), 2]])
        pool = np.array([columns.waiting + columns.placements.index(len(topology.home) + route)])
        ceilings = np.full((1, len(quotas)), self.servers[self._period(step)])
        nobody_leaves = np.zeros(self.counts, np.int64), (0, 0)
        moved, rooms = operations.transition(
            state, pmfs, *nobody_leaves, stage, np.zeros((1, 1), np.int64), pool, ceilings, self._negligible
        )
        supply = rooms.scattered(np.minimum(np.arange(self.counts), quotas)[None], (int(quotas.max()) + 1,))
        return self.started(moved, step), supply

    # Tables

    def _period(self, step: int) -> int:
        """The period of a step. The step before the first is the last of a cycle, and otherwise like the first."""
        period = step // self._steps.per_period
        return period if self._steps.problem.cycles > 1 else max(period, 0)

    def _stage_row(self, stage: Stage) -> tuple[int, int, int]:
        controls = self._steps.problem._topology.controls
        channel = 2 + self.columns.classes.index(stage.customer_class)
        for index, actions in self.columns.actions.items():
            if stage.kind == "outside" and controls[index].customer_class == stage.customer_class:
                return actions.start, actions.stop - actions.start, channel
        return 0, 1, channel

    def _stage_ceilings(self, places: Ints) -> Ints:
        """[period, stage, action]."""
        reserves = np.zeros((len(self.stages), self._stage_table[:, 1].max(initial=1)), np.int64)
        for row, stage in zip(reserves, self.stages, strict=True):
            if stage.kind == "outside" and (menu := self._steps.problem.classes[stage.customer_class].reserves):
                row[: len(menu)] = menu
        return np.asarray(np.clip(places[:, None, None] - reserves, 0, self.counts - 1))

    def _most_seekers(self) -> int:
        """A number of customers in one stage, beyond which more are too unlikely, or could go nowhere."""
        problem, topology = self._steps.problem, self._steps.problem._topology
        own, servers = self.columns.classes[: self.columns.own], problem._servers.max(axis=0)
        elsewhere = sum(int(servers[route.station]) for route in topology.routes if route.customer_class in own)
        most = poisson_bound(problem._most_arrivals[:, own].max(initial=0) * self._steps.length)
        if any(stage.kind != "outside" for stage in self.stages):
            most = max(most, int(servers.sum()))
        return min(most, self.counts + elsewhere)

    def _outside(self, level: float) -> tuple[Floats, Floats]:
        means = np.zeros((self._steps.count, *self._ceilings.shape[1:]))
        pmfs = np.zeros((*means.shape, self._width))
        for position, stage in enumerate(self.stages):
            if stage.kind == "outside":
                actions = slice(self._stage_table[position, 1])
                own = self._steps.seekers(stage.customer_class, level, self._width - 1)
                pmfs[:, position, actions], means[:, position, actions] = own
        return pmfs, means


def _stages(steps: TimeSteps, station: int, columns: Columns) -> list[Stage]:
    problem, topology = steps.problem, steps.problem._topology
    elsewhere = [k for k, j in topology.placements if j != station]
    held, others = [], []
    for k in columns.classes[: columns.own]:
        if topology.routing[elsewhere, k].any():
            if topology.holds[k]:
                held.append(Stage(k, "held"))
            else:
                others.append(Stage(k, "transfers"))
        if problem._arrivals[:, k].any():
            others.append(Stage(k, "outside"))
    return held + others


def _orders(stages: Sequence[Stage], priority: Ints) -> Ints:
    """[order, position]. The classes of one priority are rotated, so that each comes first about equally often."""

    def rank(position: int) -> tuple[bool, int]:
        return stages[position].kind != "held", priority[stages[position].customer_class]

    groups = [
        [list(own) for _, own in groupby(positions, lambda position: stages[position].customer_class)]
        for _, positions in groupby(range(len(stages)), rank)
    ]
    count = min(math.lcm(*map(len, groups)), _MOST_ORDERS)
    orders: list[list[int]] = [[] for _ in range(count)]
    for number, order in enumerate(orders):
        for group in groups:
            first = number * len(group) // count
            order += [position for own in group[first:] + group[:first] for position in own]
    return np.array(orders, dtype=np.int64)
