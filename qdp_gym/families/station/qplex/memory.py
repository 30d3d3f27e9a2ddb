"""Estimates of the peak memory of QPLEX on a station, including the problem's own tables."""

from typing import NamedTuple

from qdp_gym._support.memory import require_memory
from qdp_gym.families.station.problem import Problem
from qdp_gym.numerics.steady_state import steady_state_memory

_TABLES = 10  # the number of arrays [demand row, action, count] at each level


class ArrayCounts(NamedTuple):
    """How many large arrays a task holds at once, in all and for each level of demand."""

    policies: int  # [period, count, action]
    policies_by_level: int
    trajectories: int  # [period, count, label]
    trajectories_by_level: int


ESTIMATING = ArrayCounts(policies=4, policies_by_level=0, trajectories=1, trajectories_by_level=0)
OPTIMISING = ArrayCounts(policies=12, policies_by_level=1, trajectories=0, trajectories_by_level=6)
OPTIMISING_WITH_CONSTRAINTS = ArrayCounts(policies=24, policies_by_level=1, trajectories=5, trajectories_by_level=6)


def require_room(problem: Problem, labels: int, held: ArrayCounts) -> None:
    """Raise `TooLargeError` if a task that holds these arrays would not fit in memory."""
    periods, counts, actions = problem.policy_shape
    levels = len(problem.demand.levels or [1])
    tables = _TABLES * len(problem.tables.reward) * (levels + (levels > 1))
    policies = (held.policies + held.policies_by_level * levels) * periods
    trajectories = (held.trajectories + held.trajectories_by_level * levels + 2 * (problem.cycles > 1)) * (periods + 1)
    iteration_memory = steady_state_memory(levels * counts * labels) if problem.cycles > 1 else 0
    size = 8 * counts * ((tables + policies) * actions + (trajectories + 8) * (labels + 4)) + iteration_memory
    require_memory(size, "QPLEX on this problem")
