"""What the one-step lookahead policies of all families share. A family supplies the Q-values of its own dynamics."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, as_floats, frozen
from qdp_gym._support.errors import ProblemError, naming, require_whole
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.policy.observations import (
    Information,
    as_service_time_information,
    histogram_width,
    read_observations,
    require_same_services,
)
from qdp_gym.policy.second_order import NO_LAGS, as_lags
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import TabularProblem, features_of

_Problem = TypeVar("_Problem", bound=TabularProblem)

SECOND_ORDER_AXES = ("period", "state", "remaining time, the last for all longer; or band of lags")
SECOND_ORDER_KEYS = ("problem", "labels", "label_values", "lags", "pair_weights")


class BaseLookahead(StoredPolicy, Generic[_Problem]):
    """Takes the action with the best expected reward plus value of the next state, under `problem`'s dynamics.

    A state's value at time t + 1 is the mean of `label_values[t, z, l]` over its customers in service, where z is the
    count or the model's state, and l + 1 is a customer's remaining time. To that is added `pair_weights[t, z, b]`
    times the pair sum of each band b between the `lags` (see `second_order.py`). With elapsed `information`, the value
    is the expectation of this, and the pair sums are taken to be independent of the number of departures.

    The first of a subclass's `_layouts` is that of a file with a label for every duration.
    """

    def __init__(
        self,
        problem: _Problem,
        label_values: ArrayLike,
        *,
        information: Information = "remaining",
        lags: ArrayLike = (0,),
        pair_weights: ArrayLike | None = None,
    ) -> None:
        super().__init__(len(problem.action_values), problem.model, problem.action_values)
        self.problem = problem
        self._features = features_of(problem)
        self.information = as_service_time_information(information)
        self._value_shape = _value_shape(problem)
        given = as_floats(label_values, "label_values")
        if not self._accepts_shape(given.shape):
            raise ProblemError(f"expected shape {self._value_shape}, got {given.shape}", "label_values")
        self.lags = as_lags(lags, given.shape[2] - 1)
        shape = *given.shape[:2], len(self.lags) - 1
        self.pair_weights = frozen(np.zeros(shape) if pair_weights is None else as_floats(pair_weights, "pair_weights"))
        if self.pair_weights.shape != shape:
            raise ProblemError(f"expected shape {shape}, got {self.pair_weights.shape}", "pair_weights")
        self._sigma = frozen(self._compacted(given))
        self._require_memory(problem, self.information, self._sigma.shape[2])
        self._cache: dict[object, Any] = {}  # for tables derived from the values; it is not pickled

    @property
    def label_values(self) -> Floats:
        """The values [period, count or state, label], with a label for every duration."""
        missing = self._value_shape[2] - self._sigma.shape[2]
        return frozen(np.pad(self._sigma, ((0, 0), (0, 0), (0, missing)), mode="edge"))

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        return self.problem.policy_shape

    @accepts_one_observation
    @override
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        return self._look_ahead(self._read(observations))[0]

    @override
    def check(self, problem: BaseProblem) -> None:
        super().check(problem)
        require_same_services(problem, self.problem.state_table.in_service, self._value_shape[2])

    @abstractmethod
    def _look_ahead(self, rows: Ints) -> tuple[Ints, Floats]:
        """Return the best actions [N] and the Q-values [N, action] of validated rows [t, z, h...]."""

    @staticmethod
    @abstractmethod
    def _require_memory(problem: _Problem, information: Information, labels: int | None = None) -> None:
        """Raise `TooLargeError` unless a policy with this many labels, or else the usual number, fits in memory."""

    @staticmethod
    @abstractmethod
    def _load_problem(content: Any) -> _Problem:
        """Rebuild the problem from what its `to_dict` gave."""

    def _accepts_shape(self, shape: tuple[int, ...]) -> bool:
        return shape == self._value_shape

    def _compacted(self, label_values: Floats) -> Floats:
        """Return the values to keep. If they have fewer labels, the last stands for all longer times."""
        return label_values

    @override
    def _q_values(self, rows: NDArray[Any]) -> Floats:
        return self._look_ahead(self._read(rows))[1]

    def _read(self, observations: ArrayLike) -> Ints:
        periods, states, labels = self._value_shape
        rows = numbered(self._features, observations)
        return read_observations(rows, periods, states - 1, labels, self.problem.state_table.in_service)

    def _content(self) -> dict[str, Any]:
        if not self.pair_weights.size:
            return self._first_order_content()
        return {
            "axes": SECOND_ORDER_AXES,
            "problem": self.problem.to_dict(),
            "labels": self._sigma.shape[2],
            "label_values": packed(self._sigma),
            "lags": self.lags.tolist(),
            "pair_weights": packed(self.pair_weights),
        }

    def _first_order_content(self) -> dict[str, Any]:
        axes = next(iter(self._layouts))
        return {"axes": axes, "problem": self.problem.to_dict(), "label_values": packed(self.label_values)}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        with naming("problem"):
            problem = cls._load_problem(content["problem"])
        periods, states, labels = _value_shape(problem)
        shape = periods, states, require_whole("labels", content.get("labels", labels), 1)
        values = unpacked(content["label_values"], shape, np.dtype(np.float64), "label_values")
        lags = as_lags(content.get("lags", NO_LAGS), shape[2] - 1)
        weights = None
        if "pair_weights" in content:
            shape = periods, states, len(lags) - 1
            weights = unpacked(content["pair_weights"], shape, np.dtype(np.float64), "pair_weights")
        return cls(problem, values, information=content["information"], lags=lags, pair_weights=weights)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}


def _value_shape(problem: TabularProblem) -> tuple[int, int, int]:
    periods, states, _ = problem.policy_shape
    return periods, states, histogram_width(problem)
