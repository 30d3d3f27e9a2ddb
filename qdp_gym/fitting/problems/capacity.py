"""The problem of capacity: a network in continuous time, without prices."""

import math
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.words import counted
from qdp_gym.families.network.records import ClassCosts
from qdp_gym.fitting.class_names import POOLED
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.durations import DurationEstimate, describe_means
from qdp_gym.fitting.estimation.network import ClassEstimate, NetworkEstimates
from qdp_gym.fitting.estimation.timing import is_brief, periods_planned
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.problems.draft import ProblemDraft
from qdp_gym.fitting.problems.horizon import CYCLES_COMMENT, FittedHorizon, as_listed, cyclic_horizon, finite_horizon
from qdp_gym.fitting.problems.services import assumed_service, measured_service
from qdp_gym.fitting.problems.station import default_servers
from qdp_gym.fitting.units import DAY, MONDAY, WEEK, describe_length, format_estimate

HELD_TIME = (
    "Observed stays include any time for which a customer was held, waiting for a place at the next station. Where "
    "that was common, the fit overstates the need upstream, and understates it downstream."
)
_MAX_CYCLES = 1001
_POOLED_LISTED = 5
_FEWEST_STAYS = 5  # at a station, for its name not to look like a mistake
_SAME_DAY_STAY = DAY / 2  # stands in where every stay of a class starts and ends on one date
_ROUTING_DECIMALS = 6


def draft_capacity(estimates: NetworkEstimates, options: ModelOptions) -> ProblemDraft:
    """The log gives the classes, with their arrivals, stays and routing."""
    draft = ProblemDraft("network", estimates.durations.mean / estimates.grid.period)
    horizon = _add_horizon(draft, estimates, options)
    phases = horizon.first_phase + np.arange(horizon.keys["horizon"])
    _add_levels(draft, estimates, len(phases))
    _add_stations(draft, estimates, options)
    costs = _class_costs(options)
    classes = [_class(draft, each, phases, estimates, options) | {"costs": costs} for each in estimates.classes]
    draft.entries |= {"class": classes, "service_level": options.service_levels, "target": options.targets}
    draft.comments |= {
        "class.arrivals": "MEASURED: mean arrivals from outside per period. Whoever was turned away is not in a log.",
        "class.service_by_period": "MEASURED: for the stays that start in each period, their place in the list.",
        "class.next": f"MEASURED: the share who go on to each class. The rest leave. {HELD_TIME}",
    }
    _add_notes(draft, estimates)
    return draft


def _add_horizon(draft: ProblemDraft, estimates: NetworkEstimates, options: ModelOptions) -> FittedHorizon:
    """Sizing is about the long run, so the horizon repeats even if the rates are constant."""
    if options.horizon is None:
        horizon = _repeating_horizon(estimates)
        draft.comments["cycles"] = CYCLES_COMMENT
    else:
        horizon = finite_horizon(estimates, options.horizon)
        finding = "With --horizon the network starts empty. To size it for the long run, leave that flag out."
        draft.diagnostics.append(Diagnostic("starts empty", finding))
    draft.entries |= {"time": "continuous"} | horizon.keys
    return horizon


def _repeating_horizon(estimates: NetworkEstimates) -> FittedHorizon:
    grid = estimates.grid
    if DAY % grid.period or (grid.cycle == grid.period and is_brief(estimates.log, grid.period)):
        periods = periods_planned(grid, None, estimates.log)
    else:
        shortest = WEEK if max(grid.period, estimates.durations.mean) >= DAY else DAY
        periods = max(shortest, grid.cycle, *(each.groups.cycle for each in estimates.classes)) // grid.period
    horizon = cyclic_horizon(grid, np.resize(estimates.arrivals.rates, periods), estimates.durations.pmf(grid.period))
    return horizon._replace(keys=horizon.keys | {"cycles": int(np.clip(horizon.keys["cycles"], 3, _MAX_CYCLES))})


def _add_levels(draft: ProblemDraft, estimates: NetworkEstimates, periods: int) -> None:
    draft.measure_variation(estimates)
    if levels := estimates.levels:
        draft.comments["demand.levels"] = f"MEASURED: each day has one, which multiplies all arrivals. {levels}"
        draft.comments["demand.level_probabilities"] = "MEASURED: the share of days at each level."
        if periods * estimates.grid.period >= DAY:
            draft.entries["demand.redrawn_every"] = "1d"
            if levels.persistence:
                draft.measure(
                    "demand.persistence", levels.persistence, "the chance that a day keeps the last one's level."
                )


def _add_stations(draft: ProblemDraft, estimates: NetworkEstimates, options: ModelOptions) -> None:
    logs = estimates.stations
    stated = _stated_servers(options, list(logs))
    defaults = {name: default_servers(log) for name, log in logs.items() if name not in stated}
    servers = stated | {name: count for name, (count, _) in defaults.items()}
    draft.entries["station"] = [{"name": name, "servers": servers[name], "buffer": options.buffer} for name in logs]
    if len(logs) > 1 and defaults:
        default = f"{', '.join(f'{servers[name]} at {name}' for name in defaults)}, the most that the log shows at once"
    else:
        default = "".join(words for _, words in defaults.values())
    if len(logs) > 1 and (rare := [name for name, log in logs.items() if len(log.stays) < _FEWEST_STAYS]):
        finding = f"Some stations have under {_FEWEST_STAYS} stays: {', '.join(map(repr, rare))}."
        advice = "If a name is misspelt, correct it; or leave those rows out with --where."
        draft.diagnostics.append(Diagnostic("rare stations", finding, fallback_advice=advice))
    draft.mark_assumed("station.servers", "how many can be served at once.", default)
    draft.mark_assumed("station.buffer", "waiting places.", None if options.buffer else "0, so nobody can wait")


def _stated_servers(options: ModelOptions, names: list[str]) -> dict[str, int]:
    """A single number is that of every station."""
    if options.servers is not None:
        return dict.fromkeys(names, options.servers)
    spelled = {name.casefold(): name for name in names}
    stated = {}
    for name, count in options.station_servers.items():
        if str(name).casefold() not in spelled:
            raise ProblemError(unknown("station", name, names).reason, "--servers")
        stated[spelled[str(name).casefold()]] = count
    return stated


def _class_costs(options: ModelOptions) -> dict[str, float]:
    costs = {kind: cost for kind, cost in dict(options.costs or {}).items() if cost}
    for kind in costs:
        if kind not in ClassCosts.model_fields:
            raise ProblemError(unknown("cost", kind, ClassCosts.model_fields).reason, "--cost")
    return costs


def _class(
    draft: ProblemDraft, each: ClassEstimate, phases: Ints, estimates: NetworkEstimates, options: ModelOptions
) -> dict[str, Any]:
    keys: dict[str, Any] = {"name": each.name, "station": each.station}
    keys["arrivals"] = as_listed(each.rates[phases % len(each.rates)])
    scale = 10**_ROUTING_DECIMALS  # shares are rounded down, so that they never sum to more than 1
    keys["next"] = {name: math.floor(share * scale + 1e-6) / scale for name, share in each.routing.items()}
    if not estimates.log.lengths_observed:
        keys["service"], default = assumed_service(estimates.durations.mean, options.duration_cv)
        draft.mark_assumed("class.service", "only the mean is known.", default)
        return keys
    draft.comments["class.service"] = "MEASURED: P(stay <= seconds) is cumulative."
    sizes = np.bincount(each.groups.of(each.stays.start))
    services = [_service(draft, each.name, *group) for group in zip(each.durations, sizes, strict=True)]
    if len(services) == 1:
        return keys | {"service": services[0]}
    by_period = each.groups.of(MONDAY + phases * float(estimates.grid.period))
    return keys | {"service": services, "service_by_period": by_period.tolist()}


def _service(draft: ProblemDraft, name: str, durations: DurationEstimate, sample_size: int) -> dict[str, Any]:
    if durations.mean:
        return measured_service(durations, sample_size)
    finding = f"The stays of {name!r} have no length in the log, and were given {describe_length(_SAME_DAY_STAY)}."
    draft.diagnostics.append(Diagnostic("no length", finding))
    return {"lognormal": {"mean": format_estimate(_SAME_DAY_STAY), "cv": 0}}


def _add_notes(draft: ProblemDraft, estimates: NetworkEstimates) -> None:
    if estimates.grid.cycle == WEEK:
        draft.notes.append("Arrival rates repeat every week.")
    if estimates.pooled:
        counts = sorted(estimates.pooled.items(), key=lambda item: (-item[1], item[0]))
        listing = ", ".join(f"{name!r} ({count:,})" for name, count in counts[:_POOLED_LISTED])
        more = f" and {len(counts) - _POOLED_LISTED:,} more" if len(counts) > _POOLED_LISTED else ""
        draft.notes.append(f"Rare classes were pooled as {POOLED!r}: {listing}{more}.")
    several = len(estimates.classes) > 1
    for each in estimates.classes:
        if several or len(each.durations) > 1:
            draft.notes.append(
                _describe(each, estimates) if several else f"Stays last {describe_means(each.durations)}."
            )
    if any(each.routing for each in estimates.classes):
        draft.notes.append(HELD_TIME)
        draft.assumed["class.when_full"] = 'lose, so they count as blocked; with "hold" they would wait upstream'


def _describe(each: ClassEstimate, estimates: NetworkEstimates) -> str:
    daily = each.rates.mean() * DAY / estimates.grid.period
    onward = ", ".join(f"{share:.1%} to {name}" for name, share in each.routing.items())
    source = f"with {daily:,.2f} arrivals a day from outside" if daily else "all by transfer"
    return (
        f"Class {each.name}: {counted(len(each.stays), 'stay')}, {source}; they last "
        f"{describe_means(each.durations)}{f'; then {onward}' if onward else ''}."
    )
