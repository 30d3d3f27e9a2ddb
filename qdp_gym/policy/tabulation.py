"""Building the table of a policy by asking it for its action on every observation."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.policy.actions import actions_in
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import as_tabular, has_masks, state_observations


def deterministic_actions(problem: BaseProblem, policy: Policy, batches: Iterable[NDArray[np.float32]]) -> Ints:
    """The policy's action for every observation in the `batches`, in one array: [N], or [N, control].

    A user's policy is asked twice, and is refused with a `ProblemError` if its answers differ.
    """
    if not callable(getattr(policy, "act", None)):
        raise ProblemError(f"expected an object with an act method, got {policy!r:.60}", "policy")
    rng = np.random.default_rng(0)
    space = problem.action_space
    answers = []
    for observations in batches:
        actions = actions_in(space, policy.act(observations.copy(), rng)).copy()
        if actions.shape != (len(observations), *(space.shape or ())):
            raise ProblemError(f"expected one action for each of {len(observations)} observations, got {actions.shape}")
        if not isinstance(policy, StoredPolicy) and not np.array_equal(actions, policy.act(observations, rng)):
            raise ProblemError(
                "the policy acts at random, and its probabilities cannot be seen; "
                "evaluate it by simulation, or give it as a CountPolicy, or for a network a ControlTablePolicy"
            )
        if has_masks(problem):
            problem.check_actions(problem.state_numbers(observations), actions)
        answers.append(actions)
    return np.concatenate(answers)


def tabulated(problem: BaseProblem, policy: Policy) -> CountPolicy:
    """The table of a policy that sees only [t, z]."""
    problem = as_tabular(problem)
    if isinstance(policy, CountPolicy):
        return policy
    cells = problem.policy_shape[:2]
    by_period = (state_observations(problem, period) for period in range(cells[0]))
    return CountPolicy.from_actions(problem, deterministic_actions(problem, policy, by_period).reshape(cells))
