"""When no policy keeps a limit: the error that explains it."""

from itertools import groupby

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import InfeasibleError
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation


def infeasible_error(problem: BaseProblem, safest: Evaluation, proved: bool, restricted: bool) -> InfeasibleError:
    """`safest` scores the policy that came nearest to keeping the limits."""
    labels, parts = problem.time_labels(), []

    def at(t: int) -> str:
        return f"at t = {t}" + (f" ({labels[t]})" if problem.clock else "")

    for number, level in enumerate(safest.service_levels):
        if len(broken := np.flatnonzero(level.probabilities > level.limits)):
            parts.append(
                f"service_level[{number}], {level.description}, fails at t = {runs(broken + 1)}; "
                f"the lowest probability reached {at(level.worst_time)} is {level.worst_probability:.4g}"
            )
    for number, target in enumerate(safest.targets):
        if len(broken := np.flatnonzero(target._bounds.values > target._bounds.limits)):
            where = (f" at t = {runs(broken)}", f" {at(target.worst_period)}") if target.over == "period" else ("", "")
            parts.append(
                f"target[{number}], {target.description}, fails{where[0]}; "
                f"the best reached{where[1]} is {target.worst_value:.4g}{' periods' * (target.measure == 'mean_wait')}"
            )
    policy = "policy in this class" if restricted else "policy"
    verdict = (
        f"It is proved that no {policy} can" if proved else f"No {policy} was found; that none exists is not proved"
    )
    remedy = "Loosen the limit, add capacity, or allow a more cautious action"
    limits = "targets" if safest.targets else "service levels"
    return InfeasibleError(f"cannot meet the {limits}: {'; '.join(parts)}. {verdict}. {remedy}.", proved)


def runs(times: Ints) -> str:
    """[1, 2, 3, 7] as "1-3, 7"."""
    runs = [[time for _, time in run] for _, run in groupby(enumerate(times.tolist()), lambda pair: pair[1] - pair[0])]
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
