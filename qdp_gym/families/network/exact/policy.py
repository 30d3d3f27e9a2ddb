"""The policy that dynamic programming finds for a network: an action for each observation that can occur."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Ints, as_array, frozen
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.exact.q_values import with_q_values
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.actions import as_actions
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import action_type, packed, unpacked
from qdp_gym.policy.observations import Information, as_information
from qdp_gym.problem.base import BaseProblem

_ENTRY = np.dtype("<u2")  # of an observation; no chain has more customers than this holds


class ObservationTablePolicy(StoredPolicy):
    """A deterministic policy for a network, as a table over periods and observations.

    Args:
        network: The `outline` of the network that it is for.
        information: What it must be shown.
        width: The length of an observation.
        columns: The entries of an observation that it reads. They leave out the period, and may leave out the times of
            geometric services.
        observations: [observation, column], all distinct.
        actions: [period, observation]: joint actions, numbered with the last control's position changing fastest.
    """

    kind = "observation-table"
    _layouts: ClassVar = {
        ("period", "observation"): ("network", "width", "columns", "observation_count", "observations", "actions")
    }

    def __init__(
        self,
        network: Mapping[str, Any],
        information: Information,
        width: int,
        columns: ArrayLike,
        observations: NDArray[Any],
        actions: NDArray[Any],
    ) -> None:
        self._network, self._width = dict(network), width
        self.information = as_information(information)
        self._sizes = [len(menu) for menu in _menus(network)]
        super().__init__(0, NetworkProblem.model, None)
        self._columns = as_actions(columns, width, "columns")
        order = _as_keys(observations).argsort()
        self._observations = frozen(observations[order].astype(_ENTRY))
        self._actions = frozen(actions[:, order])

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        return len(self._actions), len(self._observations), int(np.prod(self._sizes))

    @property
    def _reads_all_times(self) -> bool:
        return len(self._columns) == self._width - 1

    @accepts_one_observation
    @override
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        return np.asarray(self._positions[self._actions[self._cells(observations)]])

    def _cells(self, observations: ArrayLike) -> tuple[Ints, Ints]:
        """The period and the row of each observation."""
        rows = as_array(observations, "observations")
        if rows.dtype.kind not in "iuf" or rows.shape[1:] != (self._width,):
            raise ProblemError(f"expected numbers of shape [N, {self._width}], got {list(rows.shape)}", "observations")
        horizon = len(self._actions)
        periods = np.minimum(as_actions(rows[:, 0], horizon + 1, "period of an observation"), horizon - 1)
        return periods, self._find(rows[:, self._columns])

    def _joint_actions(self, columns: Ints, seen: NDArray[Any]) -> NDArray[Any] | None:
        """The actions [period, row] on rows that hold these `columns` of observations; None if it reads others."""
        return self._actions[:, self._find(seen)] if np.array_equal(columns, self._columns) else None

    def _find(self, seen: NDArray[Any]) -> Ints:
        with np.errstate(invalid="ignore"):
            found = _as_keys(self._observations).searchsorted(_as_keys(seen)).clip(max=len(self._observations) - 1)
        if (unknown := (self._observations[found] != seen).any(axis=1)).any():
            reason = f"row {unknown.argmax()} cannot occur in the network that the policy was made for"
            raise ProblemError(reason, "observations")
        return np.asarray(found)

    @cached_property
    def _positions(self) -> Ints:
        return np.array(list(np.ndindex(*self._sizes)), dtype=np.int64)

    @override
    def check(self, problem: BaseProblem) -> None:
        require_outline(self._network, problem, self.information)

    @override
    def _adapted_to(self, problem: BaseProblem) -> Self:
        self.check(problem)
        return with_q_values(self, problem)

    def _content(self) -> dict[str, Any]:
        return {
            "axes": ["period", "observation"],
            "network": self._network,
            "width": self._width,
            "columns": self._columns.tolist(),
            "observation_count": len(self._observations),
            "observations": packed(self._observations),
            "actions": packed(self._actions),
        }

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        network = content["network"]
        actions = int(np.prod([len(menu) for menu in _menus(network)]))
        count = require_whole("observation_count", content["observation_count"], 1)
        width = require_whole("width", content["width"], 2)
        columns = as_actions(content["columns"], width, "columns").ravel()
        shape = require_whole("network.horizon", network.get("horizon"), 1), count
        table = unpacked(content["actions"], shape, action_type(actions), "actions")
        as_actions(table.max(), actions, "actions")
        observations = unpacked(content["observations"], (count, max(len(columns), 1)), _ENTRY, "observations")
        return cls(network, content["information"], width, columns, observations, table)


def outline(problem: NetworkProblem, information: Information) -> dict[str, Any]:
    """What must be the same in two networks for their observations and actions to mean the same. It is fit for JSON."""
    return {
        "horizon": problem.horizon,
        "time": problem.time,
        "controls": [[control.name, control.kind, list(control.menu)] for control in problem._topology.controls],
        "stations (name, servers, buffer)": [[each.name, each.most_servers, each.buffer] for each in problem.stations],
        "classes": [each.name for each in problem.classes],
        "longest services": None if information == "count" else [each.bins for each in problem._services],
        "places of service and holding": [list(key) for key in problem.observation_parts("count") if len(key) == 3],
    }


def require_outline(network: Mapping[str, Any], problem: BaseProblem, information: Information) -> None:
    """Raise `ProblemError`, naming the difference, unless `problem` has the outline of a policy's `network`."""
    if not isinstance(problem, NetworkProblem):
        raise ProblemError(f"the policy is for a network, and the problem is one of {problem.model}")
    for key, theirs in outline(problem, information).items():
        if network.get(key) != theirs:
            raise ProblemError(f"the policy is for the {key} {network.get(key)}, and the problem has {theirs}")


def _menus(network: Any) -> list[list[float]]:
    try:
        menus = [list(menu) for _, _, menu in network["controls"]]
    except (KeyError, TypeError, ValueError):
        menus = [[]]
    if not all(menus):
        raise ProblemError("is damaged; save the policy again", "network")
    return menus


def _as_keys(rows: NDArray[Any]) -> NDArray[np.void]:
    """One sortable item for each row."""
    return np.ascontiguousarray(rows, dtype=_ENTRY).view(f"V{rows.shape[1] * _ENTRY.itemsize}")[:, 0]
