"""`fluid_plan`: the optimum of a problem in which every flow equals its mean."""

from typing import cast

from qdp_gym.problem.features import require_support, required, supports
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.results.fluid import FluidPlan


@supports("cycles", "levels", "service levels", "targets", needs=["fluid model"])
def fluid_plan(problem: ProblemLike) -> FluidPlan:
    """Find the best plan for a station or a network if every flow were its mean, at the mean level of demand.

    Arrivals that no control can refuse take room first, and a service level bounds the mean count. A station's targets
    are ignored, and a network's bound the mean flows.

    Args:
        problem: A pricing, admission or network problem, its name, or its file.

    Returns:
        The plan's value and flows.

    Raises:
        TooLargeError: The programme has over two million coefficients.
        InfeasibleError: No plan keeps the means within the constraints.
    """
    problem = as_problem(problem)
    require_support(fluid_plan, "the fluid programme", problem)
    return cast(FluidPlan, required(problem.engines.fluid_plan, problem, "fluid model")(problem))
