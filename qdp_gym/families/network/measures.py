"""Building a network's evaluation from mean flows, whichever engine found them. See docs/reference/network.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.numerics.round_off import denoised
from qdp_gym.problem.constraints import Part
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation, PartEvaluation
from qdp_gym.results.ratios import ratio
from qdp_gym.results.service_levels import judge_service_levels
from qdp_gym.results.targets import TargetResult

COSTS = ("waiting", "blocking", "abandonment", "overflow", "terminal")

CLASS_FLOWS = (
    # By the period of the event. Every engine gives these.
    "admitted",  # took a place or overflowed, whether from outside or by transfer
    "blocked",
    "declined",
    "outside_admitted",
    "outside_blocked",
    "abandoned",
    "waiting_time",  # the mean number waiting in the period; in discrete time, the number at its end
    # By the period of arrival. A measure is left out if an engine does not give its flows.
    "waits",  # that ended, in service or abandonment, including those of no length
    "waited",
    "total_wait",
    "abandoning",
    "transfers",  # into the class
    "holds",
    "total_hold",
    "stays",  # that ended, each from taking a place to leaving the station
    "total_stay",
    "exits",  # from the network, of those who were admitted to it in this class
    "total_time_in_system",
)

# For each of the topology's placements, by the period of the event. The times are as for "waiting_time".
SERVER_FLOWS = ("started", "departed", "busy_time", "held_time")

_RATIOS = {  # the numerator and the denominator of each measure
    "waited_share": ("waited", "waits"),
    "mean_wait": ("total_wait", "waits"),
    "held_share": ("holds", "transfers"),
    "mean_hold": ("total_hold", "transfers"),
    "mean_stay": ("total_stay", "stays"),
    "mean_time_in_system": ("total_time_in_system", "exits"),
}
_TIMES = ("mean_wait", "mean_hold", "mean_stay", "mean_time_in_system")
_WIDEST_PADDING = 2**20  # entries; a larger distribution of counts stops at the highest count that matters


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkMeans:
    """Means per episode.

    Attributes:
        revenue: The expected revenue.
        costs: The expected costs, under the names in `COSTS`.
        count_pmfs: [t = 0..T, count] of each station and class, and under None of the whole network.
        classes: [period, class] of each of `CLASS_FLOWS` that is known.
        placements: [period, placement] of each of `SERVER_FLOWS`.
        unanswered: [(not answered in time, all), period], for each part that has a target on the share answered.
    """

    revenue: float
    costs: Mapping[str, float]
    count_pmfs: Mapping[Part | None, Floats]
    classes: Mapping[str, Floats]
    placements: Mapping[str, Floats]
    unanswered: Mapping[Part | None, Floats] = field(default_factory=dict)


def classes_of(problem: NetworkProblem, part: Part | None) -> Ints:
    """The positions of the classes whose visits count for a part: one class, a station's own classes, or all."""
    return np.flatnonzero(
        [part in (None, Part("class", each.name), Part("station", each.station)) for each in problem.classes]
    )


def network_evaluation(
    problem: NetworkProblem,
    by: str,
    means: NetworkMeans,
    targets: tuple[TargetResult, ...],
    *,
    standard_error: float = 0.0,
    episodes: int | None = None,
    confidence: float = CONFIDENCE,
    value: float | None = None,
) -> Evaluation:
    """Build the evaluation. A simulation also gives its `episodes`, and the mean of their returns as the `value`."""
    parts = {part: _part_evaluation(problem, means, part) for part in problem._parts}
    whole = _part_evaluation(problem, means, None)
    pmfs = {part: each.count_pmf for part, each in parts.items()}
    return Evaluation(
        by=by,
        value=means.revenue - sum(means.costs.values()) if value is None else value,
        standard_error=standard_error,
        confidence=confidence,
        episodes=episodes,
        revenue=means.revenue,
        costs={name: means.costs[name] for name in _stated_costs(problem)},
        metrics=whole.metrics,
        count_pmf=whole.count_pmf,
        by_period=whole.by_period,
        by_station={each.name: parts[Part("station", each.name)] for each in problem.stations},
        by_class={each.name: parts[Part("class", each.name)] for each in problem.classes},
        service_levels=judge_service_levels(problem, whole.count_pmf, episodes, confidence, pmfs),
        targets=targets,
    )


def _stated_costs(problem: NetworkProblem) -> list[str]:
    """The costs that are not 0 by definition."""
    rates = {name: any(getattr(each.costs, name) for each in problem.classes) for name in COSTS[:3]}
    rates["overflow"] = any(route.cost for route in problem._topology.routes)
    rates["terminal"] = bool(problem.costs.terminal)
    return [name for name in COSTS if rates[name]]


def _part_evaluation(problem: NetworkProblem, means: NetworkMeans, part: Part | None) -> PartEvaluation:
    flows = _flows(problem, means, part)
    overall = _measures(problem, {name: values.sum(keepdims=True) for name, values in flows.items()}, problem.horizon)
    return PartEvaluation(
        metrics={name: denoised(float(value[0])) for name, value in overall.items()},
        count_pmf=_padded(problem, means.count_pmfs[part], part),
        by_period=_measures(problem, flows, 1),
    )


def _flows(problem: NetworkProblem, means: NetworkMeans, part: Part | None) -> dict[str, Floats]:
    """The flows [period] of one part, with its servers if it has any of its own."""
    classes = classes_of(problem, part)
    placed_class, placed_station = np.array(problem._topology.placements).T
    is_overflow = np.arange(len(placed_class)) >= len(problem.classes)
    stations = [part in (None, Part("station", each.name)) for each in problem.stations]
    of_classes = np.isin(placed_class, classes)
    placed = np.array(stations)[placed_station] if any(stations) else of_classes
    flows = {name: values[:, classes].sum(axis=1) for name, values in means.classes.items()}
    flows |= {name: values[:, placed].sum(axis=1) for name, values in means.placements.items()}
    started = means.placements["started"]
    flows["overflowed"] = started[:, of_classes & is_overflow].sum(axis=1)
    flows["seeking"] = flows["admitted"] + flows["blocked"]
    if any(stations):
        flows["servers"] = problem._servers[:, stations].sum(axis=1).astype(np.float64)
    if part is None:
        # A customer enters the network once and leaves it once, however many stations they visit.
        flows["departed"] -= flows["seeking"] - flows["outside_admitted"] - flows["outside_blocked"]
        flows["admitted"] = flows["outside_admitted"]
        flows["seeking"] = flows["outside_admitted"] + flows["outside_blocked"]
    elif any(stations):
        flows["overflowed_in"] = started[:, placed & is_overflow].sum(axis=1)
    else:
        for position in np.flatnonzero(of_classes & is_overflow):
            flows[f"overflowed_to {problem.stations[placed_station[position]].name}"] = started[:, position]
    if part and (any(stations) or not problem._arrivals[:, classes].any()):
        flows.pop("exits", None)
    if part in means.unanswered:
        flows["unanswered"], flows["answerable"] = means.unanswered[part]
    return flows


def _measures(problem: NetworkProblem, flows: Mapping[str, Floats], periods: int) -> dict[str, Floats]:
    """The measures of `flows` that are each summed over so many `periods`."""
    measures = {"blocked_share": ratio(flows["blocked"], flows["seeking"])}
    if "servers" in flows:
        measures["utilisation"] = ratio(flows["busy_time"], flows["servers"])
        measures["servers"] = flows["servers"] / periods
    measures["arrivals"] = flows["seeking"] + flows["declined"]
    measures |= {name: flows[name] for name in ("admitted", "blocked", "declined", "departed", "abandoned")}
    measures |= {name: values for name, values in flows.items() if name.startswith("overflowed")}
    measures["mean_present"] = (flows["busy_time"] + flows["waiting_time"]) / periods
    measures["mean_waiting"] = flows["waiting_time"] / periods
    measures["mean_held"] = flows["held_time"] / periods
    if "abandoning" in flows:
        measures["abandoned_share"] = ratio(flows["abandoning"], flows["waits"] + flows["blocked"])
    if "unanswered" in flows:
        measures["answered_share"] = 1 - ratio(flows["unanswered"], flows["answerable"])
    for name, (numerator, denominator) in _RATIOS.items():
        if numerator in flows and denominator in flows:
            measures[name] = ratio(flows[numerator], flows[denominator])
    if problem.clock:
        seconds = problem.clock.length.total_seconds()
        measures |= {f"{name}_seconds": seconds * measures[name] for name in _TIMES if name in measures}
    return measures


def _padded(problem: NetworkProblem, pmf: Floats, part: Part | None) -> Floats:
    """Give a distribution a column for each count that can occur or, if those are too many, up to its thresholds."""
    classes = classes_of(problem, part)
    stations = {j for k, j in problem._topology.placements if k in classes}
    if part is None or part.kind == "station":
        stations = {j for j, each in enumerate(problem.stations) if part is None or each.name == part.name}
    highest = sum(problem.stations[j].capacity for j in stations)
    if highest * len(pmf) > _WIDEST_PADDING:
        thresholds = problem.thresholds[[level._part == part for level in problem.service_levels]]
        highest = min(highest, thresholds.max(initial=0) + 1, 16 * _WIDEST_PADDING // len(pmf))
    return np.pad(pmf, ((0, 0), (0, max(highest + 1 - pmf.shape[1], 0))))
