"""One period of a model's chain on states and service times, without a transition matrix.

A full state is a state z and a histogram h of service times. A period is four short steps:

1. Services age by a period, and those that must end do. That leaves a table [h, z, action].
2. With elapsed times, each of the others ends with the hazard of its age.
3. Now h tells how many have departed, so the routing gives the next z: a table [h, z].
4. Services start one at a time, until h holds the size of z.

In the tables, states are in order of size, so that those with room for h are the last columns.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln, xlogy
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, frozen
from qdp_gym._support.errors import ProblemError
from qdp_gym.exact import kernels
from qdp_gym.exact.dynamics import Period
from qdp_gym.exact.ranking import FullStates
from qdp_gym.families.own_model.ages import first_labels, joint_pmf, labels_by_entry
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.families.own_model.tables import NEGLIGIBLE, Means, routing_matrix
from qdp_gym.policy.observations import Information

_STATES_PER_CHUNK = 2**14


class ServicePeriod(Period):
    """The `Period` whose states hold service times, numbered as in `FullStates`. Each is its own position."""

    def __init__(self, model: QplexModel, states: FullStates, information: Information) -> None:
        tables = model._tables
        space = states.space
        self._tables = tables
        self._mu_reward = model._distribution_reward
        self._amounts = [model._reward, *model._measures.values()]
        self._states = states
        self._information = information
        self._elapsed = information == "elapsed"
        self._histograms = np.concatenate(list(space.histograms(space.ranks)))
        self.counts = states.counts
        self.position_count = states.size
        self.positions = frozen(np.arange(states.size))
        self.start = self._start()

        self._by_size = np.argsort(tables.sizes, kind="stable")
        columns = np.argsort(self._by_size)
        self._first_column = tables.sizes[self._by_size].searchsorted(np.arange(space.servers + 2))  # [size]
        self._last_full = self._first_column[space.counts + 1] - 1  # [rank]: the columns after it start services
        self._routing = routing_matrix(tables)[:, self._by_size]
        h = self._histograms
        aged = space.rank(np.pad(h[:, :-1], [(0, 0), (1, 0)]) if self._elapsed else np.pad(h[:, 1:], [(0, 0), (0, 1)]))
        # Each full state's cell in a table [h, z]: once it has aged, and as a next state.
        self._before = aged[states.ranks] * len(columns) + columns[self.counts]
        self._after = states.ranks * len(columns) + columns[self.counts]

        self._successors = space.successors()
        uncertain_ages = range(space.longest - 1 if self._elapsed else 0)
        self._groups = [kernels.list_groups(self._successors, age + 1, space.ranks) for age in uncertain_ages]

    @override
    def histograms(self) -> Iterator[Ints]:
        for first in range(0, self.position_count, _STATES_PER_CHUNK):
            yield self._histograms[self._states.ranks[first : first + _STATES_PER_CHUNK]]

    @override
    def expect(self, period: int, values: Floats) -> Floats:
        if self._mu_reward:
            raise ProblemError("Bellman's equation does not hold for a reward of the distribution; use qdp")
        table, q = self._new_tables()
        table.ravel()[self._after] = values
        kernels.expect_starts(table, self._successors, self._last_full, self._new_service(period))
        for ranks, columns, routing, cells, _ in self._by_number_staying(period):
            q[ranks, columns] = table[ranks] @ routing.T + self._amounts[0].in_period(period)[cells].ravel()
        for groups, ends, hazard in self._departures(period):
            kernels.expect_departures(q, groups, ends, hazard)
        return q.reshape(table.size, -1).take(self._before, axis=0)

    @override
    def advance(self, period: int, mass: Floats) -> tuple[Floats, list[float]]:
        table, joint = self._new_tables()
        for action, column in enumerate(mass.T):
            joint.reshape(table.size, -1)[:, action] = np.bincount(self._before, column, table.size)
        for groups, ends, hazard in self._departures(period):
            kernels.advance_departures(joint, groups, ends, hazard)
        departed = staying = 0.0
        totals = np.zeros(len(self._amounts))
        for busy, (ranks, columns, routing, cells, departures) in enumerate(self._by_number_staying(period)):
            table[ranks] = joint[ranks, columns] @ routing
            by_row = joint[ranks, columns].sum(axis=0)
            totals += [by_row @ amount.in_period(period)[cells].ravel() for amount in self._amounts]
            departed = departed + by_row @ departures
            staying += busy * by_row.sum()
        kernels.advance_starts(table, self._successors, self._last_full, self._new_service(period))
        pmf = table.take(self._after)
        pmf[pmf < NEGLIGIBLE] = 0
        started = float(pmf @ self._tables.sizes[self.counts] - staying)
        reward, *measures = totals
        return pmf, Means(reward, self._distribution_reward(period, mass, pmf), started, departed, measures).flat()

    def _new_tables(self) -> tuple[Floats, Floats]:
        """Zeros for [h, z] and for [h, (z, action)]."""
        ranks = len(self._histograms)
        states = len(self._by_size)
        return np.zeros((ranks, states)), np.zeros((ranks, states * self._tables.rows.shape[2]))

    def _by_number_staying(self, period: int) -> Iterator[tuple[slice, slice, Any, Ints, Ints]]:
        """Yield, for each number who stay: ranks, columns (z, action), and their routing, cells and departures."""
        tables = self._tables
        first_ranks = self._states.first_ranks
        actions = self._tables.rows.shape[2]
        for busy in range(tables.sizes.max() + 1):
            states = self._by_size[self._first_column[busy] :]
            departures = tables.sizes[states] - busy
            cells = tables.first_cell[states] + departures
            yield (
                slice(first_ranks[busy], first_ranks[busy + 1]),
                slice(self._first_column[busy] * actions, None),
                self._routing[tables.rows[tables.routing_of[period % len(tables.durations)], cells].ravel()],
                cells,
                np.repeat(departures, actions),
            )

    def _departures(self, period: int) -> Iterator[tuple[Ints, Ints, float]]:
        hazards = labels_by_entry(self._tables, period, self._information)[: period + 1, 0]
        return ((*group, hazard) for group, hazard in zip(self._groups, hazards, strict=False) if hazard)

    def _new_service(self, period: int) -> Floats:
        """The pmf of the entry of h that a new service joins."""
        return np.ones(1) if self._elapsed else self._tables.durations[period % len(self._tables.durations)]

    def _distribution_reward(self, period: int, mass: Floats, next_pmf: Floats) -> float:
        if not self._mu_reward:
            return 0.0
        choices = np.add.reduceat(mass, self.counts.searchsorted(np.arange(len(self._by_size))))
        reward = self._mu_reward.mean(period, self._joint_pmf(period, mass.sum(axis=1)), choices)
        if period + 1 == len(self._tables.durations):
            reward += self._mu_reward.mean(period + 1, self._joint_pmf(period + 1, next_pmf), None)
        return reward

    def _joint_pmf(self, t: int, pmf: Floats) -> Floats:
        by_state = csr_array((pmf, (self.counts, self._states.ranks)), (len(self._by_size), len(self._histograms)))
        in_service = by_state @ self._histograms @ labels_by_entry(self._tables, t, self._information)
        return joint_pmf(self._tables, t, by_state.sum(axis=1), in_service)

    def _start(self) -> Floats:
        """Return the pmf of the first full state. Given the state, labels are independent."""
        tables = self._tables
        start = np.zeros(self.position_count)
        for state in np.flatnonzero(tables.start.any(axis=1)):
            mass = tables.start[state].sum()
            size = tables.sizes[state]
            own = self.counts == state
            labels = tables.start[state] / mass
            h = self._histograms[self._states.ranks[own]]
            if not self._elapsed:
                start[own] = mass * np.exp(gammaln(size + 1) + (xlogy(h, labels) - gammaln(h + 1)).sum(axis=1))
            elif size == 0 or np.allclose(labels, first_labels(tables), rtol=0, atol=1e-12):
                start[own] = mass * (h[:, 0] == size)
            else:
                reason = (
                    'its labels differ by state, so elapsed times are no Markov chain; simulate, or use "remaining"'
                )
                raise ProblemError(reason, "start")
        return start
