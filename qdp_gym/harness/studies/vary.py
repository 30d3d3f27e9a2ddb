"""`vary`: a sensitivity analysis of the policy and its value in one number of the problem."""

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
from qdp_gym.policy.schedule import needs_no_policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.menus import as_numbers
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.problem.varying import varied
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.solution import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Variation:
    """The problem with one setting of the key, solved again.

    Attributes:
        setting: The value that the key was given.
        problem: The problem with that setting.
        solution: The method's `Solution`, or None if it found no feasible policy or the problem needs no policy.
        evaluation: The `Evaluation` of that solution's policy.
        unchanged: The `Evaluation` here of the original problem's policy, if it fits. It shows what a wrong assumption
            costs.
        mean_action: The mean price or quota, with each period and count weighted by its probability.
        changed_share: The share of decisions that differ from the original policy's, weighted in the same way.
        message: Why there is no solution, or the method's own message.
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
        """Convert the variation to plain data.

        Returns:
            Its figures by name, ready for JSON.
        """
        return {
            "setting": self.setting,
            "value": self.evaluation and self.evaluation.value,
            "standard_error": self.evaluation and self.evaluation.standard_error,
            "verdict": self.evaluation and self.evaluation.verdict,
            "unchanged_value": self.unchanged and self.unchanged.value,
            "unchanged_verdict": self.unchanged and self.unchanged.verdict,
            "metrics": self.evaluation and self.evaluation.metrics,
            **(self.evaluation._part_metrics() if self.evaluation else {}),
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
    """Solve a problem at several values of one key, and simulate every policy on common random numbers.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        key: A place in the problem's file, such as "servers", "costs.waiting", "service_level[0].probability",
            "station.icu.servers" or "class.planned.arrivals". In a network, "arrivals" and "service" stand for those of
            every class. "demand.steepness" raises the price response to a power, which multiplies the elasticity at
            every price.
        values: The settings, each of which replaces a number or multiplies every entry of a list. For "service" and
            "service.pmf" they multiply the durations.
        method: The method that solves each variant.
        episodes: The number of episodes on which each policy is scored. The default depends on the size of the problem.
        seed: Fixes every random number.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: An executor that simulates in place of those threads. It does not change the result either.
        progress: Whether to show the progress of long work on standard error.
        policy_class: A `PolicyClass`, which restricts every policy that is solved for.
        **options: The method's own options.

    Returns:
        A `Variation` for each of the values, in order.

    Raises:
        ProblemError: The problem has no such key, or cannot have one of the values.
        TooLargeError: The work would exceed the memory limit.
    """
    problem = as_problem(problem)
    settings = as_floats(list(values) if isinstance(values, range) else values, "values")
    if settings.ndim != 1 or not settings.size:
        raise ProblemError("expected a list of numbers", "values")
    problems = [varied(problem, key, setting) for setting in settings.tolist()]
    running: dict[str, Any] = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    runner = VariantRunner(method=method, policy_class=policy_class, options=options, running=running)
    original = runner.solve(problem)
    variations = []
    with progress_bar(progress, key, "settings", len(problems)) as bar:
        for setting, target in zip(settings.tolist(), problems, strict=True):
            is_original = target.to_dict() == problem.to_dict()
            solution = original if is_original else runner.solve(target)
            figures: dict[str, Any] = {"message": solution if isinstance(solution, str) else solution.message}
            old = None if isinstance(original, str) else _carried_over(original.policy, target)
            if old is not None:
                figures["unchanged"] = runner.score(target, old, episodes)
            if needs_no_policy(target):
                figures["evaluation"] = figures["unchanged"] = runner.score(target, None, episodes)
            elif not isinstance(solution, str):
                known = figures.get("unchanged") if is_original else None
                evaluation = known or runner.score(target, solution.policy, episodes)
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
    values = as_numbers(as_tabular(problem).action_values)
    figures = {"mean_action": float((weights * (policy.probabilities @ values)).sum())}
    if isinstance(old, CountPolicy):
        figures["changed_share"] = float((weights * np.abs(policy.probabilities - old.probabilities).sum(2)).sum() / 2)
    return figures
