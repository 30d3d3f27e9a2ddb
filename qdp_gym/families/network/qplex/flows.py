"""The mean flows of customers and of money, and the distributions of counts, from the steps of a forward pass."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.special import gammaincc

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.qplex import operations
from qdp_gym.families.network.qplex.columns import Columns
from qdp_gym.families.network.qplex.discretisation import TimeSteps, mean_visits
from qdp_gym.families.network.qplex.station import StationOperations
from qdp_gym.families.network.qplex.step import StepResult
from qdp_gym.families.network.qplex.tape import Traced, concatenate, stack
from qdp_gym.problem.constraints import Part

_KINDS = ("outside", "transfers", "held")  # of stage
_FEW = 1e-12  # customers, who are added to those without a place so that their composition is always defined


class History(NamedTuple):
    """A pass at one level of demand.

    Attributes:
        steps: The result of each step.
        states: [t = 0..T][station]: the state at the start of each period, and at the end of the last.
        totals: [station][step = 0..count, column]: the total of each column of the state, before each step and after.
        leading: [station][step = 0..count, z, column]: the state's columns up to those of the waiting customers.
    """

    steps: Sequence[StepResult]
    states: Sequence[Sequence[Traced]]
    totals: Sequence[Traced]
    leading: Sequence[Traced]


class Accounts:
    """Turns a `History` into flows and money, by maps that are built once."""

    def __init__(self, steps: TimeSteps, stations: Sequence[StationOperations]) -> None:
        self._steps = steps
        self._problem = problem = steps.problem
        self._topology = topology = problem._topology
        self._stations = stations
        classes = range(len(problem.classes))
        self._actions = max((len(each.menu) for each in topology.controls if each.kind != "overflow"), default=1)
        self._waiting = self._by_class(lambda columns, k: columns.marking(columns.waiting_in(k)))
        self._held_for = self._by_class(lambda columns, k: columns.marking(columns.held_for(k)))
        self._transfers = self._by_class(Columns.finishing)
        self._rejoining = self._by_class(lambda columns, k: columns.finishing(k) * bool(columns.waiting_in(k)))
        self._of_route = np.equal.outer([route.customer_class for route in topology.routes], classes).astype(np.float64)
        self._pay = np.zeros((len(classes), self._actions))
        for row, each in zip(self._pay, problem.classes, strict=True):
            row += each.reward
            row[: len(each.prices or ())] += each.prices or ()

    def flows(self, history: History, level: int) -> dict[str, Traced]:
        """The flows [step, class] that `measures.py` names, with "overflowed" [step, route] and "revenue" [step]."""
        totals = concatenate(history.totals)
        before, after = totals[:-1], totals[1:]
        placed, chosen = self._admissions(history)
        chosen, outside = chosen[:, 0], placed[:, 0]
        sought = chosen * self._stage_means([station.seekers[level] for station in self._stations])
        rejoining = before @ self._rejoining
        refused_outside = sought - outside
        refused_transfers = (before @ self._transfers - rejoining - placed[:, 1].sum(2)) * ~self._topology.holds
        refused = refused_outside.sum(2) + refused_transfers
        overflowed = rescued = totals.tape.leaf(np.zeros((self._steps.count, 0)))
        if self._topology.routes:
            rescued = stack([stack(step.placeless) for step in history.steps])
            overflowed = rescued + stack([stack(step.from_queue) for step in history.steps])
        rescued = rescued @ self._of_route
        # Those who overflow without a place are a fair sample of all who found none.
        shares = (refused_outside + _FEW * chosen) / (refused + _FEW).reshape(self._steps.count, -1, 1)
        outside = outside + shares * rescued.reshape(self._steps.count, -1, 1)
        waiting = after @ self._waiting
        return {
            "admitted": placed.sum(3).sum(1) + rejoining + rescued,
            "blocked": refused - rescued,
            "declined": (chosen * self._arrivals[level] - sought).sum(2),
            "outside_admitted": outside.sum(2),
            "outside_blocked": (sought - outside).sum(2),
            "abandoned": waiting * self._impatience,
            "waiting_time": waiting,
            "delayed": before @ (self._waiting + self._held_for),
            "overflowed": overflowed,
            "revenue": outside.reshape(self._steps.count, -1) @ self._pay.ravel(),
        }

    def money(self, history: History, flows: dict[str, Traced]) -> dict[str, Traced]:
        """The "revenue" of the horizon, and each of its costs."""
        problem, steps = self._problem, self._steps

        def charged(flow: str, cost: str) -> Traced:
            return flows[flow] @ np.array([getattr(each.costs, cost) for each in problem.classes])

        by_step = {
            "revenue": flows["revenue"],
            "waiting": charged("delayed", "waiting") * steps.length,
            "blocking": charged("blocked", "blocking"),
            "abandonment": charged("abandoned", "abandonment"),
            "overflow": flows["overflowed"] @ np.array([route.cost for route in self._topology.routes], np.float64),
        }
        weights = np.full(steps.count, steps.weight)
        rates = [
            problem.costs.terminal * (np.arange(each.columns.width) >= each.columns.waiting) for each in self._stations
        ]
        terminal = concatenate([totals[-1] for totals in history.totals]) @ np.concatenate(rates)
        return {name: amounts @ weights for name, amounts in by_step.items()} | {"terminal": terminal}

    def late_starts(self, history: History, within: float) -> Traced:
        """[step, class]: roughly, the services that start after a wait of more than `within` periods.

        A queue is served at the station's full rate, and whoever has just joined it waits for as many services to end.
        """
        problem, steps = self._problem, self._steps
        visits, means = mean_visits(problem) + _FEW, np.array([each.means.mean() for each in problem._services])
        parts, order = [], []
        for station, leading in zip(self._stations, history.leading, strict=True):
            own, first = station.columns.classes[: station.columns.own], station.columns.waiting
            servers = steps.by_step(station.servers)[:, None]
            rate = servers * visits[own].sum() / (visits[own] @ means[own] or 1.0)
            queue = np.maximum(np.arange(station.counts) - servers, 1)
            weights = gammaincc(queue, rate * within) * rate * steps.length / queue
            parts.append((leading[1:, :, first : first + len(own)] * weights[..., None]).sum(1))
            order += own
        return concatenate(parts)[:, np.argsort(order)]

    def count_pmf(self, states: Sequence[Traced], part: Part | None, most: int) -> Traced:
        """The pmf of the number present in a part, or of `most` if that is less, given each station's state."""
        problem = self._problem
        pmfs = [states[0].tape.leaf(np.ones(1))]
        for stated, station, state in zip(problem.stations, self._stations, states, strict=True):
            columns = station.columns
            if part in (None, Part("station", stated.name)):
                pmfs.append(state[:, 0])
            for position, k in enumerate(columns.classes):
                if part == Part("class", problem.classes[k].name):
                    weights = columns.marking([columns.waiting + position, *columns.at_servers(position)])
                    pmfs.append(station.outflow(state, np.arange(station.counts), weights))
        return operations.total(pmfs, most)

    def server_flows(self, history: History, flows: dict[str, Floats]) -> dict[str, Floats]:
        """The flows [step, placement] that `measures.py` names, given the values of the `flows`."""
        busy, held = np.zeros((2, self._steps.count + 1, len(self._topology.placements)))
        for station, totals in zip(self._stations, history.totals, strict=True):
            for position, placement in enumerate(station.columns.placements):
                columns = np.array(station.columns.at_servers(position))
                busy[:, placement] = totals.value[:, columns].sum(axis=1)
                held[:, placement] = totals.value[:, columns[columns < station.columns.services[0]]].sum(axis=1)
        waiting = np.concatenate([totals.value for totals in history.totals], axis=1) @ self._waiting
        elsewhere = flows["overflowed"] @ self._of_route + flows["abandoned"] + np.diff(waiting, axis=0)
        started = np.hstack([flows["admitted"] - elsewhere, flows["overflowed"]])
        departed = started - np.diff(busy, axis=0)
        return {"started": started, "departed": departed, "busy_time": busy[1:], "held_time": held[1:]}

    def _admissions(self, history: History) -> tuple[Traced, Traced]:
        """[step, kind of stage, class, action]: the mean number who took places, and the probability of the action."""
        placed, chosen = [], []
        for j, station in enumerate(self._stations):
            pmfs = stack([step.pmfs[j] for step in history.steps])
            rooms = stack([step.rooms[j] for step in history.steps])
            admitted = np.minimum.outer(np.arange(pmfs.value.shape[3]), np.arange(station.counts), dtype=np.float64)
            placed.append(((pmfs @ admitted) * rooms).sum(3).reshape(self._steps.count, -1))
            chosen.append(rooms.sum(3).reshape(self._steps.count, -1))
        shape = self._steps.count, len(_KINDS), *self._pay.shape
        return (concatenate(placed) @ self._by_stage).reshape(*shape), (concatenate(chosen) @ self._by_stage).reshape(
            *shape
        )

    def _stage_means(self, tables: Iterable[Floats]) -> Floats:
        """[step, class, action] of the outside stages, from each station's table [step, stage, action]."""
        flat = np.hstack([table.reshape(self._steps.count, -1) for table in tables]) @ self._by_stage
        return np.asarray(flat[:, : self._pay.size].reshape(-1, *self._pay.shape))

    @cached_property
    def _by_stage(self) -> Any:
        """The sparse map from the stations' (stage, action) to (kind of stage, class, action)."""
        shape = len(_KINDS), *self._pay.shape
        targets = [
            np.ravel_multi_index((_KINDS.index(stage.kind), stage.customer_class, action), shape)
            for station in self._stations
            for stage in station.stages
            for action in range(station.seekers[0].shape[2])
        ]
        rows = np.arange(len(targets))
        return csr_array((np.ones(len(rows)), (rows, np.array(targets, np.int64))), (len(rows), np.prod(shape)))

    @cached_property
    def _arrivals(self) -> Floats:
        """[level, step, class, action]: the mean outside arrivals."""
        levels = self._problem.demand_levels[0]
        arrivals = np.zeros((self._steps.count, *self._pay.shape))
        for k in range(len(self._pay)):
            own = self._steps.arrivals(k, 1.0)
            arrivals[:, k, : own.shape[1]] = own
        return np.asarray(np.multiply.outer(levels, arrivals))

    @cached_property
    def _impatience(self) -> Floats:
        return self._steps.impatience

    def _by_class(self, weights: Callable[[Columns, int], Floats]) -> Any:
        """The sparse map from the columns of all the stations to classes, given one station's `weights` for a class."""
        classes = range(len(self._problem.classes))
        return vstack([csr_array([weights(each.columns, k) for k in classes]).T for each in self._stations]).tocsr()
