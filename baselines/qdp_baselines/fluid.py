"""The optimum of a queue in which every flow equals its mean, as a policy."""

import numpy as np

import qdp_gym as qdp
from qdp_baselines.actions import by_caution


@qdp.supports(
    "cycles",
    "levels",
    "service levels",
    "targets",
    needs=["fluid model"],
    because="its flows are those of prices and quotas",
)
def fluid(problem: qdp.Problem, run: qdp.Run) -> qdp.Solution:
    """The best plan if every flow were its mean: one action per period, whatever the count."""
    run.refuse_policy_class()
    plan, preference = qdp.fluid_plan(problem), np.array(by_caution(problem))
    nearest = preference[np.abs(plan.demand[:, preference] - plan.admitted[:, None]).argmin(axis=1)]
    remarks = {
        "service levels bound only the mean count": problem.service_levels,
        "targets are ignored": problem.targets,
    }
    return run.finish(
        qdp.CountPolicy.from_actions(problem, nearest[:, None]),
        plan.value,
        message="; ".join(filter(remarks.get, remarks)),
        details={"admitted": plan.admitted.tolist(), "counts": plan.counts.tolist()},
    )
