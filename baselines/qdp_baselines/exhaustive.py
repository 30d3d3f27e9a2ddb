"""Exhaustive search over a small policy class, by two-stage ranking and selection (paper, Section 5.3.2).

A choice is a policy of the class: an action for each [period block, count block].
"""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from pydantic import PositiveInt

import qdp_gym as qdp
from qdp_baselines.actions import by_caution
from qdp_baselines.selection import Choice, Episodes, Score, groups, select

_DEFAULT_ACTIONS = 6  # in the default policy class
_EPISODES_PER_TASK = 200_000  # of screening, for one thread or worker


@qdp.supports("cycles", "levels", "service levels", "targets", needs=["table of states"])
def exhaustive(
    problem: qdp.TabularProblem,
    run: qdp.Run,
    *,
    episodes: Episodes = 4000,
    leaders: PositiveInt = 10,
    leader_episodes: Episodes = 200_000,
    max_policies: PositiveInt = 100_000,
) -> qdp.Solution:
    """Simulate every policy of a class (by default four count blocks and six actions), and take the best."""
    policy_class = run.policy_class or _default_class(problem)
    periods, counts, actions = policy_class.blocks(problem.policy_shape).shape
    if periods * counts * math.log(actions) > math.log(max_policies) + 1e-12:
        raise qdp.TooLargeError(
            f"{actions} actions in {periods} period blocks and {counts} count blocks make {actions}^{periods * counts} "
            f"policies, over max_policies = {max_policies:,}; use fewer (period_blocks=[0] joins all periods)"
        )
    return search(problem, run, policy_class, episodes, leaders, leader_episodes)


def _default_class(problem: qdp.TabularProblem) -> qdp.PolicyClass:
    """The most cautious action and five more, evenly spread.

    The blocks end at half the servers, three quarters, and all of them (or, with no buffer, seven eighths).
    """
    last, busy = problem.policy_shape[1] - 1, problem.most_in_service
    ends = (busy // 2, 3 * busy // 4, busy if busy < last else 7 * last // 8)
    safest, *others = by_caution(problem)
    spread = min(len(others), _DEFAULT_ACTIONS - 1)
    return qdp.PolicyClass(
        count_blocks=sorted({0, *(end + 1 for end in ends if end < last)}),
        period_blocks=[0],
        actions=[safest, *(others[::-1][(2 * k + 1) * len(others) // (2 * spread)] for k in range(spread))],
    )


def search(
    problem: qdp.TabularProblem,
    run: qdp.Run,
    policy_class: qdp.PolicyClass,
    episodes: int,
    leaders: int,
    leader_episodes: int,
) -> qdp.Solution:
    """The best policy of the class. One whose service levels are met is preferred to one that is undecided."""
    screened = _screen(problem, run, policy_class, episodes)
    blocks, values = policy_class.blocks(problem.policy_shape), problem.action_values

    def describe(choice: Choice) -> dict[str, Any]:
        rows = np.reshape(choice, blocks.shape[:2]).tolist()
        return {"action_values": [[values[action] for action in row] for row in rows]}

    return select(
        problem,
        run,
        screened,
        partial(_policy, problem, policy_class),
        describe,
        leaders,
        leader_episodes,
        period_blocks=blocks.period_starts.tolist(),
        period_groups=blocks.period_block.tolist(),
        count_blocks=blocks.count_starts.tolist(),
    )


def _screen(problem: qdp.TabularProblem, run: qdp.Run, policy_class: qdp.PolicyClass, episodes: int) -> list[Score]:
    """Cautious actions come first, so that they win the ties of blocks that are never reached."""
    periods, counts, _ = policy_class.blocks(problem.policy_shape).shape
    choices = list(itertools.product(by_caution(problem, policy_class), repeat=periods * counts))
    task = partial(_simulate, problem, policy_class, episodes, qdp.derive_seed(run.seed, "screening"))
    scores: list[Score] = []
    best: Score | None = None
    tasks = list(groups(choices, max(1, _EPISODES_PER_TASK // episodes)))  # Dask cannot map an iterator
    pool = ThreadPoolExecutor(run.workers)
    try:
        for group in (run.executor or pool).map(task, tasks):
            scores += group
            run.episodes += len(group) * episodes
            candidates = (score for score in (best, *group) if score and score.verdict != "violated")
            if best := max(candidates, key=lambda score: score.value, default=None):
                run.record(best.value, partial(_policy, problem, policy_class, best.choice))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return scores


def _simulate(
    problem: qdp.TabularProblem, policy_class: qdp.PolicyClass, episodes: int, seed: int, choices: Sequence[Choice]
) -> list[Score]:
    evaluate = partial(qdp.evaluate, problem, episodes=episodes, seed=seed, workers=1, progress=False)
    return [Score.of(choice, evaluate(_policy(problem, policy_class, choice))) for choice in choices]


def _policy(problem: qdp.TabularProblem, policy_class: qdp.PolicyClass, choice: Choice) -> qdp.CountPolicy:
    blocks = policy_class.blocks(problem.policy_shape, problem.allowed_actions)
    chosen = np.reshape(choice, (*blocks.shape[:2], 1)) == blocks.actions
    return qdp.CountPolicy.from_probabilities(problem, blocks.expand(chosen.astype(float)))
