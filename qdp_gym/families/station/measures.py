"""Building a station's evaluation, whether its figures come from simulation, QPLEX or the exact chain."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.station.problem import Problem
from qdp_gym.problem.clock import in_periods
from qdp_gym.problem.constraints import Target
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.ratios import ratio
from qdp_gym.results.service_levels import judge_service_levels
from qdp_gym.results.targets import computed_targets, sampled_targets

_ROUNDING = 1e-9


class Waits(NamedTuple):
    """What becomes of those who seek room in each period, as expected numbers. Declined requests do not seek it.

    A wait is the number of periods spent in the buffer: 0 for a service that starts in the period of arrival. Whoever
    still waits at the horizon is followed until served, with the durations that `duration_row_after` gives.
    """

    blocked: Floats  # [period]
    admitted: Floats  # [period, wait], of any width
    beyond: Floats | float = 0.0  # [period]: if the last column holds longer waits too, their total excess over it

    @property
    def total(self) -> Floats:
        """The periods waited by each period's arrivals."""
        return np.asarray(self.admitted @ np.arange(self.admitted.shape[1]) + self.beyond)

    def pooled(self) -> "Waits":
        """All the periods as one."""
        return Waits(self.blocked.sum(keepdims=True), self.admitted.sum(axis=0)[None], float(np.sum(self.beyond)))


def summarise(
    problem: Problem,
    by: str,
    count_pmf: Floats,
    flows: Mapping[str, float],
    waits: Waits | None = None,
    *,
    moments: Sequence[Floats] = (),
    standard_error: float = 0.0,
    episodes: int | None = None,
    confidence: float = CONFIDENCE,
) -> Evaluation:
    """Build the evaluation from `count_pmf` and `flows`, the mean per episode of each of `Tables.flows`.

    A simulation also gives its number of `episodes`, and the sums of `moments` that `sampled_targets` takes.
    """
    counts = np.arange(problem.capacity + 1)
    count_costs = (count_pmf * problem.tables.count_cost).sum(axis=1)
    costs = {"waiting": float(count_costs[:-1].sum()), "terminal": float(count_costs[-1])}
    seeking = flows["admitted"] + flows["blocked"]
    metrics = {
        "utilisation": float((count_pmf[1:] @ np.minimum(counts, problem.servers)).mean() / problem.servers),
        "blocked_share": flows["blocked"] / seeking if seeking else 0.0,
        "arrivals": seeking + flows["declined"],
        "admitted": flows["admitted"],
        "blocked": flows["blocked"],
        "departed": flows["admitted"] + float((count_pmf[0] - count_pmf[-1]) @ counts),
    }
    if problem.model == "admission" or problem.costs.blocking:
        costs["blocking"] = problem.costs.blocking * flows[problem._arrivals.costly_flow]
    if problem.model == "admission":
        metrics |= {name: flows[name] for name in ("urgent_blocked", "declined")}
    of_waits: dict[str, Any] = {}
    if waits is not None:
        overall = _ratios(problem, waits.pooled())
        metrics |= {name: float(value[0]) for name, value in overall.items()}
        of_waits = {
            "by_period": _ratios(problem, waits) | {"admitted": waits.admitted.sum(axis=1), "blocked": waits.blocked},
            "wait_pmf": _wait_pmf(waits.admitted),
            "targets": sampled_targets(problem, moments, episodes, confidence)
            if episodes
            else computed_targets(problem, [_means(problem, target, waits) for target in problem.targets]),
        }
    return Evaluation(
        by=by,
        value=flows["revenue"] - sum(costs.values()),
        standard_error=standard_error,
        confidence=confidence,
        episodes=episodes,
        revenue=flows["revenue"],
        costs=costs,
        metrics=metrics,
        count_pmf=count_pmf,
        service_levels=judge_service_levels(problem, count_pmf, episodes, confidence),
        **of_waits,
    )


def duration_row_after(problem: Problem) -> Ints:
    """The duration rows that repeat from the horizon on: those of the next cycle, or else the last period's."""
    return problem.tables.duration_row[0 if problem.cycles > 1 else -1 :]


def longest_wait_within(problem: Problem, target: Target) -> int:
    """Return the longest wait, in whole periods, that counts as answered in time for this target."""
    return int(min(in_periods(target.within or 0, problem.clock) + _ROUNDING, 2**31 - 1))


def _ratios(problem: Problem, waits: Waits) -> dict[str, Floats]:
    admitted = waits.admitted.sum(axis=1)
    ratios = {
        "blocked_share": ratio(waits.blocked, waits.blocked + admitted),
        "waited_share": ratio(waits.admitted[:, 1:].sum(axis=1), admitted),
        "mean_wait": ratio(waits.total, admitted),
    }
    if problem.clock:
        ratios["mean_wait_seconds"] = ratios["mean_wait"] * problem.clock.length.total_seconds()
    return ratios


def _wait_pmf(admitted: Floats) -> Floats:
    """Return the pmf [period, wait], up to the longest wait that occurs. Where nobody is admitted, the wait is 0."""
    width = np.flatnonzero(admitted.any(axis=0)).max(initial=0) + 1
    pmf = ratio(admitted[:, :width], admitted.sum(axis=1, keepdims=True))
    pmf[~pmf.any(axis=1), 0] = 1
    return pmf


def _means(problem: Problem, target: Target, waits: Waits) -> tuple[Floats, Floats]:
    """The numerator and the denominator of a target's ratio, by period."""
    admitted = waits.admitted.sum(axis=1)
    if target.measure == "mean_wait":
        return waits.total, admitted
    if target.measure == "blocked":
        return waits.blocked, waits.blocked + admitted
    late = waits.admitted[:, longest_wait_within(problem, target) + 1 :].sum(axis=1)
    return waits.blocked + late, waits.blocked + admitted
