"""The optimum of a queue in which every flow equals its mean, as a policy."""

import numpy as np
from numpy.typing import NDArray

import qdp_gym as qdp
from qdp_baselines.actions import by_caution
from qdp_baselines.network.search import controls_by_caution


@qdp.supports(
    "cycles",
    "levels",
    "service levels",
    "targets",
    needs=["fluid model"],
    because="its flows are those of prices and quotas",
)
def fluid(problem: qdp.Problem | qdp.NetworkProblem, run: qdp.Run) -> qdp.Solution:
    """The best plan if every flow were its mean: one action per period, whatever the count."""
    run.refuse_policy_class()
    plan = qdp.fluid_plan(problem)
    policy: qdp.Policy
    if isinstance(problem, qdp.NetworkProblem):
        orders = enumerate(controls_by_caution(problem))
        actions = [_nearest(plan.demand[:, control], plan.admitted[:, control], order) for control, order in orders]
        table = np.array(actions, dtype=np.int64).reshape(-1, problem.horizon, 1).swapaxes(0, 1)
        policy, on_targets = qdp.ControlTablePolicy.from_actions(problem, table), "targets bound only the mean flows"
    else:
        nearest = _nearest(plan.demand, plan.admitted, by_caution(problem))
        policy, on_targets = qdp.CountPolicy.from_actions(problem, nearest[:, None]), "targets are ignored"
    remarks = {"service levels bound only the mean count": problem.service_levels, on_targets: problem.targets}
    return run.finish(
        policy,
        plan.value,
        message="; ".join(filter(remarks.get, remarks)),
        details={"admitted": plan.admitted.tolist(), "counts": plan.counts.tolist()},
    )


def _nearest(demand: NDArray[np.float64], admitted: NDArray[np.float64], preference: list[int]) -> NDArray[np.int64]:
    """[period]: the action whose `demand` is nearest to what the plan admits, or the most cautious of those."""
    return np.asarray(np.take(preference, np.abs(demand[:, preference] - admitted[:, None]).argmin(axis=1)))
