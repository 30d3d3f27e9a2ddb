"""Policies that see only the period and the number of customers."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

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
from qdp_gym.problem.tabular import TabularProblem, as_tabular


class CountPolicy(StoredPolicy):
    """`probabilities[t, z, a]` is the chance of action a in period t with z customers present."""

    kind = "count"
    information = "count"
    _layouts: ClassVar = {
        ("period", "count"): ("action_count", "actions"),
        ("period", "count", "action"): ("probabilities",),
    }

    def __init__(
        self, probabilities: ArrayLike, *, model: str | None = None, action_values: Sequence[float] | None = None
    ) -> None:
        table = as_floats(probabilities, "probabilities")
        if table.ndim != 3 or table.size == 0:
            raise ProblemError(f"expected an array [period, count, action], got shape {table.shape}", "probabilities")
        super().__init__(table.shape[2], model, action_values)
        self._probabilities = frozen(normalised(table, "probabilities"))

    @classmethod
    def from_probabilities(cls, problem: BaseProblem, probabilities: ArrayLike) -> Self:
        """A policy for `problem`, from an array that broadcasts to [period, count, action]."""
        problem = as_tabular(problem)
        table = _broadcast(as_floats(probabilities, "probabilities"), problem.policy_shape, "probabilities")
        return cls(table, model=problem.model, action_values=problem.action_values)

    @classmethod
    def _of_experts(cls, problem: TabularProblem, probabilities: Floats) -> Self:
        return cls.from_probabilities(problem, probabilities[:, problem.state_table.experts])

    @classmethod
    def from_actions(cls, problem: BaseProblem, actions: ArrayLike) -> Self:
        """A pure policy for `problem`, from `actions`: their numbers, which broadcast to [period, count]."""
        *cells, count = as_tabular(problem).policy_shape
        return cls.from_probabilities(problem, one_hot(_broadcast(as_actions(actions, count), cells, "actions"), count))

    @classmethod
    def from_tariff(cls, problem: BaseProblem, tariff: Tariff) -> Self:
        """A policy for `problem` that ignores the count.

        `tariff` is one price or quota, text such as "00:00=5,07:00=7", or such a mapping. Bands are named as for
        `PolicyClass.from_bands`. Raises `ProblemError` for a band that does not fit the clock, or a value that is not
        among the problem's `action_values`.
        """
        return cls.from_actions(problem, tariff_actions(as_tabular(problem), tariff)[:, None])

    @classmethod
    def uniform(cls, problem: BaseProblem) -> Self:
        """Every action equally likely."""
        count = len(as_tabular(problem).action_values)
        return cls.from_probabilities(problem, np.full(count, 1 / count))

    @property
    def probabilities(self) -> Floats:
        return self._probabilities

    @property
    def shape(self) -> tuple[int, int, int]:
        periods, counts, actions = self.probabilities.shape
        return periods, counts, actions

    @cached_property
    def actions(self) -> Ints:
        """The likeliest action of each [period, count]; of equals, the first."""
        return frozen(np.asarray(self.probabilities.argmax(axis=2)))

    @cached_property
    def is_pure(self) -> bool:
        return bool(np.count_nonzero(self.probabilities) == self.actions.size)

    def pure(self) -> Self:
        """The policy that always takes the likeliest action."""
        return type(self)(one_hot(self.actions, self.shape[2]), model=self.model, action_values=self.action_values)

    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        horizon, columns, _ = self.shape
        # One column serves every count, as in staffing, where the count has no bound.
        periods, counts = read_observations(observations, horizon, ANY_COUNT if columns == 1 else columns - 1).T
        counts = np.minimum(counts, columns - 1)
        if self.is_pure:
            return np.asarray(self.actions[periods, counts])
        cumulative = self.probabilities[periods, counts].cumsum(axis=1)
        draws = np.random.default_rng(rng).random((len(cumulative), 1)) * cumulative[:, -1:]
        return np.asarray((cumulative <= draws).sum(axis=1))

    def save(self, path: PathLike, problem: BaseProblem | None = None) -> None:
        """Write JSON or, for a pure policy and a .csv or .tsv `path`, a table to edit. `problem` adds its times."""
        if not (is_table(path) and self.is_pure):
            return super().save(path)
        if problem is not None:
            self.check(problem := as_tabular(problem))
        model, values = (problem.model, problem.action_values) if problem else (self.model, self.action_values)
        return write_table(path, CountTable(self.actions, self.shape[2], model, values), problem)

    @property
    def _fits_table(self) -> bool:
        return self.is_pure

    def _adapted_to(self, problem: BaseProblem) -> "CountPolicy":
        """A policy that ignores the count fits any capacity, and one by experts fits the states that they group."""
        problem = as_tabular(problem)
        table, states, experts = self.probabilities, problem.policy_shape[1], problem.state_table.experts
        by_experts, blind = table.shape[1] == experts.max() + 1, (table == table[:, :1]).all()
        if table.shape[1] == states or not (by_experts or blind):
            self.check(problem)
            return self
        rows = experts if by_experts else np.zeros_like(experts)
        return type(self)(table[:, rows], model=self.model, action_values=self.action_values)._adapted_to(problem)

    def _with_capacity_of(self, problem: BaseProblem) -> "CountPolicy":
        """For another capacity: counts beyond the table are treated as its last."""
        columns = np.minimum(np.arange(as_tabular(problem).policy_shape[1]), self.shape[1] - 1)
        table = self.probabilities[:, columns]
        return type(self)(table, model=self.model, action_values=self.action_values)._adapted_to(problem)

    def _by_experts(self, problem: TabularProblem) -> Floats:
        """The inverse of `_of_experts`."""
        table = self.probabilities[:, np.unique(problem.state_table.experts, return_index=True)[1]]
        if not np.array_equal(table[:, problem.state_table.experts], self.probabilities):
            raise ProblemError("the policy tells apart states that share an expert")
        return np.ascontiguousarray(table)

    @classmethod
    def _from_table(cls, path: PathLike, problem: BaseProblem | None) -> Self:
        problem = None if problem is None else as_tabular(problem)
        if (bands := read_bands(path, problem)) is not None and problem is not None:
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
    """The probabilities of a pure policy."""
    require_memory(8 * actions.size * count, "the policy")
    probabilities = np.zeros((*actions.shape, count))
    np.put_along_axis(probabilities, actions[..., None], 1.0, axis=-1)
    return probabilities


def _broadcast(array: Any, shape: Sequence[int], field: str) -> Any:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ProblemError(f"shape {array.shape} does not fit the problem's {tuple(shape)}", field) from None
