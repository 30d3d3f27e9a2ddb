"""How the policy and its value move as one number of a problem varies."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qdp_gym._support.arrays import as_floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.progress import progress_bar
from qdp_gym.harness.methods import Method
from qdp_gym.harness.studies.variants import VariantRunner
from qdp_gym.policy.base import StoredPolicy
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.problem.varying import varied
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    """The problem with one `setting` of the key, solved afresh. Without a feasible policy, it has only a `message`.

    `solution` is the method's, and `evaluation` scores it.
    `unchanged` scores the original problem's policy here, where it fits: what a wrong assumption would cost.
    `mean_action` is the mean price or quota, and `changed_share` the share of decisions that differ from the original
    policy's; both weigh each period and count by how often it is met.
    """

    setting: float
    problem: BaseProblem = field(repr=False)
    solution: Solution | None = field(default=None, repr=False)
    evaluation: Evaluation | None = None
    unchanged: Evaluation | None = None
    mean_action: float | None = None
    changed_share: float | None = None
    message: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The figures, fit for JSON."""
        return {
            "setting": self.setting,
            "value": self.evaluation and self.evaluation.value,
            "standard_error": self.evaluation and self.evaluation.standard_error,
            "verdict": self.evaluation and self.evaluation.verdict,
            "unchanged_value": self.unchanged and self.unchanged.value,
            "unchanged_verdict": self.unchanged and self.unchanged.verdict,
            "metrics": self.evaluation and self.evaluation.metrics,
            "mean_action": self.mean_action,
            "changed_share": self.changed_share,
            "message": self.message,
        }


def vary(
    problem: ProblemLike,
    key: str,
    values: Sequence[float],
    method: str | Method = "qdp",
    *,
    episodes: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    policy_class: PolicyClass | None = None,
    **options: Any,
) -> tuple[Variation, ...]:
    """Solve the problem at each value of `key`, and simulate every policy on the same random numbers.

    `key` is a place in the problem's file, such as "servers", "costs.waiting" or "service_level[0].probability". If it
    holds a list, the values are factors that scale it; for "service.pmf" they scale the durations. "demand.steepness"
    raises the price response to a power, which multiplies the elasticity at every price.

    `episodes`, `seed`, `workers`, `executor`, `progress` and `policy_class` are as for `solve` and `evaluate`.
    `options` go to the `method`. Raises `ProblemError` for a key or `values` that the `problem` cannot have.
    """
    problem = as_problem(problem)
    settings = as_floats(list(values) if isinstance(values, range) else values, "values")
    if settings.ndim != 1 or not settings.size:
        raise ProblemError("expected a list of numbers", "values")
    problems = [varied(problem, key, setting) for setting in settings.tolist()]
    running: dict[str, Any] = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    trials = VariantRunner(method=method, policy_class=policy_class, options=options, running=running)
    original = trials.solve(problem)
    variations = []
    with progress_bar(progress, key, "settings", len(problems)) as bar:
        for setting, target in zip(settings.tolist(), problems, strict=True):
            is_original = target.to_dict() == problem.to_dict()
            solution = original if is_original else trials.solve(target)
            figures: dict[str, Any] = {"message": solution if isinstance(solution, str) else solution.message}
            old = None if isinstance(original, str) else _carried_over(original.policy, target)
            if old is not None:
                figures["unchanged"] = trials.score(target, old, episodes)
            if not isinstance(solution, str):
                known = figures.get("unchanged") if is_original else None
                evaluation = known or trials.score(target, solution.policy, episodes)
                figures |= {"solution": solution, "evaluation": evaluation}
                figures |= _decisions(target, solution.policy, old, evaluation)
            variations.append(Variation(setting=setting, problem=target, **figures))
            bar.update()
    return tuple(variations)


def _carried_over(policy: Any, problem: BaseProblem) -> StoredPolicy | None:
    """The policy, if it goes by the count at most and can be used as it is."""
    try:
        return (
            policy._adapted_to(problem) if isinstance(policy, StoredPolicy) and policy.information == "count" else None
        )
    except ProblemError:
        return None


def _decisions(problem: BaseProblem, policy: Any, old: object, evaluation: Evaluation) -> dict[str, float]:
    if not isinstance(policy, CountPolicy):
        return {}
    weights = evaluation.count_pmf[:-1] / problem.horizon
    figures = {"mean_action": float((weights * (policy.probabilities @ as_tabular(problem).action_values)).sum())}
    if isinstance(old, CountPolicy):
        figures["changed_share"] = float((weights * np.abs(policy.probabilities - old.probabilities).sum(2)).sum() / 2)
    return figures
