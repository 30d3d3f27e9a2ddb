"""Policies that see only the period and the number of customers."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints, as_floats, frozen, normalised
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.files import PathLike
from qdp_gym._support.memory import require_memory
from qdp_gym.policy.actions import as_actions
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation, is_table
from qdp_gym.policy.formats.band_table import read_bands
from qdp_gym.policy.formats.count_table import CountTable, read_table, write_table
from qdp_gym.policy.observations import ANY_COUNT, read_observations
from qdp_gym.policy.tariffs import Tariff, tariff_actions
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import TabularProblem, as_tabular, features_of, has_masks


class CountPolicy(StoredPolicy):
    """A policy that is a table over the period and the number of customers present.

    Args:
        probabilities: [period, count, action]: the probability of each action. Each row must sum to 1.
        model: The model of the problems that it is for, such as "pricing".
        action_values: What each action stands for, such as its price.

    Raises:
        ProblemError: The probabilities have the wrong shape or are not distributions, or the model is unknown.
    """

    kind = "count"
    information = "count"
    _layouts: ClassVar = {
        ("period", "count"): ("action_count", "actions"),
        ("period", "count", "action"): ("probabilities",),
    }

    def __init__(
        self, probabilities: ArrayLike, *, model: str | None = None, action_values: Sequence[Any] | None = None
    ) -> None:
        table = as_floats(probabilities, "probabilities")
        if table.ndim != 3 or table.size == 0:
            raise ProblemError(f"expected an array [period, count, action], got shape {table.shape}", "probabilities")
        super().__init__(table.shape[2], model, action_values)
        self._probabilities = frozen(normalised(table, "probabilities"))

    @classmethod
    def from_probabilities(cls, problem: BaseProblem, probabilities: ArrayLike) -> Self:
        """Build a randomised policy for a problem.

        Args:
            problem: The problem, whose model and action values the policy takes.
            probabilities: An array that broadcasts to [period, count, action].

        Returns:
            The policy.

        Raises:
            ProblemError: The array does not fit the problem, or its rows are not distributions.
        """
        problem = as_tabular(problem)
        table = _broadcast(as_floats(probabilities, "probabilities"), problem.policy_shape, "probabilities")
        return cls(table, model=problem.model, action_values=problem.action_values)._observing(features_of(problem))

    @classmethod
    def _of_experts(cls, problem: TabularProblem, probabilities: Floats) -> Self:
        """The policy in which each state acts as its expert does, from [period, expert, action]."""
        return cls.from_probabilities(problem, probabilities[:, problem.state_table.experts])

    @classmethod
    def from_actions(cls, problem: BaseProblem, actions: ArrayLike) -> Self:
        """Build a pure (deterministic) policy for a problem.

        Args:
            problem: The problem, whose model and action values the policy takes.
            actions: Action numbers, in an array that broadcasts to [period, count].

        Returns:
            The policy.

        Raises:
            ProblemError: The array does not fit the problem, or holds a number that is not an action.
        """
        *cells, count = as_tabular(problem).policy_shape
        return cls.from_probabilities(problem, one_hot(_broadcast(as_actions(actions, count), cells, "actions"), count))

    @classmethod
    def from_tariff(cls, problem: BaseProblem, tariff: Tariff) -> Self:
        """Build a policy that depends on the time alone.

        Args:
            problem: The problem, whose clock names the times.
            tariff: One price or quota, text such as "00:00=5,07:00=7", or a mapping from each band's start to its
                value. Bands are named as for `PolicyClass.from_bands`.

        Returns:
            A pure policy that ignores the count.

        Raises:
            ProblemError: A band does not fit the clock, or a value is not among the problem's `action_values`.
        """
        return cls.from_actions(problem, tariff_actions(as_tabular(problem), tariff)[:, None])

    @classmethod
    def uniform(cls, problem: BaseProblem) -> Self:
        """Build the policy that acts uniformly at random.

        Args:
            problem: The problem that it is for.

        Returns:
            The policy in which every allowed action is equally likely.
        """
        allowed = as_tabular(problem).allowed_actions
        return cls.from_probabilities(problem, allowed / allowed.sum(axis=1, keepdims=True))

    @property
    def probabilities(self) -> Floats:
        """The probability of each action, as a read-only array [period, count, action]."""
        return self._probabilities

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        periods, counts, actions = self.probabilities.shape
        return periods, counts, actions

    @cached_property
    def actions(self) -> Ints:
        """The most probable action, or the first of those that tie, [period, count]."""
        return frozen(np.asarray(self.probabilities.argmax(axis=2)))

    @cached_property
    def is_pure(self) -> bool:
        """Whether the policy is deterministic."""
        return bool(np.count_nonzero(self.probabilities) == self.actions.size)

    def pure(self) -> Self:
        """Round the policy to a deterministic one.

        Returns:
            The policy that always takes this one's likeliest action.
        """
        return self._with_table(one_hot(self.actions, self.shape[2]))._observing(self._features)

    @override
    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        periods, counts = self._cells(observations)
        if self.is_pure:
            return np.asarray(self.actions[periods, counts])
        cumulative = self.probabilities[periods, counts].cumsum(axis=1)
        draws = np.random.default_rng(rng).random((len(cumulative), 1)) * cumulative[:, -1:]
        return np.asarray((cumulative <= draws).sum(axis=1))

    def _cells(self, observations: ArrayLike) -> tuple[Ints, Ints]:
        """The period and the column of each observation."""
        horizon, columns, _ = self.shape
        # One column serves every count, as in staffing, where the count has no bound.
        rows = numbered(self._features, observations)
        periods, counts = read_observations(rows, horizon, ANY_COUNT if columns == 1 else columns - 1).T
        return periods, np.minimum(counts, columns - 1)

    @override
    def check(self, problem: BaseProblem) -> None:
        super().check(problem)
        if has_masks(problem):
            problem.check_actions(*np.nonzero(self.probabilities.any(axis=0)))

    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write the policy to a file that `load_policy` reads.

        Args:
            path: The file. If it ends in .csv or .tsv, it is a table that people can edit, and otherwise it is JSON.
            problem: If given, a table takes its action values, and has a column with its clock's times.

        Raises:
            ProblemError: A randomised policy is saved as a table, the problem does not fit, or the file cannot be
                written.
        """
        if not (is_table(path) and self.is_pure):
            return super().save(path)
        if problem is not None:
            problem = as_tabular(problem)
            self.check(problem)
        model, values = (problem.model, problem.action_values) if problem else (self.model, self.action_values)
        features = features_of(problem) if problem else self._features
        return write_table(path, CountTable(self.actions, self.shape[2], model, values, bool(features)), problem)

    @property
    def _fits_table(self) -> bool:
        return self.is_pure

    def _adapted_to(self, problem: BaseProblem) -> "CountPolicy":
        """Widen a table that ignores the count, or has a column for each expert, to the problem's states."""
        problem = as_tabular(problem)
        table = self.probabilities
        experts = problem.state_table.experts
        is_by_experts = table.shape[1] == experts.max() + 1
        ignores_count = (table == table[:, :1]).all()
        if table.shape[1] == problem.policy_shape[1] or not (is_by_experts or ignores_count):
            self.check(problem)
            return self._observing(features_of(problem))
        columns = experts if is_by_experts else np.zeros_like(experts)
        return self._with_table(table[:, columns])._adapted_to(problem)

    def _with_capacity_of(self, problem: BaseProblem) -> "CountPolicy":
        """This policy for a problem of another capacity. Counts beyond the table act as its last does."""
        columns = np.minimum(np.arange(as_tabular(problem).policy_shape[1]), self.shape[1] - 1)
        return self._with_table(self.probabilities[:, columns])._adapted_to(problem)

    def _with_table(self, probabilities: Floats) -> Self:
        return type(self)(probabilities, model=self.model, action_values=self.action_values)

    def _by_experts(self, problem: TabularProblem) -> Floats:
        """[period, expert, action]: the inverse of `_of_experts`."""
        table = self.probabilities[:, np.unique(problem.state_table.experts, return_index=True)[1]]
        if not np.array_equal(table[:, problem.state_table.experts], self.probabilities):
            raise ProblemError("the policy tells apart states that share an expert")
        return np.ascontiguousarray(table)

    @classmethod
    def _from_table(cls, path: PathLike, problem: BaseProblem | None) -> Self:
        problem = None if problem is None else as_tabular(problem)
        bands = read_bands(path, problem)
        if bands is not None and problem is not None:
            return cls.from_actions(problem, bands[:, None])
        table = read_table(path, problem)
        return cls(one_hot(table.actions, table.action_count), model=table.model, action_values=table.action_values)

    def _content(self) -> dict[str, Any]:
        if self.is_pure:
            return {"axes": ["period", "count"], "action_count": self.shape[2], "actions": self.actions.tolist()}
        return {"axes": ["period", "count", "action"], "probabilities": self.probabilities.tolist()}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        if "actions" in content:
            count = require_whole("action_count", content["action_count"], 1)
            table = one_hot(as_actions(as_floats(content["actions"], "actions"), count, "actions"), count)
        else:
            table = content["probabilities"]
        return cls(table, model=content["model"], action_values=content["action_values"])


def one_hot(actions: Ints, count: int) -> Floats:
    """[..., action]: the probabilities with which a pure policy takes its `actions`, of `count` in all."""
    require_memory(8 * actions.size * count, "the policy")
    probabilities = np.zeros((*actions.shape, count))
    np.put_along_axis(probabilities, actions[..., None], 1.0, axis=-1)
    return probabilities


def _broadcast(array: Any, shape: Sequence[int], field: str) -> Any:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ProblemError(f"shape {array.shape} does not fit the problem's {tuple(shape)}", field) from None
