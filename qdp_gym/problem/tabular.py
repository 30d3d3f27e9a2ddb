"""Problems with one control and a short list of states, whose policies can be tables."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeGuard

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.problem.base import BaseProblem, NotTabularError
from qdp_gym.problem.menus import entry_names
from qdp_gym.problem.state_features import StateFeatures


@dataclass(frozen=True, eq=False, kw_only=True)
class StateTable:
    """What is known of each state of a `TabularProblem`.

    Attributes:
        in_service: [state]: the number of customers in service.
        experts: [state]: states that share a number here share their action, in the policies that qdp finds. The term
            is the paper's.
        violations: [service level, t = 1..T, state]: whether being in the state counts against the service level.
    """

    in_service: Ints
    experts: Ints
    violations: Bools

    def sum_by_expert(self, table: Floats | Bools) -> Floats:
        """Sum a `table` [period, state, ...] to [period, expert, ...]."""
        sums = np.zeros((len(table), self.experts.max() + 1, *table.shape[2:]))
        np.add.at(sums.swapaxes(0, 1), self.experts, table.swapaxes(0, 1))
        return sums


class TabularProblem(BaseProblem):
    """A problem with one control, whose observations are [t, z, ...] for a state z from a short list.

    In a queue, z is the number of customers present. Tabular methods, such as QDP, backward induction and Q-learning,
    return a table over the period and z. An action is one whole number: a position in `action_values`.

    Stations, staffing problems and your own models are tabular, and networks are not.

    Attributes:
        action_name: What the control is called, such as "price".
    """

    action_name: ClassVar[str]

    @property
    @abstractmethod
    def action_values(self) -> tuple[Any, ...]:
        """What each action stands for, such as its price. In a `QplexModel` it may be any hashable value."""

    @property
    @abstractmethod
    def caution_order(self) -> tuple[int, ...]:
        """The action numbers, from the one that leaves the system least crowded. Ties are broken in this order."""

    @property
    @abstractmethod
    def policy_shape(self) -> tuple[int, int, int]:
        """The shape (periods, states, actions) of a policy's table."""

    @property
    def menus(self) -> Mapping[str, tuple[Any, ...]]:
        """The one control, `action_name`, with its `action_values`."""
        return {self.action_name: self.action_values}

    @property
    def action_space(self) -> spaces.Space[np.int64]:
        """The space of one action: a position in `action_values`."""
        return spaces.Discrete(len(self.action_values))

    @property
    def allowed_actions(self) -> Bools:
        """The action mask, [state, action], which is true where an action is allowed. By default all are."""
        return np.broadcast_to(True, self.policy_shape[1:])

    def check_actions(self, states: Ints, actions: Ints) -> None:
        """Check that actions are among the `allowed_actions`.

        Args:
            states: The numbers of states.
            actions: The number of an action for each, in an array of the same shape.

        Raises:
            ProblemError: An action is not allowed. The message names it, its state, and the actions that are.
        """
        allowed = self.allowed_actions
        if not (is_allowed := allowed[states, actions]).all():
            state, action = (int(each.flat[is_allowed.argmin()]) for each in (states, actions))
            names = [_with_name(at, name) for at, name in enumerate(entry_names(self.action_values))]
            labels = self.description.state_labels
            place = f"state {_with_name(state, labels[state])}" if labels else f"count {state}"
            choices = ", ".join(names[at] for at in np.flatnonzero(allowed[state]))
            raise ProblemError(f"action {names[action]} is not allowed in {place}; its mask allows only {choices}")

    @property
    def state_features(self) -> NDArray[np.float32]:
        """What an observation shows of each state, after the period, [state, feature]. By default it is its number."""
        return np.arange(self.policy_shape[1], dtype=np.float32)[:, None]

    def state_numbers(self, observations: ArrayLike) -> Ints:
        """Find the states that observations show.

        Args:
            observations: Rows [N, width], from this problem's simulator or environments.

        Returns:
            The number of each one's state, [N].
        """
        return np.asarray(observations)[..., 1].astype(np.int64)

    @property
    def most_in_service(self) -> int:
        """The most customers who can be in service at once."""
        return int(self._observation_high("remaining")[-1])

    @property
    def state_table(self) -> StateTable:
        """What is known of each state. By default a state is a count, and has an action of its own."""
        counts = np.arange(self.policy_shape[1])
        return StateTable(
            in_service=np.minimum(counts, self.most_in_service), experts=counts, violations=self._violations()
        )

    def _violations(self) -> Bools:
        shape = self.horizon, self.policy_shape[1]
        return np.array([level._violations(*shape) for level in self.service_levels], dtype=bool).reshape(-1, *shape)

    @property
    def action_crowding(self) -> Floats:
        """[period, action]: rises with how much the action adds to congestion. Only differences matter."""
        return np.broadcast_to(np.argsort(self.caution_order).astype(float), (self.horizon, len(self.action_values)))

    @property
    def demand_scenarios(self) -> tuple[tuple[float, Self], ...]:
        """For each level of demand, its probability, and the problem in which that level is certain."""
        return ((1.0, self),)

    def normalised(self) -> tuple[Self, float]:
        """Rescale money, so that a solver's tolerances do not depend on the user's currency.

        Returns:
            The rescaled problem, and the amount of the user's money that is one unit of its own.
        """
        return self, 1.0

    def reduced(self) -> Self:
        """Build a reduced model, on which QPLEX reaches its steady state sooner.

        Returns:
            An approximation with the same states and actions. By default it is the problem itself.
        """
        return self


def _with_name(number: int, name: str) -> str:
    return str(number) if name == str(number) else f"{number} ({name[1:-1] if name[:1] == '(' else name:.60})"


def has_table_of_states(problem: BaseProblem) -> TypeGuard[TabularProblem]:
    """Whether its tables have a column for each state. Those of an open-loop problem have one for them all."""
    return isinstance(problem, TabularProblem) and not problem.is_open_loop


def has_masks(problem: BaseProblem) -> TypeGuard[TabularProblem]:
    """The problem's `has_action_masks`, for a type checker."""
    return problem.has_action_masks


def masks_by_expert(problem: BaseProblem) -> Bools | None:
    """The problem's `allowed_actions` as [expert, action], or None if it has no action masks."""
    if not has_masks(problem):
        return None
    first_states = np.unique(problem.state_table.experts, return_index=True)[1]
    return problem.allowed_actions[first_states]


def features_of(problem: BaseProblem) -> StateFeatures | None:
    """What the problem's observations show in place of the state's number, if anything."""
    return StateFeatures.of(problem.state_features) if isinstance(problem, TabularProblem) else None


def state_observations(problem: TabularProblem, period: int) -> NDArray[np.float32]:
    """[state, width]: what a policy with "count" information sees of each state in this period."""
    return np.insert(problem.state_features, 0, period, axis=1)


def as_tabular(problem: BaseProblem) -> TabularProblem:
    """`problem` itself. Raises `ProblemError` if it has no table of states."""
    if not isinstance(problem, TabularProblem):
        raise NotTabularError.of(problem)
    return problem


def scenarios_of(problem: BaseProblem) -> Sequence[tuple[float, BaseProblem]]:
    """The `demand_scenarios` of a tabular problem with levels. Any other problem stands for itself."""
    if isinstance(problem, TabularProblem) and "levels" in problem.features:
        return problem.demand_scenarios
    return ((1.0, problem),)
