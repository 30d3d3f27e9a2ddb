"""Whether a log is of the system that a problem describes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym.families.network.records import NetworkStation
from qdp_gym.families.network.simulation.trace import Trace
from qdp_gym.fitting.class_names import class_name
from qdp_gym.fitting.estimation.limits import apparent_capacity
from qdp_gym.fitting.replaying.customers import first_arrivals, is_transfer
from qdp_gym.fitting.replaying.logs import ReplayedLog
from qdp_gym.fitting.replaying.periods import ReplayPeriods
from qdp_gym.fitting.replaying.systems import ReplaySystem
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import DAY, describe_length

_MISMATCH = 4  # a log whose arrivals or durations differ from the problem's by this factor is of something else
_NOTABLE = 1.15  # a smaller factor gets a warning, if it is beyond chance
_STANDARD_ERRORS = 4
_NAMES_LISTED = 8


def mismatch(reason: str) -> ProblemError:
    """The error for a log that is not of the problem's system."""
    return ProblemError(f"the log does not match the problem: {reason}")


def require_known_classes(system: ReplaySystem, log: ReplayedLog, trace: Trace, periods: ReplayPeriods) -> None:
    """Raise unless every visit that is to be measured has a class in the problem."""
    strangers = (trace.customer_class < 0) & periods.holds(periods.logged, first_arrivals(trace))
    if strangers.any() and (visits := log.whole.visits):
        first = strangers.argmax()
        kind, station = (labels.names[labels.codes[first]] for labels in (visits.types, visits.stations))
        known = ", ".join(each.name for each in system.classes[:_NAMES_LISTED])
        if kind or station:
            raise mismatch(f"it has customers of {class_name(kind, station)!r}, and the problem's classes are {known}")
        raise mismatch(f"it does not tell apart the classes {known}; name its columns with --class or --station")


def require_hours(log: ReplayedLog, periods: ReplayPeriods) -> list[str]:
    """Raise if few arrivals fall within the plan's hours. Returns a sentence on any that do not."""
    within = periods.holds(periods.measured, (log.selected.stays.start - periods.origin) / periods.seconds)
    share_of_time = periods.horizon / periods.repeat
    if not within.any() or (not log.is_own and within.mean() < share_of_time / _MISMATCH):
        raise mismatch(f"{(~within).sum():,} of its {len(within):,} arrivals fall outside the problem's hours")
    return [] if within.all() else [f"Arrivals outside the problem's hours ({(~within).sum():,}) are not counted."]


def differences(system: ReplaySystem, log: ReplayedLog, trace: Trace, periods: ReplayPeriods) -> list[str]:
    """Warn where the log's demand or durations are not the problem's. Raises if another log's are far from them."""
    measured = periods.holds(periods.measured, first_arrivals(trace))
    arrivals = int((measured & ~is_transfer(trace)).sum())
    expected = system.arrivals[periods.phases[periods.measured]].sum() * np.dot(*system.problem.demand_levels)
    days = periods.logged.sum() * periods.seconds / DAY
    service = trace.service[measured].mean()
    rows = periods.phases[periods.period_of(first_arrivals(trace)[measured])] % len(system.mean_services)
    modelled = system.mean_services[rows, trace.customer_class[measured]].mean()
    logged_length, modelled_length = (describe_length(each * periods.seconds) for each in (service, modelled))
    # In discrete time no service is shorter than a period, whatever the log shows.
    is_rounded_up = service < modelled and 1 <= modelled <= service + 1
    factors = {
        f"has {arrivals / days:,.4g} arrivals a day, and the problem {expected / days:,.4g}": _factor(
            arrivals, expected
        ),
        f"has a mean duration of {logged_length}, and the problem {modelled_length}": (
            1.0 if is_rounded_up else _factor(service, modelled)
        ),
    }
    beyond_chance = 1 + _STANDARD_ERRORS / max(arrivals, 1) ** 0.5
    for finding, factor in factors.items():
        if factor > _MISMATCH and not log.is_own:
            raise mismatch(f"it {finding}; check the log and its units, or fit a problem to it")
    return [f"The log {finding}." for finding, factor in factors.items() if factor > max(_NOTABLE, beyond_chance)]


def capacity_warnings(log: StayLog, stations: Sequence[NetworkStation]) -> list[str]:
    """Warn of each station with at least as many servers as limited the log, which can then hardly show it crowded."""
    warnings = []
    for station in stations:
        own, place = log, ""
        if len(stations) > 1 and (visits := log.visits):
            is_here = np.array([name.casefold() == station.name.casefold() for name in visits.stations.names])
            stays = visits.stays[is_here[visits.stations.codes]]
            own, place = replace(log, stays=stays, all_stays=stays), f" at {station.name}"
        limit = apparent_capacity(own)
        if limit and station.most_servers >= limit:
            warnings.append(
                f"The log says little about this size{place}. It often has {limit:,} present and hardly ever more, so "
                "the site seems to have been full: the log's starts come after any queueing, and those who were turned "
                f"away are missing. A replay with {limit:,} or more therefore understates waits and losses."
            )
    return warnings


def _factor(first: float, second: float) -> float:
    return max(first, second) / max(min(first, second), 1e-300)
