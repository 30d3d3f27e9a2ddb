"""The classes of a network: for each type of customer at each station, its arrivals, its stays and its routing."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.class_names import POOLED, class_name, classes_among, station_name
from qdp_gym.fitting.estimation.arrivals import estimate_rates
from qdp_gym.fitting.estimation.cycles import capacity_period, with_chosen_cycle
from qdp_gym.fitting.estimation.daily_levels import DailyLevels, estimate_daily_levels
from qdp_gym.fitting.estimation.durations import DurationEstimate, kaplan_meier
from qdp_gym.fitting.estimation.estimates import Estimates, estimate
from qdp_gym.fitting.estimation.stay_groups import StayGroups, group_stays
from qdp_gym.fitting.estimation.windows import shows_weeks
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.stays import Labels, LoggedVisits, StayLog, Stays
from qdp_gym.fitting.units import DAY, WEEK

_MAX_TYPES = 20  # besides the pooled one
_MAX_STATIONS = 40
_COMMON_COUNT = 20  # a type with this many customers is not rare
_COMMON_SHARE = 0.1  # nor, in a small log, is one with this share of them
_FEWEST_CUSTOMERS = 3  # unless it has fewer than this


@dataclass(frozen=True, eq=False)
class ClassEstimate:
    """One type of customer at one station.

    Attributes:
        name: The name of the class.
        station: The name of its station.
        stays: Its visits in the log.
        rates: [period of the cycle]: its mean arrivals from outside.
        groups: The times at which its stays are alike.
        durations: The distribution of the stays of each group.
        routing: The probability of each next class, by name.
    """

    name: str
    station: str
    stays: Stays
    rates: Floats
    groups: StayGroups
    durations: list[DurationEstimate]
    routing: dict[str, float]


@dataclass(frozen=True, eq=False)
class NetworkEstimates(Estimates):
    """The estimates for all customers together, the `classes`, and how many customers each `pooled` type has."""

    levels: DailyLevels | None
    classes: list[ClassEstimate]
    pooled: dict[str, int]

    @cached_property
    def stations(self) -> dict[str, StayLog]:
        """The log of each station's own visits."""
        names = {each.station for each in self.classes}
        if len(names) == 1:
            return dict.fromkeys(names, self.log)
        visits = self.log.visits
        assert visits is not None
        codes = {station_name(name): code for code, name in enumerate(visits.stations.names)}
        stays = {each.station: visits.stays[visits.stations.codes == codes[each.station]] for each in self.classes}
        return {name: replace(self.log, stays=own, all_stays=own, servers=None) for name, own in stays.items()}


def estimate_network(log: StayLog, options: ModelOptions) -> NetworkEstimates:
    """Make the estimates of a log that has visits. Held-out days choose whatever the options leave open."""
    assert log.visits is not None
    overall = estimate(log, replace(with_chosen_cycle(log, options), levels=None), capacity_period, 1)
    levels = estimate_daily_levels(overall, options.levels)
    grid = overall.grid
    factors = levels.weekday_factors.repeat(DAY // grid.period) if levels and grid.cycle == WEEK else 1.0
    types, pooled = _pool_rare_types(log.visits)
    visits = replace(log.visits, types=types)
    stations = _classes(visits)
    codes = classes_among(visits, list(stations))
    cycle = _cycle_of_stays(overall, options)
    classes = []
    for code, (name, station) in enumerate(stations.items()):
        own = codes == code
        stays = visits.stays[own]
        rates = factors * estimate_rates(np.sort(visits.stays.start[own & ~visits.is_transfer]), overall.windows, grid)
        groups = group_stays(stays, grid.period, cycle)
        routing = _routing(stays, np.where(visits.moves_on, np.roll(codes, -1), -1)[own], list(stations))
        classes.append(ClassEstimate(name, station, stays, rates, groups, groups.durations(stays), routing))
    return NetworkEstimates(**vars(replace(overall, levels=levels)), classes=_with_exits(classes), pooled=pooled)


def _pool_rare_types(visits: LoggedVisits) -> tuple[Labels, dict[str, int]]:
    """The types with the rare ones renamed, and the number of customers of each of those."""
    names = visits.types.names
    counts = np.bincount(visits.types.codes[~visits.is_transfer], minlength=len(names))
    rare = counts < max(min(_COMMON_COUNT, _COMMON_SHARE * counts.sum()), _FEWEST_CUSTOMERS)
    rare[np.argsort(-counts, kind="stable")[_MAX_TYPES:]] = True
    rare &= np.count_nonzero(counts) > 1
    pooled = {names[code]: int(counts[code]) for code in np.flatnonzero(rare & (counts > 0)).tolist()}
    joins = rare | np.array([name.casefold() == POOLED for name in names])
    pool = next((name for name in names if name.casefold() == POOLED), POOLED)
    pooled.pop(pool, None)
    return Labels(np.where(joins[visits.types.codes], len(names), visits.types.codes), [*names, pool]), pooled


def _classes(visits: LoggedVisits) -> dict[str, str]:
    """The station of each class, by name. Stations are in the order of the pathways, and types by their size."""
    types, stations = visits.types, visits.stations
    sizes = np.bincount(stations.codes)
    if (count := np.count_nonzero(sizes)) > _MAX_STATIONS:
        reason = f"the column has {count:,} values, and at most {_MAX_STATIONS} stations can be fitted"
        raise ProblemError(f"{reason}; name a column of wards or stages, or choose some with --where", "--station")
    positions = np.arange(len(stations.codes))
    steps = positions - np.maximum.accumulate(np.where(visits.is_transfer, 0, positions))
    mean_step = np.bincount(stations.codes, steps) / np.maximum(sizes, 1)
    type_sizes = np.bincount(types.codes)
    pairs = [divmod(pair, len(sizes)) for pair in np.unique(types.codes * len(sizes) + stations.codes)]
    named = sorted(
        (mean_step[station], stations.names[station], -type_sizes[kind], types.names[kind]) for kind, station in pairs
    )
    return {class_name(kind, station): station_name(station) for _, station, _, kind in named}


def _cycle_of_stays(overall: Estimates, options: ModelOptions) -> int:
    """The cycle within which stays may differ. They may differ by weekday even if arrivals do not."""
    log = overall.log
    if not log.lengths_observed:
        return 0
    if options.cycle is None and log.weekdays.all() and shows_weeks(overall.windows):
        return WEEK
    return overall.grid.cycle


def _routing(stays: Stays, following: Ints, names: list[str]) -> dict[str, float]:
    """The share of the stays that each class follows, which is the Aalen-Johansen estimate if some are still open.

    Long stays are the likeliest to be open, so each finished stay has its weight in the Kaplan-Meier estimate.
    """
    finished = ~stays.open
    if not (following[finished] >= 0).any():
        return {}
    durations = kaplan_meier(stays)
    steps = np.searchsorted(durations.lengths, stays.length[finished])
    jumps = durations.weights - durations.unresolved * (durations.lengths == durations.lengths[-1])
    weights = jumps[steps] / np.bincount(steps)[steps]
    shares = np.bincount(following[finished] + 1, weights)[1:] / weights.sum()
    return {names[code]: float(shares[code]) for code in np.flatnonzero(shares > 0)}


def _with_exits(classes: list[ClassEstimate]) -> list[ClassEstimate]:
    """Where nobody was yet seen to leave some classes, their open stays count as leaving, so that everyone can."""
    trapped = {each.name: each for each in classes if math.isclose(sum(each.routing.values()), 1)}
    while leaving := [name for name, each in trapped.items() if each.routing.keys() - trapped.keys()]:
        del trapped[leaving[0]]
    for name, each in trapped.items():
        finished = 1 - float(each.stays.open.mean())
        trapped[name] = replace(each, routing={to: share * finished for to, share in each.routing.items()})
    return [trapped.get(each.name, each) for each in classes]
