"""Estimates of the work that an exact evaluation takes."""

from qdp_gym.exact.scoring import dynamics_for
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem

TYPICAL_CYCLES_TO_CONVERGE = 30  # how many cycles it usually takes to reach the periodic steady state


def chain_work(problem: BaseProblem, information: Information) -> int:
    """Return states times periods, over all levels of demand, for the smallest chain that shows this information.

    The work of building the chain is added, in the same unit.
    """
    cycles = TYPICAL_CYCLES_TO_CONVERGE if problem.cycles > 1 else 1
    dynamics = dynamics_for(problem, information)
    return dynamics.size * problem.horizon * cycles * len(problem.demand_levels[0]) + dynamics.building_work
