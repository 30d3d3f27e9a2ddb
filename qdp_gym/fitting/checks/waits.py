"""The check of a staffing problem: its waits when simulated with the log's own staffing, against the log's."""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.fitting.diagnostics import Diagnostic, ModelCheck, Remedy
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.shrinkage import LoggedStaffing, mean_present
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.staffing import staffing_horizon
from qdp_gym.fitting.stays import ObservedWaits
from qdp_gym.fitting.units import MONDAY

_NOTABLE_RATIO = 1.5  # between a figure of the model and the log's
_MIN_CALLS = 100  # successive waits are correlated, so the mean of fewer is often out by that ratio
_NEGLIGIBLE_WAIT = 0.02  # as a share of the mean service
_NEGLIGIBLE_ABANDONMENT = 0.01  # as a share of the calls


class _ObservedRatio(NamedTuple):
    """A figure of the log, as `totals` over `counts` by row, and the `metric` of an evaluation that matches it."""

    name: str
    metric: str
    totals: Floats
    counts: Floats
    negligible: float

    @property
    def value(self) -> float:
        return float(self.totals.sum() / self.counts.sum())


def check_waits(problem: StaffingProblem, estimates: Estimates, options: ModelOptions) -> ModelCheck:
    """Compare the mean wait and the share who hang up, if the log shows its staffing."""
    log = estimates.log
    if log.staffing is None or log.waits is None:
        return ModelCheck()
    period = estimates.grid.period
    cycle = len(estimates.arrivals.rates)
    phases = (staffing_horizon(estimates, options).first_phase + np.arange(problem.horizon)) % cycle
    staffing = LoggedStaffing(problem, mean_present(*log.staffing(period), cycle)[phases])
    ratios = _observed_ratios(log.waits, estimates.durations.mean)
    try:
        check = ModelCheck(today=staffing.plan(problem.shrinkage))
        result = staffing.evaluation(problem.shrinkage)
        if telling := next((ratio for ratio in ratios if ratio.value > ratio.negligible), None):
            check.shrinkage = staffing.reconciling_shrinkage(telling.metric, telling.value)
    except (ProblemError, TooLargeError) as error:
        return ModelCheck(
            diagnostics=[Diagnostic("not run", f"The model could not be run with the log's servers: {error}")]
        )
    check.profiles["servers"] = np.full(problem.horizon, np.nan), result.by_period["servers"]
    row_phases = ((log.waits.start - MONDAY) // period % cycle).astype(np.int64)
    for ratio in ratios:
        model = result.metrics[ratio.metric]
        check.add_figure(ratio.name, model, ratio.value)
        with np.errstate(invalid="ignore"):
            by_phase = np.bincount(row_phases, ratio.totals, cycle) / np.bincount(row_phases, ratio.counts, cycle)
        check.profiles[ratio.name] = result.by_period[ratio.metric], by_phase[phases]
        far_apart = max(model, ratio.value) > _NOTABLE_RATIO * min(model, ratio.value) + ratio.negligible
        if far_apart and ratio.counts.sum() >= _MIN_CALLS:
            check.diagnostics.append(_disagreement(ratio, model, check.shrinkage or 0.0, problem.shrinkage))
    return check


def _observed_ratios(waits: ObservedWaits, mean_service: float) -> list[_ObservedRatio]:
    ratios = []
    timed = np.where(np.isnan(waits.wait), 0.0, waits.answered)
    if timed.any():
        totals = timed * np.nan_to_num(waits.wait)
        negligible = _NEGLIGIBLE_WAIT * mean_service
        ratios.append(_ObservedRatio("mean wait in seconds", "mean_wait_answered_seconds", totals, timed, negligible))
    if waits.abandoned is not None and waits.abandoned.any():
        calls = waits.abandoned + waits.answered
        ratios.append(
            _ObservedRatio("share who hang up", "abandoned_share", waits.abandoned, calls, _NEGLIGIBLE_ABANDONMENT)
        )
    return ratios


def _disagreement(ratio: _ObservedRatio, model: float, reconciling: float, stated: float) -> Diagnostic:
    if ratio.value > model:
        cause = (
            "The log's servers may spend time on other work, or days may differ more than the model allows, so a plan "
            "would be too thin."
        )
    else:
        cause = "The shrinkage may be too high." if stated else "The log may not show all its servers."
    figures = f"{model:.3g} in the model and {ratio.value:.3g} in the log"
    remedy = Remedy(f"--shrinkage {reconciling:.0%}", model_options={"shrinkage": reconciling})
    return Diagnostic(
        ratio.name,
        f"With the log's servers, the {ratio.name} is {figures}. {cause}",
        float(abs(model - ratio.value)),
        remedies=[] if reconciling == stated else [remedy],
        remedy_intro="To reconcile the two, use",
    )
