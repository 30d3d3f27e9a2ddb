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
    """P(count = z at t) * Q(t, z, a), centred over a: the value's gradient in the probabilities [t, z, a].

    `policy` is a count policy for `problem`, and `by` is "qplex" or "exact"; anything else raises `ProblemError`. Where
    states share an expert, z is the expert. For a repeating cycle, the value is that of a turn in the long run.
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
