"""The best static policy: one action, in every period and state."""

from functools import singledispatch

import qdp_gym as qdp
from qdp_baselines.actions import by_caution
from qdp_baselines.exhaustive import Episodes, search
from qdp_baselines.staffing.constant import fewest_constant

_LEADERS = 3  # the best actions of the screening, which are simulated again


@qdp.supports("cycles", "levels", "service levels", "targets", "distribution rewards", needs=["table of actions"])
def best_fixed(
    problem: qdp.TabularProblem, run: qdp.Run, *, episodes: Episodes = 10_000, leader_episodes: Episodes = 100_000
) -> qdp.Solution:
    """The best single action that meets the constraints, by simulation."""
    return _best(problem, run, episodes, leader_episodes)


@singledispatch
def _best(problem: qdp.TabularProblem, run: qdp.Run, episodes: int, leader_episodes: int) -> qdp.Solution:
    one_block = qdp.PolicyClass(count_blocks=[0], period_blocks=[0], actions=by_caution(problem, run.policy_class))
    return search(problem, run, one_block, episodes, _LEADERS, leader_episodes)


@_best.register
def _fewest_servers(problem: qdp.StaffingProblem, run: qdp.Run, episodes: int, leader_episodes: int) -> qdp.Solution:
    return fewest_constant(problem, run, episodes)  # there are too many actions to try each
