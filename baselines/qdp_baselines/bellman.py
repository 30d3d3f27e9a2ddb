"""The exact optimum, by backward induction on the full state (paper, Section 5.1.2)."""

from typing import Literal

import qdp_gym as qdp


@qdp.supports("cycles", "service levels", "targets", needs=["exact chain"], because="it needs a Markov chain")
def bellman(
    problem: qdp.TabularProblem, run: qdp.Run, *, information: Literal["count", "elapsed", "remaining"] = "remaining"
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
    details = {"information": chain.information, "states": len(chain.counts), "upper_bound": optimum.upper_bound}
    return run.finish(
        optimum.policy, optimum.value, converged=optimum.settled, message="; ".join(notes), details=details
    )


def caveats(problem: qdp.TabularProblem, converged: bool) -> list[str]:
    """Messages on what backward induction ignores in this problem, and on whether it `converged`."""
    notes = []
    if problem.service_levels:
        notes.append("service levels are ignored")
    if problem.targets:
        notes.append("targets are ignored")
    if not converged:
        notes.append("the cycle did not reach a steady state, so the policy may not be optimal, nor its value right")
    return notes
