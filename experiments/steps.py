"""The units that several studies share. A pure count policy travels as its `actions` [period][count]."""

from typing import Any, Literal

import qdp_gym as qdp

Actions = list[list[int]]

ASCENT = {"learning_rate": 1.0, "max_iterations": 100_000}  # so many that the stopping rule always ends the run


def solve(problem: qdp.Problem, method: str, **options: Any) -> dict[str, Any]:
    """A method's count policy, its own estimate of the value, and how it got there."""
    solution = qdp.solve(problem, method, workers=1, progress=False, **options)
    return {
        "actions": solution.policy.actions.tolist(),
        "value": solution.value,
        "iterations": solution.iterations,
        "converged": solution.converged,
        "history": solution.history,
    }


def score(
    problem: qdp.Problem, by: Literal["simulation", "qplex", "exact"], actions: Actions, **options: Any
) -> dict[str, Any]:
    policy = qdp.CountPolicy.from_actions(problem, actions)
    return summary(qdp.evaluate(problem, policy, by, workers=1, progress=False, **options))


def summary(result: qdp.Evaluation) -> dict[str, Any]:
    figures: dict[str, Any] = {"value": result.value, "standard_error": result.standard_error}
    for level in result.service_levels:
        figures |= {"probabilities": level.probabilities.tolist(), "verdict": level.verdict}
    return figures
