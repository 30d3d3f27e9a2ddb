"""One period of the chain on counts and service times, without a transition matrix.

A state is a count z and a histogram h of service times. A period is four short steps, each over an array not much
larger than the states:

1. Services age by a period, and those that must end do. This takes a state to its *position*: (h, number waiting).
2. With elapsed times, each of the others ends with the hazard of its age.
3. Arrivals give the new count z: a product with a small matrix, to a table [h, z].
4. Free servers start services one at a time, until h holds min(z, servers) customers.
"""

from collections.abc import Iterator

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, frozen, tail_sums
from qdp_gym.exact import kernels
from qdp_gym.exact.dynamics import Period
from qdp_gym.exact.ranking import FEWEST_PER_CHUNK, StateSpace
from qdp_gym.families.station.expected import duration_row, flows_of
from qdp_gym.families.station.problem import Problem
from qdp_gym.policy.observations import Information
from qdp_gym.problem.start import elapsed_pmfs, remaining_pmfs

_ROWS_IN_CACHE = 1024  # matrix products take this many rows at a time


def state_space(problem: Problem) -> StateSpace:
    """Return the numbering of the problem's full states."""
    return StateSpace(problem.servers, problem.buffer, problem.longest_duration)


class ServiceDynamics(Period):
    """The `Period` whose states hold service times, numbered as in `StateSpace`."""

    def __init__(self, problem: Problem, information: Information) -> None:
        self._problem = problem
        self._tables = problem.tables
        tables = problem.tables
        space = self._space = state_space(problem)
        self._elapsed = information == "elapsed"
        start_pmfs = elapsed_pmfs if self._elapsed else remaining_pmfs
        under_way = start_pmfs(problem.start, problem.servers, tables.duration_pmf[tables.duration_row[0]])

        self.counts = space.counts
        self._ranks_by_busy = [slice(space.ranks_below(k), space.ranks_below(k + 1)) for k in range(space.servers + 1)]
        self._successors = space.successors()
        waiting = np.maximum(self.counts - space.servers, 0)
        ranks = np.arange(space.size) - waiting * space.all_busy
        self._cells = ranks * (problem.capacity + 2) + self.counts  # of each state, in a table [h, z or reward]
        aged = np.concatenate([space.rank(self._aged(chunk)) for chunk in space.histograms(space.ranks)])
        self.positions = frozen(aged[ranks] * (space.buffer + 1) + waiting)
        self.position_count = space.ranks * (space.buffer + 1)
        self.start = self._start(problem.start.present, under_way)

        survival = tail_sums(tables.duration_pmf)
        self._hazards = np.divide(tables.duration_pmf, survival, out=np.ones_like(survival), where=survival > 0)
        uncertain_ages: list[int] = np.flatnonzero(self._hazards[:, :-1].any(axis=0)).tolist() if self._elapsed else []
        self._groups = {age: kernels.list_groups(self._successors, age + 1, space.ranks) for age in uncertain_ages}

    @staticmethod
    def memory(problem: Problem) -> int:
        """Return the bytes that its tables and one period need."""
        space = state_space(problem)
        _, counts, actions = problem.policy_shape
        tables = space.ranks * (counts + 2 * (space.buffer + 1) * actions) + 3 * counts * counts * actions
        return 8 * (tables + 4 * (space.ranks - space.all_busy + FEWEST_PER_CHUNK) * space.longest)

    @override
    def histograms(self) -> Iterator[Ints]:
        return self._space.histograms(self._space.size)

    @override
    def expect(self, period: int, values: Floats) -> Floats:
        return self._expect(period, values, self._arrivals(period))

    @override
    def advance(self, period: int, mass: Floats) -> tuple[Floats, Floats]:
        pmf, room_pmf = self._advance(period, mass, self._arrivals(period))
        return pmf, flows_of(self._problem, period, room_pmf)

    def expect_closed(self, period: int, values: Floats) -> Floats:
        """Return the mean of `values` [state] after a period with no arrivals."""
        return np.asarray(self._expect(period, values, self._no_arrivals()).take(self.positions))

    def advance_closed(self, period: int, pmf: Floats) -> Floats:
        """Return the pmf of the state after a period with no arrivals."""
        mass = np.asarray(np.bincount(self.positions, pmf, self.position_count), dtype=np.float64)
        return self._advance(period, mass, self._no_arrivals())[0]

    def _expect(self, period: int, values: Floats, arrivals: Floats) -> Floats:
        _, actions, columns = arrivals.shape
        table = np.zeros((self._space.ranks, columns))
        table.ravel()[self._cells] = values
        table[self._ranks_by_busy[-1], -1] = (
            1  # the next step spreads these over the column, which then picks up the rewards
        )
        kernels.expect_starts(table, self._successors, self.counts, self._new_service(period))
        q = np.empty((len(table), (self._space.buffer + 1) * actions))
        for busy, ranks in enumerate(self._ranks_by_busy):
            _multiply(table[ranks, busy:], self._arrivals_given_busy(arrivals, busy).T.copy(), q[ranks])
        for groups, ends, hazard in self._departures(period):
            kernels.expect_departures(q, groups, ends, hazard)
        return q.reshape(-1, actions)

    def _advance(self, period: int, mass: Floats, arrivals: Floats) -> tuple[Floats, Floats]:
        counts, actions, columns = arrivals.shape
        mass = mass.reshape(self._space.ranks, -1)
        for groups, ends, hazard in self._departures(period):
            kernels.advance_departures(mass, groups, ends, hazard)
        table = np.zeros((len(mass), columns))
        after_departures = np.zeros((counts, actions))
        for busy, ranks in enumerate(self._ranks_by_busy):
            _multiply(mass[ranks], self._arrivals_given_busy(arrivals, busy), table[ranks, busy:])
            by_waiting = (np.ones(ranks.stop - ranks.start) @ mass[ranks]).reshape(-1, actions)
            after_departures[busy : busy + len(by_waiting)] += by_waiting
        kernels.advance_starts(table, self._successors, self.counts, self._new_service(period))
        return table.take(self._cells), after_departures[::-1].T

    def _aged(self, histograms: Ints) -> Ints:
        if self._elapsed:
            return np.pad(histograms[:, :-1], [(0, 0), (1, 0)])
        return np.pad(histograms[:, 1:], [(0, 0), (0, 1)])

    def _departures(self, period: int) -> Iterator[tuple[Ints, Ints, float]]:
        for age, (groups, ends) in self._groups.items():
            began = max(period - 1 - age, 0)
            yield groups, ends, self._hazards[duration_row(self._problem, began), age]

    def _arrivals(self, period: int) -> Floats:
        """[count after departures, action, new count]: its probability. A last column holds the reward."""
        row = self._tables.demand_row[period % self._problem.horizon]
        pmf = self._tables.arrival_pmf[row]
        actions, counts = pmf.shape
        matrix = np.zeros((counts, actions, counts + 1))
        for count in range(counts):
            matrix[count, :, count:-1] = pmf[:, : counts - count]
        matrix[:, :, -2] = tail_sums(pmf).T[::-1]
        matrix[:, :, -1] = self._tables.reward[row].T[::-1]
        return matrix

    def _no_arrivals(self) -> Floats:
        """Return `_arrivals` for a single action that brings no arrivals and no reward."""
        return np.eye(self._problem.capacity + 1, self._problem.capacity + 2)[:, None]

    def _arrivals_given_busy(self, arrivals: Floats, busy: int) -> Floats:
        """The part of `arrivals` for histograms of `busy` customers: [(waiting, action), new count - busy]."""
        part = arrivals[busy : busy + self._space.buffer + 1, :, busy:]
        return part.reshape(-1, part.shape[2])

    def _new_service(self, period: int) -> Floats:
        """The pmf of the entry of h that a new service joins."""
        return np.ones(1) if self._elapsed else self._tables.duration_pmf[duration_row(self._problem, period)].copy()

    def _start(self, count: int, under_way: Floats) -> Floats:
        by_rank: Floats = np.ones(1)
        for ranks, pmf in zip(self._ranks_by_busy, under_way, strict=False):
            joined = np.outer(by_rank[ranks], pmf)
            by_rank = np.asarray(np.bincount(self._successors[ranks].ravel(), joined.ravel()), dtype=np.float64)
        start = np.zeros(self._space.size)
        start[self.counts == count] = by_rank[self._ranks_by_busy[len(under_way)]]
        return start


def _multiply(tall: Floats, small: Floats, out: Floats) -> None:
    for first in range(0, len(tall), _ROWS_IN_CACHE):
        rows = slice(first, first + _ROWS_IN_CACHE)
        np.matmul(tall[rows], small, out=out[rows])
