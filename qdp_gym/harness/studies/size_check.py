"""Checking the answer of `size` against the log that the problem was fitted from."""

from typing import Any

from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.harness.adapters import as_policy
from qdp_gym.harness.studies.variants import carried_over
from qdp_gym.policy.schedule import open_loop_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.varying import varied


def at_size(problem: BaseProblem, policy: Any, key: str, size: int) -> tuple[BaseProblem, Any]:
    """The problem and its policy, if it has one, with another number of servers or waiting places."""
    size = require_whole(key, size, 0)
    if key in problem.menus:
        if policy is not None:
            raise ProblemError(f"here the {key} are the policy; give one or the other", key)
        return problem, open_loop_policy(problem, size)
    resized = varied(problem, key, size)
    return resized, None if policy is None else carried_over(as_policy(policy, problem), resized)
