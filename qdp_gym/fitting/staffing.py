"""The problem of staffing, and its check: the model's waits under the log's own servers, against the log's."""

from typing import Any, cast

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.fitting.assumptions import Draft, Findings, Stated
from qdp_gym.fitting.calls import Calls
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.durations import Durations
from qdp_gym.fitting.duty import Duty
from qdp_gym.fitting.estimation import timing
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.patience import as_length, exponential
from qdp_gym.fitting.stays import DAY, MONDAY, Log, describe_length
from qdp_gym.problem.clock import Clock

_USUAL_PERIOD = 1800
_USUAL_TARGET = {"answered": 0.8, "within": "20s"}
_SHORTEST_NIGHT, _SERVICES_IN_A_NIGHT = 2 * 3600, 4
_FEWEST_IN_TAIL, _TAIL = 10, 0.005  # services; their share
_CALLS_TO_SIMULATE, _EPISODES = 3e6, (20, 5000)
_NOTABLE = 1.5  # times
_CALLS_TO_JUDGE = 100  # successive waits are correlated, so the mean of fewer is often out by as much
_NEGLIGIBLE = {"mean wait in seconds": 0.02, "share who hang up": 0.01}  # of the mean service; of the calls


def period_of(log: Log, mean: float) -> int:
    if not log.interval and 0 < log.stays.span < _USUAL_PERIOD / 2:  # most of a usual period would be unobserved
        return timing.period_within(log.stays.span)
    return log.interval or (DAY if log.stays.dates_only else _USUAL_PERIOD)


def staffing(measured: Measured, stated: Stated) -> Draft:
    calls, mean = cast(Calls, measured.log), measured.durations.mean
    draft = Draft(stated.model, mean / measured.grid.period)
    periods, rates, _ = _periods(measured, stated)
    draft.entries |= periods
    draft.comments["cycles"] = timing.CYCLES
    if "cycles" not in periods and stated.horizon is None:
        draft.notes.append(
            f"The plan covers {describe_length(periods['horizon'] * measured.grid.period)} from {periods['clock']['start']}."  # noqa: E501
        )
    measured.add_demand(draft, "demand.arrivals", rates)
    draft.comments["demand.arrivals"] = "MEASURED: mean arrivals per period, with those who hung up."
    if calls.measured:
        draft.measure(
            "service", _quantiles(measured.durations, len(calls.served)), "P(service <= seconds) is cumulative."
        )
    elif stated.duration_cv is None:
        shape = f"exponential, with a mean of {describe_length(mean)}"
        draft.assume("service", {"exponential": {"mean": as_length(mean)}}, "only the mean is known.", shape)
    else:
        draft.assume(
            "service",
            {"lognormal": {"mean": as_length(mean), "cv": stated.duration_cv}},
            "only the mean is known.",
            None,
        )
    _add_patience(draft, calls, stated)
    usual = None if stated.targets else "80% answered within 20 seconds, in every period"
    draft.assume("target", stated.targets or [_USUAL_TARGET], "what a plan must keep to.", usual)
    draft.assume(
        "costs",
        dict(stated.costs or {}),
        "a log shows no costs.",
        None if stated.costs else "1 for a server and period",
    )
    if stated.shifts:
        draft.assume("shift", [{"length": length} for length in stated.shifts], "it may start at any period.", None)
    return draft


def check_waits(problem: StaffingProblem, measured: Measured, stated: Stated) -> Findings:
    from qdp_gym.families.staffing.plan import StaffingPlan
    from qdp_gym.harness.evaluate import evaluate

    findings, calls = Findings(), cast(Calls, measured.log)
    if calls.duty is None or calls.waiting is None:
        return findings
    turn, period = len(measured.arrivals.rates), measured.grid.period
    phases = (_periods(measured, stated)[2] + np.arange(problem.horizon)) % turn
    servers = np.maximum(_mean_servers(calls.duty, period, turn)[phases].round(), problem.arrivals > 0)
    episodes = int(np.clip(_CALLS_TO_SIMULATE / (problem.arrivals.sum() * problem.cycles), *_EPISODES))
    try:
        result = evaluate(problem.replace(targets=(), shifts=()), StaffingPlan(servers), episodes=episodes)
    except (ProblemError, TooLargeError) as error:
        findings.warnings.append(Doubt("not run", f"The model could not be run with the log's servers: {error}"))
        return findings
    waiting = calls.waiting
    at = ((waiting.start - MONDAY) // period % turn).astype(np.int64)
    timed = waiting.answered * ~np.isnan(waiting.wait)
    seen = {"mean wait in seconds": ("mean_wait_answered_seconds", timed * np.nan_to_num(waiting.wait), timed)}
    if waiting.abandoned is not None and waiting.abandoned.any():
        seen["share who hang up"] = ("abandoned_share", waiting.abandoned, waiting.abandoned + waiting.answered)
    findings.profiles["servers"] = np.full(len(servers), np.nan), servers
    for name, (metric, amounts, counts) in seen.items():
        if not counts.any():
            continue
        model, log = result.metrics[metric], amounts.sum() / counts.sum()
        findings.add(name, model, log)
        with np.errstate(invalid="ignore"):
            findings.profiles[name] = (
                result.by_period[metric],
                (np.bincount(at, amounts, turn) / np.bincount(at, counts, turn))[phases],
            )
        negligible = _NEGLIGIBLE[name] * (measured.durations.mean if "seconds" in name else 1)
        if counts.sum() >= _CALLS_TO_JUDGE and max(model, log) > _NOTABLE * min(model, log) + negligible:
            cause = "The log's servers may spend time on other work, or days may differ more than the model allows"
            finding = f"With the log's servers, the {name} is {model:.3g} in the model and {log:.3g} in the log. " + (
                f"{cause}, so a plan would be too thin." if log > model else "The log may not show all its servers."
            )
            findings.warnings.append(Doubt(name, finding, float(abs(model - log))))
    return findings


def _periods(measured: Measured, stated: Stated) -> tuple[dict[str, Any], float | list[float], int]:
    """The problem's fields of time, its rates, and the period of the cycle at which it begins.

    A day that has a night without calls is planned once, from opening to closing.
    """
    grid, rates = measured.grid, measured.arrivals.rates
    if not measured.repeats:
        first = int((timing.beginning(measured.log) - MONDAY) % grid.length // grid.period)
        return *timing.once(grid, rates, stated.horizon, measured.log), first
    periods, listed = timing.repeating(grid, rates, np.ones(1))
    busy = np.flatnonzero(rates)
    nights = np.diff(busy, append=busy[0] + len(rates)) - 1
    if not grid.is_daily or nights.max() * grid.period < max(
        _SHORTEST_NIGHT, _SERVICES_IN_A_NIGHT * measured.durations.mean
    ):
        return periods, listed, 0
    first, horizon = int(np.roll(busy, -1)[nights.argmax()]), int(len(rates) - nights.max())
    clock = Clock(**periods["clock"]).later(first).model_dump()
    clock["start"] = clock["start"].removesuffix(":00")
    return {"horizon": horizon, "clock": clock}, np.roll(listed, -first)[:horizon].tolist(), first


def _quantiles(durations: Durations, size: int) -> dict[str, Any]:
    """Some quantiles and an exponential tail, with just the mean of the durations."""
    tail = min(max(_TAIL, _FEWEST_IN_TAIL / size), 0.1)
    levels = np.unique(np.append(np.linspace(0, 0.9, 19), 1 - np.geomspace(0.1, tail, 9)).round(5))
    seconds = np.array([durations.quantile(level) for level in levels])
    excess = np.maximum(durations.lengths - seconds[-1], 0) @ durations.weights / (1 - levels[-1])
    if excess < 1e-3 * durations.mean:
        levels[-1], excess = 1, 0
    scale = durations.mean / (np.trapezoid(seconds, levels) + (1 - levels[-1]) * (seconds[-1] + excess))
    keys = {"seconds": (scale * seconds).round(2).tolist(), "cumulative": levels.tolist()}
    return {"measured": keys | ({"tail": as_length(scale * excess)} if excess else {})}


def _add_patience(draft: Draft, calls: Calls, stated: Stated) -> None:
    meaning = "how long a caller will wait."
    abandoned = calls.waiting.abandoned.sum() if calls.waiting and calls.waiting.abandoned is not None else 0
    if abandoned:
        draft.notes.append(f"{abandoned:,.0f} hung up ({abandoned / len(calls.stays):.1%}), and count as demand.")
    if stated.patience is not None:
        draft.assume("patience", exponential(stated.patience).keys, meaning, None)
    elif calls.patience:
        draft.measure("patience", calls.patience.keys, f"{meaning} Those who were answered count as censored.")
        draft.notes.append(f"Patience: {calls.patience.words}.")
    else:
        draft.assumed["patience"] = "endless, so nobody hangs up"
        if abandoned:
            finding = (
                "Callers hung up, but the log shows too little of the waits to measure their patience, so in the model "
                "nobody does. State its mean, as --patience 3min."
            )
            draft.warnings.append(Doubt("patience", finding))


def _mean_servers(duty: Duty, period: int, turn: int) -> Floats:
    """[period of the cycle], over the days that show any then."""
    periods, counts = duty(period)
    return np.bincount(periods % turn, counts, turn) / np.maximum(np.bincount(periods % turn, minlength=turn), 1)
