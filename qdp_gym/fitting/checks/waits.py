"""The check of a staffing problem: its waits when simulated with the log's own staffing, against the log's."""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.fitting.diagnostics import Diagnostic, ModelCheck
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.staffing import staffing_horizon
from qdp_gym.fitting.stays import ObservedStaffing, ObservedWaits
from qdp_gym.fitting.units import MONDAY

_CALLS_SIMULATED = 3e6
_MIN_EPISODES = 20
_MAX_EPISODES = 5000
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


def check_waits(problem: StaffingProblem, estimates: Estimates, options: ModelOptions) -> ModelCheck:
    """Compare the mean wait and the share who hang up, if the log shows its staffing."""
    from qdp_gym.families.staffing.plan import StaffingPlan
    from qdp_gym.harness.evaluate import evaluate

    check = ModelCheck()
    log = estimates.log
    if log.staffing is None or log.waits is None:
        return check
    period = estimates.grid.period
    cycle = len(estimates.arrivals.rates)
    phases = (staffing_horizon(estimates, options).first_phase + np.arange(problem.horizon)) % cycle
    servers = np.maximum(_mean_servers(log.staffing, period, cycle)[phases].round(), problem.arrivals > 0)
    episodes = int(np.clip(_CALLS_SIMULATED / (problem.arrivals.sum() * problem.cycles), _MIN_EPISODES, _MAX_EPISODES))
    try:
        result = evaluate(problem.replace(targets=(), shifts=()), StaffingPlan(servers), episodes=episodes)
    except (ProblemError, TooLargeError) as error:
        return ModelCheck(
            diagnostics=[Diagnostic("not run", f"The model could not be run with the log's servers: {error}")]
        )
    check.profiles["servers"] = np.full(len(servers), np.nan), servers
    row_phases = ((log.waits.start - MONDAY) // period % cycle).astype(np.int64)
    for ratio in _observed_ratios(log.waits, estimates.durations.mean):
        model = result.metrics[ratio.metric]
        observed = ratio.totals.sum() / ratio.counts.sum()
        check.add_figure(ratio.name, model, observed)
        with np.errstate(invalid="ignore"):
            by_phase = np.bincount(row_phases, ratio.totals, cycle) / np.bincount(row_phases, ratio.counts, cycle)
        check.profiles[ratio.name] = result.by_period[ratio.metric], by_phase[phases]
        far_apart = max(model, observed) > _NOTABLE_RATIO * min(model, observed) + ratio.negligible
        if far_apart and ratio.counts.sum() >= _MIN_CALLS:
            check.diagnostics.append(_disagreement(ratio.name, model, observed))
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


def _disagreement(name: str, model: float, observed: float) -> Diagnostic:
    if observed > model:
        cause = (
            "The log's servers may spend time on other work, or days may differ more than the model allows, so a plan "
            "would be too thin."
        )
    else:
        cause = "The log may not show all its servers."
    finding = f"With the log's servers, the {name} is {model:.3g} in the model and {observed:.3g} in the log. {cause}"
    return Diagnostic(name, finding, float(abs(model - observed)))


def _mean_servers(staffing: ObservedStaffing, period: int, cycle: int) -> Floats:
    """[period of the cycle]: the mean number at work, over the days that show any then."""
    periods, counts = staffing(period)
    return np.bincount(periods % cycle, counts, cycle) / np.maximum(np.bincount(periods % cycle, minlength=cycle), 1)
