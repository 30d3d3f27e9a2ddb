"""The same number of servers all day."""

from bisect import bisect_left

import qdp_gym as qdp
from qdp_baselines.staffing.erlang import covered

_CUSTOMERS = 5e6  # the most in the simulation of one staffing level


def fewest_constant(problem: qdp.StaffingProblem, run: qdp.Run, episodes: int) -> qdp.Solution:
    """By bisection, the fewest whose targets a simulation of up to `episodes` shows to be met."""
    episodes = min(episodes, max(int(_CUSTOMERS / (problem.arrivals.sum() + 1)), 500))

    def is_enough(servers: int) -> bool:
        run.episodes += episodes
        plan = qdp.StaffingPlan([servers] * problem.horizon)
        result = qdp.evaluate(problem, plan, episodes=episodes, seed=run.seed, workers=run.workers, progress=False)
        return result.verdict in ("met", None)

    return covered(
        problem, run, [bisect_left(range(len(problem.action_values) - 1), True, 1, key=is_enough)] * problem.horizon
    )
