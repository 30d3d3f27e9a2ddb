"""How much work an exact figure would be."""

from qdp_gym.exact.scoring import dynamics_for
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem

TYPICAL_CYCLES_TO_CONVERGE = 30  # of a repeating cycle, roughly


def chain_work(problem: BaseProblem, information: Information) -> int:
    """States times periods, in a pass over the smallest chain that shows this information, at every level of demand."""
    turns = TYPICAL_CYCLES_TO_CONVERGE if problem.cycles > 1 else 1
    return dynamics_for(problem, information).size * problem.horizon * turns * len(problem.demand_levels[0])
