"""The best static policy: one action, in every period and state."""

from functools import singledispatch
from typing import Any

import qdp_gym as qdp
from qdp_baselines.actions import by_caution
from qdp_baselines.exhaustive import search
from qdp_baselines.network.fixed import best_settings
from qdp_baselines.selection import Episodes
from qdp_baselines.staffing.constant import fewest_constant

_LEADERS = 3  # the best actions of the screening, which are simulated again
_LEADER_EPISODES = 100_000  # by default. A large network has as many as `evaluate` gives it
_SCREENING_SHARE = 10  # those episodes, over the episodes of the screening


@qdp.supports(
    "station",
    "own model",
    "staffing",
    "network",
    "cycles",
    "levels",
    "service levels",
    "targets",
    "distribution rewards",
)
def best_fixed(
    problem: qdp.BaseProblem, run: qdp.Run, *, episodes: Episodes | None = None, leader_episodes: Episodes | None = None
) -> qdp.Solution:
    """The best single action that meets the constraints, by simulation."""
    usual = problem.workload.default_episodes if isinstance(problem, qdp.NetworkProblem) else _LEADER_EPISODES
    return _best(problem, run, episodes or usual // _SCREENING_SHARE, leader_episodes or usual)


@singledispatch
def _best(problem: Any, run: qdp.Run, episodes: int, leader_episodes: int) -> qdp.Solution:
    one_block = qdp.PolicyClass(count_blocks=[0], period_blocks=[0], actions=by_caution(problem, run.policy_class))
    return search(problem, run, one_block, episodes, _LEADERS, leader_episodes)


@_best.register
def _fewest_servers(problem: qdp.StaffingProblem, run: qdp.Run, episodes: int, leader_episodes: int) -> qdp.Solution:
    return fewest_constant(problem, run, episodes)  # there are too many actions to try each


@_best.register
def _best_settings(problem: qdp.NetworkProblem, run: qdp.Run, episodes: int, leader_episodes: int) -> qdp.Solution:
    return best_settings(problem, run, episodes, _LEADERS, leader_episodes)
