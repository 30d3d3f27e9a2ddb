"""Two-stage ranking and selection among simulated policies (paper, Section 5.3.2).

A *choice* stands for one policy of a search. Choices are screened with common random numbers. The *leaders*, the best
of those not shown to violate a constraint, are then simulated again on more episodes, and fresh ones.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple

from pydantic import Field

import qdp_gym as qdp

Episodes = Annotated[int, Field(ge=2)]
Choice = tuple[Any, ...]

_ROUNDS_TO_SEEK_A_VERDICT = 5  # groups of leaders, after which an undecided one is accepted


class Score(NamedTuple):
    """How a choice did in one simulation."""

    choice: Choice
    value: float
    standard_error: float
    worst_probability: float | None
    verdict: str | None

    @classmethod
    def of(cls, choice: Choice, result: qdp.Evaluation) -> "Score":
        """The score of this `result`."""
        worst = max(result.service_levels, key=lambda level: (level.probabilities - level.limits).max(), default=None)
        probability = worst.worst_probability if worst else None
        return cls(choice, result.value, result.standard_error, probability, result.verdict)


def select(
    problem: qdp.BaseProblem,
    run: qdp.Run,
    screened: Sequence[Score],
    policy_of: Callable[[Choice], Any],
    describe: Callable[[Choice], dict[str, Any]],
    leaders: int,
    leader_episodes: int,
    **details: Any,
) -> qdp.Solution:
    """The best of the `screened` choices. One whose constraints are met is preferred to one that is undecided."""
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
    for done, group in enumerate(groups([score.choice for score in ranking], leaders), 1):
        results = {choice: evaluate(policy_of(choice)) for choice in group}
        run.episodes += len(group) * leader_episodes
        finalists |= {choice: result for choice, result in results.items() if excess(result) <= 0}
        decided = any(result.verdict != "undecided" for result in finalists.values())
        if decided or (finalists and done >= _ROUNDS_TO_SEEK_A_VERDICT):
            break
    if not finalists:
        raise qdp.InfeasibleError(f"none of the {len(screened):,} policies that were tried meets the service levels")

    order = sorted(finalists, key=lambda choice: (finalists[choice].verdict == "undecided", -finalists[choice].value))
    policy, best = policy_of(order[0]), finalists[order[0]]
    run.record(best.value, lambda: policy)

    def row(score: Score) -> dict[str, Any]:
        return describe(score.choice) | dict(zip(score._fields[1:], score[1:], strict=True))

    return run.finish(
        policy,
        best.value,
        message="the service levels are undecided; raise leader_episodes" if best.verdict == "undecided" else "",
        verification=best if best.verdict else None,
        details={
            "policies": len(screened),
            **details,
            "ranking": [row(score) for score in ranking],
            "leaders": [row(Score.of(choice, finalists[choice])) for choice in order],
        },
    )


def excess(result: qdp.Evaluation) -> float:
    """The most by which an estimate is beyond its limit, whatever the confidence bounds say. Slack is negative."""
    excesses = [level.probabilities - level.limits for level in result.service_levels]
    for target in result.targets:
        excesses.append(target.limit - target.values if target.measure == "answered" else target.values - target.limit)
    return max((float(each.max()) for each in excesses), default=0.0)


def groups(choices: Sequence[Choice], size: int) -> Iterator[Sequence[Choice]]:
    """Split the choices into groups of this size, in order."""
    return (choices[first : first + size] for first in range(0, len(choices), size))
