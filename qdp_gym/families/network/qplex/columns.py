"""The columns of one station's state, and how a step changes its customers' labels."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, tail_sums
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.qplex.discretisation import Durations, mean_visits
from qdp_gym.families.network.qplex.kernels.transition import LEAVING

_LEAST_WEIGHT = 1e-6  # of any placement among the typical customers


class Columns:
    """After the count's probability and `LEAVING` come the blocks below, in this order.

    Attributes:
        placements: The positions among the topology's of those that are at this station: its own classes by priority,
            and then the overflows to it.
        classes: The class of each of them.
        own: How many of them are its own classes.
        actions: For each control that sees this station, by position, the columns of its actions.
        waiting: The first of the columns, one for each placement, of those who wait.
        rejoining: The same for those who have just given up a server, and keep their place to become that class.
        held: The column of those held, for each (position among `placements`, next class).
        services: [placement + 1]: where each placement's columns of services begin, by steps left from 1.
        width: The number of columns.
    """

    def __init__(self, problem: NetworkProblem, station: int, durations: Sequence[Durations]) -> None:
        topology = self._topology = problem._topology
        own = sorted(np.flatnonzero(topology.home == station).tolist(), key=topology.priority.__getitem__)
        routes = [len(topology.home) + r for r, route in enumerate(topology.routes) if route.station == station]
        self.placements = own + routes
        self.classes = [topology.placements[placement][0] for placement in self.placements]
        self.own = len(own)
        self.actions: dict[int, slice] = {}
        column = LEAVING + 1
        for index, control in enumerate(topology.controls):
            if control.station == station:
                self.actions[index] = slice(column, column := column + len(control.menu))
        self.waiting = column
        self.rejoining = column + len(self.placements)
        holds = topology.holds & (topology.home != station)
        pairs = [(i, int(to)) for i, k in enumerate(self.classes) for to in np.flatnonzero(holds * topology.routing[k])]
        first_held = self.rejoining + len(self.placements)
        self.held = {pair: first_held + index for index, pair in enumerate(pairs)}
        self._durations = [durations[k] for k in self.classes]
        self.services: Ints = np.cumsum([first_held + len(pairs), *(each.pmfs.shape[1] for each in self._durations)])
        self.width = int(self.services[-1])
        self._visits = mean_visits(problem)[self.classes]

    @cached_property
    def ranks(self) -> Ints:
        """[placement]: the priorities, from 0 without gaps. Overflows never wait here, and take the last."""
        ranks = np.unique(self._topology.priority[self.classes[: self.own]], return_inverse=True)[1]
        return np.append(ranks, [ranks.max(initial=0)] * max(len(self.classes) - self.own, 0)).astype(np.int64)

    def entry(self, period: int) -> Floats:
        """[column]: the pmf of the label of each placement's services that start in a period."""
        return np.concatenate([np.zeros(self.services[0]), *(each.pmfs[each.rows[period]] for each in self._durations)])

    @cached_property
    def ageing(self) -> tuple[Ints, Ints, Floats]:
        """The sources, targets and shares of one step's relabelling, before any held customer moves."""
        moves = [(column, column, 1.0) for column in range(self.services[0]) if column != LEAVING]
        for i, durations in enumerate(self._durations):
            first, last = self.services[i], self.services[i + 1] - 1
            moves += [(column, column - 1, 1.0) for column in range(first + 1, last)]
            moves += [(last, last - 1, durations.onward), (last, last, 1 - durations.onward)]
            moves += [(first, target, share) for target, share in self._after_service(i)]
        sources, targets, shares = map(np.array, zip(*moves, strict=True))
        return sources, targets, shares

    def _after_service(self, position: int) -> Iterator[tuple[int, float]]:
        routing = self._topology.routing[self.classes[position]]
        staying = {self.rejoining + i: routing[k] for i, k in enumerate(self.classes[: self.own])}
        staying |= {column: routing[k] for (i, k), column in self.held.items() if i == position}
        yield from staying.items()
        yield LEAVING, max(1 - sum(staying.values()), 0.0)

    def waiting_in(self, customer_class: int) -> list[int]:
        """The column of this class's waiting customers, or none if its own station is another."""
        return [self.waiting + i for i, k in enumerate(self.classes[: self.own]) if k == customer_class]

    def held_for(self, customer_class: int) -> Ints:
        """The columns of those who are held to become this class."""
        return np.array([column for (_, k), column in self.held.items() if k == customer_class], dtype=np.int64)

    def finishing(self, customer_class: int) -> Floats:
        """[column]: the probability that a customer finishes a service in the next step, to become this class."""
        weights = np.zeros(self.width)
        weights[self.services[:-1]] = self._topology.routing[self.classes, customer_class]
        return weights

    def at_servers(self, position: int) -> list[int]:
        """The columns of one placement's customers who have a server, whether they are in service or held."""
        held = [column for (i, _), column in self.held.items() if i == position]
        return [*held, *range(self.services[position], self.services[position + 1])]

    def marking(self, columns: Sequence[int] | Ints) -> Floats:
        """[column]: 1 in these `columns`, and 0 in the others."""
        return np.isin(np.arange(self.width), columns).astype(np.float64)

    def typical(self, counts: int, servers: int) -> Floats:
        """[count, column]: 1 in column 0, equally likely actions, and the pmf of a label under a steady load."""
        weights = np.where(np.arange(len(self.classes)) < self.own, self._visits, 0.0)
        weights += _LEAST_WEIGHT * (weights.sum() or 1.0)
        serving, waiting = np.zeros((2, self.width))
        for i, durations in enumerate(self._durations):
            serving[self.services[i] : self.services[i + 1]] = weights[i] * tail_sums(durations.pmfs).mean(axis=0)
        waiting[self.waiting : self.waiting + self.own] = weights[: self.own]
        queueing = np.maximum(1 - servers / np.maximum(np.arange(counts), 1), 0)[:, None] * bool(self.own)
        table = (1 - queueing) * serving / (serving.sum() or 1.0) + queueing * waiting / (waiting.sum() or 1.0)
        table[:, 0] = 1
        for columns in self.actions.values():
            table[:, columns] = 1 / (columns.stop - columns.start)
        return np.asarray(table)
