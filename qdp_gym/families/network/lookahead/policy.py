"""The one-step lookahead policy of a network."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, as_array, as_floats, frozen, require_all
from qdp_gym._support.errors import ProblemError, TooLargeError, naming
from qdp_gym._support.memory import require_memory
from qdp_gym.exact.dynamics import action_count, joint_actions
from qdp_gym.families.network.committed import LONGEST_LAG
from qdp_gym.families.network.exact.policy import outline, require_outline
from qdp_gym.families.network.lookahead.one_step import NetworkOneStep
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.policy.observations import Information, as_service_time_information, by_period
from qdp_gym.policy.second_order import as_lags
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import load_problem

_AXES = ("period", "feature", "feature")
_MOST_JOINT_ACTIONS = 10_000  # for `q_values`


class NetworkLookahead(StoredPolicy):
    """Takes the joint action with the best expected reward plus value of the next state, under `problem`'s dynamics.

    The value at time t + 1 is the quadratic form `forms[t]` in the features of `features.py`, with these `lags`. The
    rewards are less the penalties at `prices` [constraint], as in `penalties.py`.
    """

    kind = "network-lookahead"
    _layouts: ClassVar = {_AXES: ("problem", "lags", "forms", "prices")}

    def __init__(
        self, problem: NetworkProblem, information: Information, lags: Sequence[Ints], forms: Floats, prices: Floats
    ) -> None:
        super().__init__(0, problem.model, None)
        self.problem = problem
        self.information = information
        self.lags = list(lags)
        self.forms = frozen(forms.copy())
        self.prices = frozen(prices.copy())

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        counts = 1 + max(station.capacity for station in self.problem.stations)
        return self.problem.horizon, counts, action_count(self.problem)

    @accepts_one_observation
    @override
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        rows = self._read(observations)
        actions = np.empty((len(rows), len(self.problem.menus)), dtype=np.int64)
        for period, among in by_period(rows, self.problem.horizon):
            actions[among] = self._model.best(period, rows[among], self.forms[period])[0]
        return actions

    @override
    def _q_values(self, rows: NDArray[Any]) -> Floats:
        rows, count = self._read(rows), action_count(self.problem)
        if count > _MOST_JOINT_ACTIONS:
            raise TooLargeError(
                f"the controls have {count:,} joint actions, and q_values lists at most {_MOST_JOINT_ACTIONS:,}; "
                "act chooses one without listing them"
            )
        require_memory(16 * len(rows) * count, f"the Q-values of {len(rows):,} observations")
        actions, q = joint_actions(self.problem), np.empty((len(rows), count))
        for period, among in by_period(rows, self.problem.horizon):
            each = np.broadcast_to(actions, (len(among), *actions.shape))
            q[among] = self._model.q_values(period, rows[among], self.forms[period], each)
        return q

    @override
    def check(self, problem: BaseProblem) -> None:
        require_outline(outline(self.problem, self.information), problem, self.information)

    @cached_property
    def _model(self) -> NetworkOneStep:
        return NetworkOneStep(self.problem, self.information, self.lags).priced(self.prices)

    def _read(self, observations: ArrayLike) -> Floats:
        """Validate observations, so that a kernel can index with them."""
        layout, high = self.problem._layout(self.information), self.problem._observation_high(self.information)
        rows = as_array(observations, "observations")
        if rows.dtype.kind not in "iuf" or rows.shape[1:] != high.shape:
            raise ProblemError(f"expected numbers of shape [N, {len(high)}], got {list(rows.shape)}", "observations")
        is_valid = (rows >= 0) & (rows <= high) & (rows == np.floor(rows))
        require_all(is_valid, rows, "must be whole numbers within the observation space", "observations")
        rows = rows.astype(np.float64)
        busy = np.add.reduceat(rows, layout.times[:-1], axis=1)
        is_consistent = busy == rows[:, layout.in_service : layout.held]
        require_all(is_consistent, busy, "each histogram must sum to its number in service", "observations")
        return rows

    def _content(self) -> dict[str, Any]:
        return {
            "axes": _AXES,
            "problem": self.problem.to_dict(),
            "lags": [each.tolist() for each in self.lags],
            "forms": packed(self.forms),
            "prices": self.prices.tolist(),
        }

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        with naming("problem"):
            problem = load_problem(content["problem"]) if isinstance(content["problem"], Mapping) else None
            if not isinstance(problem, NetworkProblem):
                raise ProblemError("expected the content of a network's problem file")
        if not isinstance(content["lags"], list) or len(content["lags"]) != len(problem.stations):
            raise ProblemError(f"expected a list for each of the {len(problem.stations)} stations", "lags")
        information = as_service_time_information(content["information"])
        lags = [as_lags(each, LONGEST_LAG) for each in content["lags"]]
        shape = problem.horizon, *NetworkOneStep(problem, information, lags).interactions.shape
        forms = unpacked(content["forms"], shape, np.dtype(np.float64), "forms")
        require_all(np.isfinite(forms), forms, "must be finite", "forms")
        prices = as_floats(content["prices"], "prices")
        if prices.shape != (problem.constraint_count,):
            raise ProblemError(f"expected one for each of the {problem.constraint_count} constraints", "prices")
        return cls(problem, information, lags, forms, prices)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}
