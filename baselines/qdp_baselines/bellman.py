"""The exact optimum, by backward induction on the full state (paper, Section 5.1.2)."""

import math
from typing import Literal

import qdp_gym as qdp

_SAME_VALUE = 1e-6  # the relative gap within which a policy counts as optimal


@qdp.supports("cycles", "service levels", "targets", needs=["exact chain"], because="it needs a Markov chain")
def bellman(
    problem: qdp.BaseProblem, run: qdp.Run, *, information: Literal["count", "elapsed", "remaining"] = "remaining"
) -> qdp.Solution:
    """The optimal policy of a controller that sees the remaining or the elapsed service times."""
    run.refuse_policy_class()
    chain = qdp.ExactChain(problem, information)
    optimum = chain.optimum()
    notes = caveats(problem, optimum.settled)
    if chain.information != information:
        notes.append(
            "service is geometric, so the policy sees the count alone: "
            "elapsed times would add nothing, and remaining times are not used"
        )
    if optimum.settled and not math.isclose(optimum.value, optimum.upper_bound, rel_tol=_SAME_VALUE):
        notes.append(
            "an observation does not show the order of customers of equal priority, so the policy may not be optimal; "
            f"one that saw the order would earn {optimum.upper_bound:.9g}"
        )
    details = {"information": chain.information, "states": len(chain.counts), "upper_bound": optimum.upper_bound}
    return run.finish(
        optimum.policy, optimum.value, converged=optimum.settled, message="; ".join(notes), details=details
    )


def caveats(problem: qdp.BaseProblem, converged: bool) -> list[str]:
    """Messages on what backward induction ignores in this problem, and on whether it `converged`."""
    notes = []
    if problem.service_levels:
        notes.append("service levels are ignored")
    if problem.targets:
        notes.append("targets are ignored")
    if not converged:
        notes.append("the cycle did not reach a steady state, so the policy may not be optimal, nor its value right")
    return notes
