"""The error that explains why no policy satisfies a problem's constraints."""

from collections.abc import Iterator

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import InfeasibleError
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation


def infeasible_error(problem: BaseProblem, nearest: Evaluation, proved: bool, restricted: bool) -> InfeasibleError:
    """Name the constraints that the `nearest` policy to feasibility violates. `restricted` means a policy class."""
    violations = "; ".join(_violations(problem, nearest))
    constraints = "targets" if nearest.targets else "service levels"
    policy = "policy in this class" if restricted else "policy"
    if proved:
        verdict = f"It is proved that no {policy} can"
    else:
        verdict = f"No {policy} was found; that none exists is not proved"
    remedy = "Loosen the limit, add capacity, or allow a more cautious action"
    return InfeasibleError(f"cannot meet the {constraints}: {violations}. {verdict}. {remedy}.", proved)


def _violations(problem: BaseProblem, evaluation: Evaluation) -> Iterator[str]:
    labels = problem.time_labels()

    def at(t: int) -> str:
        return f"at t = {t} ({labels[t]})" if problem.clock else f"at t = {t}"

    for number, level in enumerate(evaluation.service_levels):
        violated = np.flatnonzero(level.probabilities > level.limits)
        if len(violated):
            yield (
                f"service_level[{number}], {level.description}, fails at t = {_as_ranges(violated + 1)}; "
                f"the lowest probability reached {at(level.worst_time)} is {level.worst_probability:.4g}"
            )
    for number, target in enumerate(evaluation.targets):
        violated = np.flatnonzero(target._bounds.values > target._bounds.limits)
        if len(violated):
            when = f" at t = {_as_ranges(violated)}" if target.over == "period" else ""
            worst_time = f" {at(target.worst_period)}" if target.over == "period" else ""
            unit = " periods" if target.measure == "mean_wait" else ""
            yield (
                f"target[{number}], {target.description}, fails{when}; "
                f"the best reached{worst_time} is {target.worst_value:.4g}{unit}"
            )


def _as_ranges(times: Ints) -> str:
    """Write [1, 2, 3, 7] as "1-3, 7"."""
    runs = np.split(times, np.flatnonzero(np.diff(times) > 1) + 1)
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
