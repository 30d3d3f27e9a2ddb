"""Policies that see the service times, and look one exact step ahead."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints, as_floats, frozen
from qdp_gym._support.errors import ProblemError, naming, require_whole
from qdp_gym._support.memory import cache_budget, require_memory
from qdp_gym.families.station.lookahead.q_tables import Outlook
from qdp_gym.families.station.problem import Problem, require_same_states
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.policy.observations import Information, as_service_time_information, read_observations
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import load_problem

if TYPE_CHECKING:
    from qdp_gym.simulation.stepped import Driver

_AXES = ("period", "count", "remaining time")
_LUMPED_AXES = ("period", "count", "remaining time, the last for all longer")
_STATES_PER_CALL = 4096


class LookaheadPolicy(StoredPolicy):
    """Takes the action with the best expected reward plus value of the next state, under `problem`'s dynamics.

    A state's value at time t + 1 is the mean of `label_values[t, z, l]` over its customers in service, where z is its
    count and l + 1 a customer's remaining time. With elapsed `information`, it is that mean's expectation. If there
    are fewer labels than durations, the last stands for all longer ones. Raises `ProblemError` for values of another
    shape, and `TooLargeError` if its tables do not fit in memory.
    """

    kind = "lookahead"
    _layouts: ClassVar = {_AXES: ("problem", "label_values"), _LUMPED_AXES: ("problem", "labels", "label_values")}

    def __init__(self, problem: Problem, label_values: ArrayLike, *, information: Information = "remaining") -> None:
        super().__init__(len(problem.action_values), problem.model, problem.action_values)
        self.problem, self.information = problem, as_service_time_information(information)
        sigma, shape = as_floats(label_values, "label_values"), (*problem.policy_shape[:2], problem.longest_duration)
        if sigma.ndim != 3 or sigma.shape[:2] != shape[:2] or not 1 <= sigma.shape[2] <= shape[2]:
            raise ProblemError(f"expected shape {shape}, got {sigma.shape}", "label_values")
        distinct = np.flatnonzero((sigma != sigma[..., -1:]).any(axis=(0, 1))).max(initial=-1) + 2
        self._sigma = frozen(np.ascontiguousarray(sigma[..., :distinct]))
        self._require_memory(problem, self.information, self._sigma.shape[2])
        self._outlooks: dict[int, Outlook] = {}

    @property
    def label_values(self) -> Floats:
        """[period, count, label], with a label for every duration."""
        missing = self.problem.longest_duration - self._sigma.shape[2]
        return frozen(np.pad(self._sigma, ((0, 0), (0, 0), (0, missing)), mode="edge"))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.problem.policy_shape

    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        return self._look(observations)[0]

    def _q_values(self, observations: ArrayLike) -> Floats:
        """[N, action]: the exact mean of the period's reward plus the next state's value."""
        return self._look(observations)[1]

    def _look(self, observations: ArrayLike) -> tuple[Ints, Floats]:
        from qdp_gym.families.station.lookahead.kernels import Services, choose

        problem = self.problem
        rows = read_observations(
            observations, problem.horizon, problem.capacity, problem.longest_duration, problem.servers
        )
        actions, q = np.empty(len(rows), dtype=np.int64), np.empty((len(rows), len(problem.action_values)))
        order = np.argsort(rows[:, 0], kind="stable")
        cuts = np.union1d(np.flatnonzero(np.diff(rows[order, 0])) + 1, np.arange(0, len(rows), _STATES_PER_CALL))
        for part in np.split(order, cuts)[1:]:
            period, services = rows[part[0], 0], Services.of(rows[part])
            outlook, own = self._outlook(services.entries.max(initial=0)), (actions[part], q[part])
            np.minimum(services.entries, outlook.entries - 1, out=services.entries)
            choose(outlook.at(period), services, problem.servers, *own)
            actions[part], q[part] = own[0], own[1] - problem.tables.count_cost[period, services.counts, None]
        return actions, q

    def _driver(self, problem: Problem) -> "Driver":
        from qdp_gym.families.station.lookahead.driver import lookahead_driver, oldest_age

        return lookahead_driver(problem, self._outlook(oldest_age(problem)), self.information)

    def _outlook(self, oldest: int) -> Outlook:
        """Remaining times past the labels are alike. Elapsed ones are not, but are seldom longer than the horizon."""
        entries = longest = self.problem.longest_duration
        if self.information == "remaining":
            entries = min(self._sigma.shape[2] + 1, longest)
        elif oldest < 2 * self.problem.horizon:
            entries = min(self.problem.horizon * (1 + (oldest >= self.problem.horizon)), longest)
        if entries not in self._outlooks:
            self._outlooks[entries] = Outlook(self.problem, self._sigma, self.information, entries)
        return self._outlooks[entries]

    def check(self, problem: BaseProblem) -> None:
        super().check(problem)
        require_same_states(problem, self.problem.servers, self.problem.longest_duration)

    def _content(self) -> dict[str, Any]:
        content, labels = {"problem": self.problem.to_dict()}, self._sigma.shape[2]
        if self.problem.longest_duration <= 2 * labels:
            return {"axes": _AXES, **content, "label_values": packed(self.label_values)}
        return {"axes": _LUMPED_AXES, **content, "labels": labels, "label_values": packed(self._sigma)}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        if not isinstance(content["problem"], Mapping):
            raise ProblemError("expected the content of a problem file", "problem")
        with naming("problem"):
            problem = load_problem(content["problem"])
        shape = *problem.policy_shape[:2], require_whole("labels", content.get("labels", problem.longest_duration), 1)
        values = unpacked(content["label_values"], shape, np.dtype(np.float64), "label_values")
        return cls(problem, values, information=content["information"])

    @staticmethod
    def _require_memory(problem: Problem, information: Information, labels: int | None = None) -> None:
        (periods, counts, actions), longest = problem.policy_shape, problem.longest_duration
        labels = labels or (longest if problem.cycles > 1 else min(longest, periods + 1))
        entries = longest if information == "elapsed" else labels + 1
        table = 8 * entries * counts * actions
        by_age = 16 * entries * labels * (information == "elapsed")
        kept = min(periods * table, cache_budget())
        require_memory(24 * periods * counts * labels + 4 * table + by_age + kept, "a lookahead policy")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_outlooks": {}}
