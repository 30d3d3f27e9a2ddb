"""Plan as if durations were geometric with the same mean (paper, Section 5.3.3).

The count is then a Markov chain, and Bellman's equations give its optimum. Service levels make the objective nonlinear
in the distribution of the count, so with them the plan comes from penalised Q-ascent, as in the paper.
"""

from typing import Annotated

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

import qdp_gym as qdp
from qdp_baselines.bellman import caveats


@qdp.supports("cycles", "service levels", needs=["exact chain", "memoryless model"], because="it needs a Markov chain")
def memoryless(
    problem: qdp.Problem | qdp.QplexModel,
    run: qdp.Run,
    *,
    learning_rate: PositiveFloat = 1.0,
    penalty: NonNegativeFloat = 100.0,
    exponent: Annotated[float, Field(ge=1)] = 1.0,
    max_iterations: NonNegativeInt = 5000,
) -> qdp.Solution:
    """The best count policy if service were geometric. The options apply only where there are service levels."""
    run.refuse_policy_class()
    geometric, mean = problem.memoryless(), problem.mean_duration
    assumption = f"the value assumes geometric service of mean {mean:.4g}"
    if not problem.service_levels:
        policy, value, _, converged = qdp.ExactChain(geometric, "count").optimum()
        message = "; ".join([assumption, *caveats(problem, converged)])
        return run.finish(policy, value, converged=converged, message=message)

    ascent = qdp.solve(
        geometric,
        "q-ascent",
        learning_rate=learning_rate,
        penalty=penalty,
        exponent=exponent,
        max_iterations=max_iterations,
        callback=lambda iterate: run.record(iterate.value, lambda: iterate.policy),
        progress=False,
    )
    message = "; ".join(filter(None, [assumption, ascent.message]))
    return run.finish(ascent.policy, ascent.value, converged=ascent.converged, message=message)
