"""Plan as if durations were geometric with the same mean (paper, Section 5.3.3).

The count is then a Markov chain, and Bellman's equations give its optimum. Service levels make the objective nonlinear
in the distribution of the count, so with them the plan comes from penalised Q-ascent, as in the paper. A network
whose counts have no chain of a workable size, or that has constraints, is planned by `qdp` under the same assumption.
"""

from contextlib import suppress
from typing import Annotated

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

import qdp_gym as qdp
from qdp_baselines.bellman import caveats


@qdp.supports(
    "cycles",
    "service levels",
    needs=["exact chain", "memoryless model"],
    because=dict.fromkeys(["exact chain", "levels"], "it needs a Markov chain"),
)
def memoryless(
    problem: qdp.Problem | qdp.QplexModel | qdp.NetworkProblem,
    run: qdp.Run,
    *,
    learning_rate: PositiveFloat = 1.0,
    penalty: NonNegativeFloat = 100.0,
    exponent: Annotated[float, Field(ge=1)] = 1.0,
    max_iterations: NonNegativeInt = 5000,
) -> qdp.Solution:
    """The best count policy if service were geometric. The options apply only where there are service levels."""
    run.refuse_policy_class()
    if isinstance(problem, qdp.NetworkProblem):
        return _for_network(problem, run)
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


def _for_network(problem: qdp.NetworkProblem, run: qdp.Run) -> qdp.Solution:
    memoryless, assumption = problem.memoryless(), "the value assumes memoryless services"
    if problem.time == "discrete" and not problem.service_levels:
        with suppress(qdp.TooLargeError):
            policy, value, _, converged = qdp.ExactChain(memoryless, "count").optimum()
            message = "; ".join([assumption, *caveats(problem, converged)])
            return run.finish(policy, value, converged=converged, message=message)
    found = qdp.solve(memoryless, "qdp", seed=run.seed, workers=run.workers, executor=run.executor, progress=False)
    run.episodes = found.episodes
    message = "; ".join(filter(None, [assumption, found.message]))
    return run.finish(found.policy, found.value, converged=found.converged, message=message)
