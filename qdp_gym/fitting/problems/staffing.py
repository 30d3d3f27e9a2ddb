"""The problem of staffing."""

import numpy as np

from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.patience import exponential_patience
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.draft import ProblemDraft
from qdp_gym.fitting.problems.horizon import CYCLES_COMMENT, FittedHorizon, cyclic_horizon, finite_horizon
from qdp_gym.fitting.problems.services import assumed_service, measured_service
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import HOUR, describe_length
from qdp_gym.problem.clock import Clock

_DEFAULT_TARGET = {"answered": 0.8, "within": "20s"}
_MIN_NIGHT = 2 * HOUR  # a time without calls is a closure if it lasts this long
_MIN_SERVICES_PER_NIGHT = 4  # and this many mean services


def draft_staffing(estimates: Estimates, options: ModelOptions) -> ProblemDraft:
    """The log gives the calls, their service and, if it shows who hung up, their patience."""
    period = estimates.grid.period
    draft = ProblemDraft(options.model, estimates.durations.mean / period)
    horizon = staffing_horizon(estimates, options)
    draft.entries |= horizon.keys
    draft.comments["cycles"] = CYCLES_COMMENT
    if "cycles" not in horizon.keys and options.horizon is None:
        length = describe_length(horizon.keys["horizon"] * period)
        draft.notes.append(f"The plan covers {length} from {horizon.keys['clock']['start']}.")
    draft.measure("demand.arrivals", horizon.rates, "mean arrivals per period, with those who hung up.")
    draft.measure_variation(estimates)
    _add_service(draft, estimates, options)
    _add_patience(draft, estimates.log, options)
    default_target = None if options.targets else "80% answered within 20 seconds, in every period"
    draft.assume("target", options.targets or [_DEFAULT_TARGET], "what a plan must satisfy.", default_target)
    default_costs = None if options.costs else "1 for a server and period"
    draft.assume("costs", dict(options.costs or {}), "a log shows no costs.", default_costs)
    if options.shrinkage is not None:
        draft.assume("shrinkage", options.shrinkage, "the share of those at work who are not serving.")
    if options.shifts:
        draft.assume("shift", [{"length": length} for length in options.shifts], "it may start at any period.")
    return draft


def staffing_horizon(estimates: Estimates, options: ModelOptions) -> FittedHorizon:
    """A day that has a night without calls is planned once, from opening to closing."""
    if not estimates.cyclic:
        return finite_horizon(estimates, options.horizon)
    grid = estimates.grid
    rates = estimates.arrivals.rates
    cycle = cyclic_horizon(grid, rates, np.ones(1))
    busy = np.flatnonzero(rates)
    idle_after = np.diff(busy, append=busy[0] + len(rates)) - 1
    min_night = max(_MIN_NIGHT, _MIN_SERVICES_PER_NIGHT * estimates.durations.mean)
    if not grid.is_daily or idle_after.max() * grid.period < min_night:
        return cycle
    opening = int(np.roll(busy, -1)[idle_after.argmax()])
    periods = int(len(rates) - idle_after.max())
    clock = Clock(**cycle.keys["clock"]).later(opening).model_dump()
    clock["start"] = clock["start"].removesuffix(":00")
    return FittedHorizon(
        {"horizon": periods, "clock": clock}, np.roll(cycle.rates, -opening)[:periods].tolist(), opening
    )


def _add_service(draft: ProblemDraft, estimates: Estimates, options: ModelOptions) -> None:
    if estimates.log.lengths_observed:
        service = measured_service(estimates.durations, len(estimates.log.served))
        draft.measure("service", service, "P(service <= seconds) is cumulative.")
    else:
        service, default = assumed_service(estimates.durations.mean, options.duration_cv)
        draft.assume("service", service, "only the mean is known.", default)


def _add_patience(draft: ProblemDraft, log: StayLog, options: ModelOptions) -> None:
    meaning = "how long a caller will wait."
    abandoned = log.waits.abandoned.sum() if log.waits and log.waits.abandoned is not None else 0
    if abandoned:
        draft.notes.append(f"{abandoned:,.0f} hung up ({abandoned / len(log.stays):.1%}), and count as demand.")
    if options.patience is not None:
        draft.assume("patience", exponential_patience(options.patience).keys, meaning)
    elif log.patience:
        draft.measure("patience", log.patience.keys, f"{meaning} Those who were answered count as censored.")
        draft.notes.append(f"Patience: {log.patience.description}.")
    else:
        draft.assumed["patience"] = "endless, so nobody hangs up"
        if abandoned:
            finding = (
                "Callers hung up, but the log shows too little of the waits to measure their patience, so in the model "
                "nobody does. State its mean, as --patience 3min."
            )
            draft.diagnostics.append(Diagnostic("patience", finding))
