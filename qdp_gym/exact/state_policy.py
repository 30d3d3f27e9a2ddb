"""Policies that see the full state."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Ints, as_array, as_floats, frozen, require_all
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.exact.q_values import with_q_values
from qdp_gym.exact.ranking import FullStates
from qdp_gym.policy.actions import as_actions
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import action_type, packed, unpacked
from qdp_gym.policy.observations import (
    Information,
    as_service_time_information,
    histogram_width,
    read_observations,
    require_same_services,
)
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import TabularProblem, features_of, has_masks

_COMMON_KEYS = ("periods", "longest_duration", "action_count", "actions")
_MOST_ACTIONS = 2**32
# With both servers and durations above this, there are more than 1e18 states.
_BEYOND_ANY_TABLE = 32


class StatePolicy(StoredPolicy):
    """A deterministic policy that is a table over full states, in the order of `ExactChain.observations`.

    Args:
        actions: [period, state], the number of the action to take.
        information: The service times that it sees: "remaining" or "elapsed".
        servers: The number of servers, for a station.
        buffer: The number of waiting places, for a station.
        sizes: In place of `servers` and `buffer`, the number in service in each state of a `QplexModel`.
        longest_duration: The number of entries in the histogram of service times.
        action_count: The number of actions.
        model: The kind of problem that it is for, to guard against use on another.
        action_values: The price or quota of each action, for the same purpose.

    Raises:
        ProblemError: The table does not fit those sizes.
    """

    kind = "state"
    _layouts: ClassVar = {
        ("period", "state"): ("servers", "buffer", *_COMMON_KEYS),
        ("period", "full state"): ("sizes", *_COMMON_KEYS),
    }

    def __init__(
        self,
        actions: ArrayLike,
        *,
        information: Information,
        servers: int | None = None,
        buffer: int | None = None,
        sizes: ArrayLike | None = None,
        longest_duration: int,
        action_count: int,
        model: str | None = None,
        action_values: Sequence[Any] | None = None,
    ) -> None:
        self.information = as_service_time_information(information)
        self._states, self._action_count = _checked_sizes(longest_duration, action_count, servers, buffer, sizes)
        super().__init__(self._action_count, model, action_values)
        self._actions = frozen(_checked_table(actions, self._states.size, self._action_count))

    @classmethod
    def from_actions(
        cls, problem: TabularProblem, actions: ArrayLike, *, information: Information = "remaining"
    ) -> Self:
        """Build a policy that takes its sizes from a problem.

        Args:
            problem: The problem that it is for.
            actions: [period, state], the number of the action to take.
            information: The service times that it sees: "remaining" or "elapsed".

        Returns:
            The policy.

        Raises:
            ProblemError: The table does not fit the problem.
        """
        policy = cls(
            actions,
            information=information,
            sizes=problem.state_table.in_service,
            longest_duration=histogram_width(problem),
            action_count=len(problem.action_values),
            model=problem.model,
            action_values=problem.action_values,
        )
        policy.check(problem)
        return policy._observing(features_of(problem))

    @property
    def actions(self) -> NDArray[np.unsignedinteger[Any]]:
        """The read-only table of actions, [period, state]."""
        return self._actions

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        return len(self.actions), len(self._states.sizes), self._action_count

    @accepts_one_observation
    @override
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        return self.actions[self._cells(observations)].astype(np.int64)

    def _cells(self, observations: ArrayLike) -> tuple[Ints, Ints]:
        """The period and the state of each observation."""
        full = self._states
        periods, counts, _ = self.shape
        rows = as_array(numbered(self._features, observations), "observations")
        # An environment's rows are checked as they are numbered. Other rows, and faulty ones, take the slower reader.
        from_environment = rows.dtype == np.float32 and rows.shape[1:] == (2 + full.longest,)
        states = full.numbers(rows, periods) if from_environment else None
        if states is None or (states < 0).any():
            rows = read_observations(rows, periods, counts - 1, full.longest, full.sizes)
            states = full.numbers(rows, periods)
        return rows[:, 0].astype(np.int64), states

    @override
    def check(self, problem: BaseProblem) -> None:
        super().check(problem)
        require_same_services(problem, self._states.sizes, self._states.longest)
        if has_masks(problem):
            for actions in self.actions:
                problem.check_actions(self._states.counts, actions)

    @override
    def _adapted_to(self, problem: BaseProblem) -> Self:
        self.check(problem)
        return with_q_values(self._observing(features_of(problem)), problem)

    def _content(self) -> dict[str, Any]:
        sizes = self._states.sizes
        servers = self._states.space.servers
        buffer = len(sizes) - 1 - servers
        is_station = buffer >= 0 and np.array_equal(sizes, _station_sizes(servers, buffer))
        return {
            "axes": ["period", "state" if is_station else "full state"],
            "periods": len(self.actions),
            **({"servers": servers, "buffer": buffer} if is_station else {"sizes": sizes.tolist()}),
            "longest_duration": self._states.longest,
            "action_count": self._action_count,
            "actions": packed(self.actions),
        }

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        sizes: dict[str, Any] = {
            name: content.get(name) for name in ("longest_duration", "action_count", "servers", "buffer", "sizes")
        }
        states, action_count = _checked_sizes(**sizes)
        shape = require_whole("periods", content["periods"], 1), states.size
        return cls(
            unpacked(content["actions"], shape, action_type(action_count), "actions"),
            information=content["information"],
            model=content["model"],
            action_values=content["action_values"],
            **sizes,
        )


def _checked_sizes(
    longest_duration: object, action_count: object, servers: object, buffer: object, sizes: object
) -> tuple[FullStates, int]:
    longest = require_whole("longest_duration", longest_duration, 1)
    count = require_whole("action_count", action_count, 1)
    if count > _MOST_ACTIONS:
        raise ProblemError(f"must be at most {_MOST_ACTIONS}, got {count}", "action_count")
    if sizes is None:
        most = require_whole("servers", servers, 1)
        buffer = require_whole("buffer", buffer, 0)
        _require_some_table(most, longest, "servers")
        return FullStates(_station_sizes(most, buffer), longest), count
    if (servers, buffer) != (None, None):
        raise ProblemError("give these, or servers and buffer, but not both", "sizes")
    checked = as_floats(sizes, "sizes")
    if checked.ndim != 1 or not checked.size:
        raise ProblemError("expected the number in service in each state", "sizes")
    require_all((checked >= 0) & (checked % 1 == 0), checked, "must be whole numbers from 0", "sizes")
    _require_some_table(int(checked.max()), longest, "sizes")
    return FullStates(checked.astype(np.int64), longest), count


def _require_some_table(servers: int, longest: int, field: str) -> None:
    if min(servers, longest) > _BEYOND_ANY_TABLE:
        raise ProblemError("no table holds the states of so many servers with such long durations", field)
    require_memory(16 * servers * longest, "the policy")


def _station_sizes(servers: int, buffer: int) -> Ints:
    """Return the number in service at each count of a station, where nobody waits while a server is free."""
    require_memory(32 * (servers + buffer), "the policy")
    return np.minimum(np.arange(servers + buffer + 1), servers)


def _checked_table(actions: ArrayLike, states: int, action_count: int) -> NDArray[Any]:
    given = as_array(actions, "actions")
    if given.shape[1:] != (states,) or given.size == 0:
        raise ProblemError(
            f"expected an array [period, state] with {states:,} states, got shape {given.shape}", "actions"
        )
    table = np.empty(given.shape, action_type(action_count))
    for period, row in enumerate(given):  # by period, because checked actions are eight times as wide
        table[period] = as_actions(row, action_count, "actions")
    return table
