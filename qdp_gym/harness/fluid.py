"""`fluid_plan`: the optimum of a problem in which every flow equals its mean."""

from typing import cast

from qdp_gym.problem.features import require_support, required, supports
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.results.fluid import FluidPlan


@supports("cycles", "levels", "service levels", "targets", needs=["fluid model"])
def fluid_plan(problem: ProblemLike) -> FluidPlan:
    """Find the optimal plan of the fluid model of a station or a network.

    The fluid model replaces every random flow by its mean, at the mean level of demand, and is solved as a linear
    program. Arrivals that no control can refuse take room first, and a service level bounds the mean count. A station's
    targets are ignored, and a network's bound the mean flows.

    Args:
        problem: A pricing, admission or network problem, its name, or its file.

    Returns:
        A `FluidPlan`, with the plan's value and flows.

    Raises:
        TooLargeError: The linear program has over two million coefficients.
        InfeasibleError: No plan keeps the means within the constraints.
        ProblemError: The problem is not valid, or has no fluid model.
    """
    problem = as_problem(problem)
    require_support(fluid_plan, "the fluid program", problem)
    return cast(FluidPlan, required(problem.engines.fluid_plan, problem, "fluid model")(problem))
