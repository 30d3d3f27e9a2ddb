"""The most memory that work on a station's QPLEX model takes, with the problem's own tables."""

from typing import NamedTuple

from qdp_gym._support.memory import require_memory
from qdp_gym.families.station.problem import Problem
from qdp_gym.numerics.steady_state import settling_memory

_TABLES = 10  # of [demand row, action, count], at each level


class Held(NamedTuple):
    """How many large arrays there are at once."""

    policies: int  # [period, count, action]
    policies_by_level: int
    courses: int  # [period, count, label]
    courses_by_level: int


ESTIMATING, OPTIMISING, KEEPING_LIMITS = Held(4, 0, 1, 0), Held(12, 1, 0, 6), Held(24, 1, 5, 6)


def require_room(problem: Problem, labels: int, held: Held) -> None:
    """Raise `TooLargeError` if there is none."""
    (periods, counts, actions), levels = problem.policy_shape, len(problem.demand.levels or [1])
    tables = _TABLES * len(problem.tables.reward) * (levels + (levels > 1))
    policies = (held.policies + held.policies_by_level * levels) * periods
    courses = (held.courses + held.courses_by_level * levels + 2 * (problem.cycles > 1)) * (periods + 1)
    settling = settling_memory(levels * counts * labels) if problem.cycles > 1 else 0
    size = 8 * counts * ((tables + policies) * actions + (courses + 8) * (labels + 4)) + settling
    require_memory(size, "QPLEX on this problem")
