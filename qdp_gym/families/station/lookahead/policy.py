"""The station's one-step lookahead policy."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import cache_budget, require_memory
from qdp_gym.families.station.lookahead.q_tables import QTables
from qdp_gym.families.station.problem import Problem
from qdp_gym.policy.formats.packing import packed
from qdp_gym.policy.lookahead import SECOND_ORDER_AXES, SECOND_ORDER_KEYS, BaseLookahead
from qdp_gym.policy.observations import Information
from qdp_gym.problem.loading import load_problem

if TYPE_CHECKING:
    from qdp_gym.simulation.stepped import Driver

_AXES = ("period", "count", "remaining time")
_LUMPED_AXES = ("period", "count", "remaining time, the last for all longer")
_STATES_PER_CALL = 4096


class LookaheadPolicy(BaseLookahead[Problem]):
    """A one-step lookahead policy for a station.

    It takes the action with the best expected reward plus approximate value of the next state, under the exact
    dynamics. The method "qdp-lookahead" builds one. A label is the remaining service time of one customer, and a lag is
    a number of periods ahead. The arguments are also attributes.

    Args:
        problem: The station.
        label_values: [period, count, label]. A state's value at time t + 1 is the mean of `label_values[t, z, l]` over
            its customers in service, where z is its count and l + 1 is a customer's remaining time. If there are fewer
            labels than durations, the last stands for all longer ones.
        information: The service times that it sees: "remaining" or "elapsed". With elapsed times, a state's value is
            the expectation of that mean.
        lags: The edges of bands of lags, rising from 0, for second-order terms in the number of present customers who
            will still be in service at each lag.
        pair_weights: [period, count, band]. The value at time t + 1 also has `pair_weights[t, z, b]` times the sum of
            x[i] x[j] over pairs i != j of customers in service. Here x[i] is the share of the lags k in
            `lags[b] < k <= lags[b + 1]` for which i has more than k periods left, less its mean for a new service.

    Raises:
        ProblemError: The values or weights have another shape, or the lags do not rise within the labels.
        TooLargeError: The policy's tables do not fit in memory.
    """

    kind = "lookahead"
    _layouts: ClassVar = {
        _AXES: ("problem", "label_values"),
        _LUMPED_AXES: ("problem", "labels", "label_values"),
        SECOND_ORDER_AXES: SECOND_ORDER_KEYS,
    }

    def _accepts_shape(self, shape: tuple[int, ...]) -> bool:
        return len(shape) == 3 and shape[:2] == self._value_shape[:2] and 1 <= shape[2] <= self._value_shape[2]

    def _compacted(self, label_values: Floats) -> Floats:
        differs_from_last = (label_values != label_values[..., -1:]).any(axis=(0, 1))
        labels = np.flatnonzero(differs_from_last).max(initial=self.lags[-1] - 1) + 2
        return np.ascontiguousarray(label_values[..., :labels])

    def _look_ahead(self, rows: Ints) -> tuple[Ints, Floats]:
        from qdp_gym.families.station.lookahead.kernels import SparseHistograms, choose

        problem = self.problem
        actions = np.empty(len(rows), dtype=np.int64)
        q = np.empty((len(rows), len(problem.action_values)))
        order = np.argsort(rows[:, 0], kind="stable")
        new_periods = np.flatnonzero(np.diff(rows[order, 0])) + 1
        for part in np.split(order, np.union1d(new_periods, np.arange(0, len(rows), _STATES_PER_CALL)))[1:]:
            period = rows[part[0], 0]
            services = SparseHistograms.of(rows[part])
            tables = self._q_tables(services.entries.max(initial=0))
            np.minimum(services.entries, tables.entries - 1, out=services.entries)
            part_actions, part_q = actions[part], q[part]
            choose(tables.at(period), services, problem.servers, part_actions, part_q)
            actions[part] = part_actions
            q[part] = part_q - problem.tables.count_cost[period, services.counts, None]
        return actions, q

    def _driver(self, problem: Problem) -> "Driver":
        from qdp_gym.families.station.lookahead.driver import lookahead_driver, oldest_age

        return lookahead_driver(problem, self._q_tables(oldest_age(problem)), self.information)

    def _q_tables(self, oldest: int) -> QTables:
        """Return tables that cover histogram entries up to `oldest`.

        Remaining times past the labels are all alike. Elapsed times are not, but are seldom longer than the horizon.
        """
        horizon = self.problem.horizon
        entries = self.problem.longest_duration
        if self.information == "remaining":
            entries = min(entries, self._sigma.shape[2] + 1)
        elif oldest < 2 * horizon:
            entries = min(entries, horizon if oldest < horizon else 2 * horizon)
        if entries not in self._cache:
            value_function = self._sigma, self.lags, self.pair_weights
            self._cache[entries] = QTables(self.problem, *value_function, self.information, entries)
        tables: QTables = self._cache[entries]
        return tables

    def _first_order_content(self) -> dict[str, Any]:
        labels = self._sigma.shape[2]
        if self.problem.longest_duration <= 2 * labels:
            return super()._first_order_content()
        problem = self.problem.to_dict()
        return {"axes": _LUMPED_AXES, "problem": problem, "labels": labels, "label_values": packed(self._sigma)}

    @staticmethod
    def _load_problem(content: Any) -> Problem:
        if not isinstance(content, Mapping):
            raise ProblemError("expected the content of a problem file")
        problem = load_problem(content)
        if not isinstance(problem, Problem):
            raise ProblemError(f"expected a pricing or admission problem, got one of {problem.model}")
        return problem

    @staticmethod
    def _require_memory(problem: Problem, information: Information, labels: int | None = None) -> None:
        periods, counts, actions = problem.policy_shape
        longest = problem.longest_duration
        labels = labels or (longest if problem.cycles > 1 else min(longest, periods + 1))
        entries = longest if information == "elapsed" else labels + 1
        one_period = 8 * entries * counts * actions
        by_age = 16 * entries * labels if information == "elapsed" else 0
        cached = min(periods * one_period, cache_budget())
        require_memory(24 * periods * counts * labels + 4 * one_period + by_age + cached, "a lookahead policy")
