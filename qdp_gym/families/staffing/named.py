"""The staffing problems that have names."""

from pathlib import Path

from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import as_problem


def call_centre() -> BaseProblem:
    """The problem named call-centre."""
    return as_problem(Path(__file__).parent / "data" / "call_centre.toml")
