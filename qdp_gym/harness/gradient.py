"""The gradient of a count policy's value."""

from typing import Any, Literal

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import unknown
from qdp_gym.harness.adapters import as_count_policy
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.solver.penalised import QueueModel


def policy_gradient(problem: ProblemLike, policy: Any, by: Literal["qplex", "exact"] = "qplex") -> Floats:
    """Compute the gradient of a count policy's value with respect to its action probabilities.

    The entry [t, z, a] is P(count = z at t) * Q(t, z, a), with Q centred over the actions a. For a repeating problem,
    the value is that of one cycle in the periodic steady state.

    The value is not differentiable where a change gives probability to a count that had none, so check the gradient at
    strictly positive policies.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        policy: A policy that sees only the period and the count, in any form that `evaluate` takes.
        by: "qplex" for the gradient of the QPLEX approximation, or "exact" for that of the exact Markov chain.

    Returns:
        An array [period, count, action]. Where states share an expert, the second axis is the expert.

    Raises:
        ProblemError: The policy sees more than the count or does not fit, or the problem does not allow `by`.
        TooLargeError: The work would exceed the memory limit.
    """
    problem = as_tabular(as_problem(problem))
    policy = as_count_policy(policy, problem, "the policy gradient")
    if by == "qplex":
        model = QueueModel(problem)
        forward = model.forward(policy._by_experts(problem))
        q = model.backward(forward)
        return np.asarray(forward.mass[..., None] * (q - q.mean(axis=2, keepdims=True)))
    if by == "exact":
        from qdp_gym.exact.scoring import exact_policy_gradient

        return problem.state_table.sum_by_expert(exact_policy_gradient(problem, policy))
    raise unknown("way to differentiate", by, ("qplex", "exact"))
