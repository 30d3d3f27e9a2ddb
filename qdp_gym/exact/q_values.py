"""The exact Q-values of a policy that dynamic programming found. They are computed when they are first asked for."""

import copy
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.exact.recursions import PolicyValues
from qdp_gym.policy.base import InformedPolicy, StoredPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import has_masks

_Policy = TypeVar("_Policy", bound=StoredPolicy)


class _Table(InformedPolicy, Protocol):
    def _cells(self, observations: ArrayLike) -> tuple[Ints, Ints]:
        """Validate observations, and return the period and the row of the table for each."""


def with_q_values(policy: _Policy, problem: BaseProblem) -> _Policy:
    """A copy of a table of actions that has its exact Q-values on `problem`; or itself, if it has some already."""
    if policy._exact_q_values is None:
        policy = copy.copy(policy)
        policy._exact_q_values = _ExactQValues(problem)
    return policy


class _ExactQValues:
    """Where several states share an observation, its Q-values are their means, given how often the policy visits each.

    In a repeating problem they are relative values, which are defined up to a constant.
    """

    def __init__(self, problem: BaseProblem) -> None:
        self._problem = problem
        self._solved: PolicyValues | None = None

    def __call__(self, policy: _Table, observations: NDArray[Any]) -> Floats:
        periods, wanted = policy._cells(observations)
        self._solved = self._solved or self._solve(policy)
        recursions, rows, next_values, weights = self._solved
        q = np.empty((len(wanted), recursions.action_count))
        for period in np.unique(periods).tolist():
            among = periods == period
            states = np.flatnonzero(np.isin(rows, wanted[among]))
            by_state = recursions.q_values(recursions.scored[period], next_values[period])[states]
            sums = np.column_stack([np.bincount(rows[states], weights[period][states] * each) for each in by_state.T])
            q[among] = sums[wanted[among]] / np.bincount(rows[states], weights[period][states])[wanted[among], None]
        if has_masks(self._problem):
            q[~self._problem.allowed_actions[self._problem.state_numbers(observations)]] = -np.inf
        return q

    def _solve(self, policy: _Table) -> PolicyValues:
        from qdp_gym.exact.scoring import exact_policy_values  # the chain itself imports this module

        return exact_policy_values(self._problem, policy)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solved": None}
