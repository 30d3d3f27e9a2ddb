"""The best setting of a network's controls that ignores both the time and the state."""

import itertools
import math
from functools import partial

import numpy as np

import qdp_gym as qdp
from qdp_baselines.network.search import Screening, controls_by_caution
from qdp_baselines.selection import Choice, select

_MOST_TO_ENUMERATE = 256  # combinations of the controls


def best_settings(
    problem: qdp.NetworkProblem, run: qdp.Run, episodes: int, leaders: int, leader_episodes: int
) -> qdp.Solution:
    """The best fixed settings that meet the constraints."""
    screening = screen_settings(problem, run, episodes)

    def describe(choice: Choice) -> dict[str, object]:
        return {"settings": {name: menu[at] for (name, menu), at in zip(problem.menus.items(), choice, strict=True)}}

    return select(problem, run, screening.scores, partial(_policy, problem), describe, leaders, leader_episodes)


def screen_settings(problem: qdp.NetworkProblem, run: qdp.Run, episodes: int) -> Screening:
    """Simulate every combination or, if they are many, climb from the most cautious, the middle and the least."""
    screening = Screening(problem, run, partial(_policy, problem), episodes)
    allowed = run.policy_class and run.policy_class.actions  # a fixed setting is constant over any blocks
    orders = [
        [action for action in order if not allowed or action in allowed] for order in controls_by_caution(problem)
    ]
    if not all(orders):
        raise qdp.ProblemError("some control has none of these actions", "actions")
    if math.prod(map(len, orders)) <= _MOST_TO_ENUMERATE:
        for choice in itertools.product(*orders):
            screening.merit(choice)
    else:
        for share in (0.0, 0.5, 1.0):
            start = tuple(order[round(share * (len(order) - 1))] for order in orders)
            screening.climb(start, lambda control, _: orders[control])
    return screening


def _policy(problem: qdp.NetworkProblem, choice: Choice) -> qdp.ControlTablePolicy:
    return qdp.ControlTablePolicy.from_actions(problem, np.array(choice, dtype=np.int64).reshape(1, -1, 1))
