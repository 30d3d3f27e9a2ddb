"""Exhaustive search over a small policy class, by two-stage ranking and selection (paper, Section 5.3.2).

A *choice* is a policy of the class: an action for each [period block, count block]. All choices are screened with
common random numbers. The *leaders*, the best of those not shown to violate a constraint, are then simulated again
on more episodes, and fresh ones.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PositiveInt

import qdp_gym as qdp
from qdp_baselines.actions import by_caution

Episodes = Annotated[int, Field(ge=2)]
Choice = tuple[int, ...]

_DEFAULT_ACTIONS = 6  # in the default policy class
_EPISODES_PER_TASK = 200_000  # of screening, for one thread or worker
_ROUNDS_TO_SEEK_A_VERDICT = 5  # groups of leaders, after which an undecided one is accepted


class _Score(NamedTuple):
    choice: Choice
    value: float
    standard_error: float
    worst_probability: float | None
    verdict: str | None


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
    ranking = sorted((score for score in screened if score.verdict != "violated"), key=lambda score: -score.value)

    evaluate = partial(
        qdp.evaluate,
        problem,
        episodes=leader_episodes,
        seed=qdp.derive_seed(run.seed, "leaders"),
        workers=run.workers,
        executor=run.executor,
        progress=run.progress,
    )
    finalists: dict[Choice, qdp.Evaluation] = {}
    for done, group in enumerate(_groups([score.choice for score in ranking], leaders), 1):
        results = {choice: evaluate(_policy(problem, policy_class, choice)) for choice in group}
        run.episodes += len(group) * leader_episodes
        finalists |= {choice: result for choice, result in results.items() if _seems_feasible(result)}
        decided = any(result.verdict != "undecided" for result in finalists.values())
        if decided or (finalists and done >= _ROUNDS_TO_SEEK_A_VERDICT):
            break
    if not finalists:
        raise qdp.InfeasibleError(f"none of the {len(screened):,} policies that were tried meets the service levels")

    order = sorted(finalists, key=lambda choice: (finalists[choice].verdict == "undecided", -finalists[choice].value))
    policy, best = _policy(problem, policy_class, order[0]), finalists[order[0]]
    run.record(best.value, lambda: policy)
    blocks = policy_class.blocks(problem.policy_shape)

    def row(score: _Score) -> dict[str, Any]:
        actions = np.take(problem.action_values, score.choice).reshape(blocks.shape[:2])
        return {"action_values": actions.tolist()} | dict(zip(score._fields[1:], score[1:], strict=True))

    return run.finish(
        policy,
        best.value,
        message="the service levels are undecided; raise leader_episodes" if best.verdict == "undecided" else "",
        verification=best if best.verdict else None,
        details={
            "policies": len(screened),
            "period_blocks": blocks.period_starts.tolist(),
            "period_groups": blocks.period_block.tolist(),
            "count_blocks": blocks.count_starts.tolist(),
            "ranking": [row(score) for score in ranking],
            "leaders": [row(_score(choice, finalists[choice])) for choice in order],
        },
    )


def _screen(problem: qdp.TabularProblem, run: qdp.Run, policy_class: qdp.PolicyClass, episodes: int) -> list[_Score]:
    """Cautious actions come first, so that they win the ties of blocks that are never reached."""
    periods, counts, _ = policy_class.blocks(problem.policy_shape).shape
    choices = list(itertools.product(by_caution(problem, policy_class), repeat=periods * counts))
    task = partial(_simulate, problem, policy_class, episodes, qdp.derive_seed(run.seed, "screening"))
    scores: list[_Score] = []
    best: _Score | None = None
    groups = list(_groups(choices, max(1, _EPISODES_PER_TASK // episodes)))  # Dask cannot map an iterator
    pool = ThreadPoolExecutor(run.workers)
    try:
        for group in (run.executor or pool).map(task, groups):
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
) -> list[_Score]:
    evaluate = partial(qdp.evaluate, problem, episodes=episodes, seed=seed, workers=1, progress=False)
    return [_score(choice, evaluate(_policy(problem, policy_class, choice))) for choice in choices]


def _score(choice: Choice, result: qdp.Evaluation) -> _Score:
    worst = max(result.service_levels, key=lambda level: (level.probabilities - level.limits).max(), default=None)
    return _Score(
        choice, result.value, result.standard_error, worst.worst_probability if worst else None, result.verdict
    )


def _policy(problem: qdp.TabularProblem, policy_class: qdp.PolicyClass, choice: Choice) -> qdp.CountPolicy:
    blocks = policy_class.blocks(problem.policy_shape)
    chosen = np.reshape(choice, (*blocks.shape[:2], 1)) == blocks.actions
    return qdp.CountPolicy.from_probabilities(problem, blocks.expand(chosen.astype(float)))


def _seems_feasible(result: qdp.Evaluation) -> bool:
    """Whether every estimate is on the right side of its limit, whatever the confidence bounds say."""
    excesses = [level.probabilities - level.limits for level in result.service_levels]
    for target in result.targets:
        excesses.append(target.limit - target.values if target.measure == "answered" else target.values - target.limit)
    return all((excess <= 0).all() for excess in excesses)


def _groups(choices: Sequence[Choice], size: int) -> Iterator[Sequence[Choice]]:
    return (choices[first : first + size] for first in range(0, len(choices), size))
