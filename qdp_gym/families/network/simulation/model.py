"""A network as the read-only arrays that the simulator's kernels take. Times are in periods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.memory import require_memory
from qdp_gym.families.network.measures import classes_of
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.records import CustomerClass
from qdp_gym.families.network.services import ContinuousServices, DiscreteServices
from qdp_gym.problem.clock import in_periods
from qdp_gym.problem.durations import Duration
from qdp_gym.simulation.draws import Quantiles, quantiles
from qdp_gym.simulation.lengths import TAILS

Records = NDArray[Any]  # an array with named fields

NO_LIMIT = 2**62
GAPS = 0  # the row of `lengths` that has the gaps between arrivals, with mean 1
TIE = 1e-9  # times this close are simultaneous, whatever the rounding of their sums

# What can happen to a customer that a target counts.
ARRIVAL_ADMITTED, TRANSFER_ADMITTED, ARRIVAL_BLOCKED, TRANSFER_BLOCKED, STARTED, ABANDONED = _OUTCOMES = range(6)


def record_type(**fields: Sequence[str]) -> np.dtype[Any]:
    """A type of record whose fields are grouped under their NumPy type codes, such as `f8=["time"]`."""
    return np.dtype([(name, code) for code, names in fields.items() for name in names], align=True)


# A station's own classes are `members[first_member:end_member]`.
_STATION = record_type(i8=["buffer"], u4=["first_member", "end_member"])

# `control` is -1 without one, and `patience` is a row of `lengths` or -1. `at_once` is a probability times 2^32.
_CLASS = record_type(
    f8=["waiting_cost", "blocking_cost", "abandonment_cost", "at_once"],
    i4=["priority", "control", "patience"],
    u4=["station", "first_option", "first_transfer", "end_transfer"],
    b1=["holds", "has_arrivals"],
)

# The effect of one entry of a menu. A class or a route without a control has one option.
_OPTION = record_type(f8=["payment", "response"], i8=["quota", "reserve"])

# A customer becomes the class of the first transfer whose `threshold` is above a uniform number of 32 bits.
_TRANSFER = record_type(i8=["threshold", "customer_class"])

_ROUTE = record_type(f8=["cost"], i4=["control"], u4=["customer_class", "station", "first_option"])

# An outcome after a wait w adds `constant + slope * w + (w > within)` to a target's numerator, and `counted` below it.
_WEIGHT = record_type(f8=["constant", "slope", "within", "counted"])


class NetworkArrays(NamedTuple):
    """The constants of a network."""

    is_discrete: bool
    repeats: bool
    terminal_cost: float
    level_periods: int  # for which a level of demand lasts, or 0 for the whole episode
    level_persistence: float
    levels: Floats
    level_cdf: Floats
    stations: Records
    classes: Records
    routes: Records
    options: Records
    transfers: Records
    members: NDArray[np.uint32]  # the classes, by station and then by priority
    downstream_first: NDArray[np.uint32]  # the stations
    servers: Ints  # [period, station]
    arrivals: Floats  # [period, class]
    service_rows: NDArray[np.uint32]  # [period, class]: a row of `durations` in discrete time, or else of `lengths`
    durations: Quantiles  # of the duration less one
    lengths: Floats  # [row, TAILS]: inverse survival functions
    weights: Records  # [class, outcome, target]


def arrays_of(problem: NetworkProblem) -> NetworkArrays:
    """Tabulate a network for the kernels."""
    topology = problem._topology
    levels, probabilities = problem.demand_levels
    members = np.lexsort((topology.priority, topology.home))
    edges = topology.home[members].searchsorted(np.arange(len(problem.stations) + 1))
    stations = [(each.buffer, edges[j], edges[j + 1]) for j, each in enumerate(problem.stations)]
    length_rows = _length_rows(problem)
    classes, routes, options, transfers = _classes_and_routes(problem, length_rows)
    service_rows, pmfs = _service_rows(problem, length_rows)
    return NetworkArrays(
        is_discrete=problem.time == "discrete",
        repeats=problem.cycles > 1,
        terminal_cost=problem.costs.terminal,
        level_periods=problem._level_periods,
        level_persistence=float(problem.demand.persistence),
        levels=levels,
        level_cdf=np.cumsum(probabilities),
        stations=np.array(stations, _STATION),
        classes=classes,
        routes=routes,
        options=options,
        transfers=transfers,
        members=members.astype(np.uint32),
        downstream_first=np.array(topology.downstream_first, np.uint32),
        servers=np.array(problem._servers, order="C"),
        arrivals=np.array(problem._arrivals, order="C"),
        service_rows=service_rows,
        durations=quantiles(pmfs),
        lengths=_lengths(problem, list(length_rows)),
        weights=_target_weights(problem),
    )


def _length_rows(problem: NetworkProblem) -> dict[Duration, int]:
    """The row of `lengths` for each distinct continuous distribution."""
    continuous = [each for each in problem._services if isinstance(each, ContinuousServices)]
    services = [distribution for each in continuous for distribution in each.distributions]
    patiences = [each.patience for each in problem.classes if each.patience]
    return {each: row for row, each in enumerate(dict.fromkeys([*services, *patiences]), GAPS + 1)}


def _lengths(problem: NetworkProblem, distributions: Sequence[Duration]) -> Floats:
    require_memory(16 * len(distributions) * len(TAILS), f"the tables of {len(distributions):,} distributions")
    clock = problem.clock
    return np.array([-np.log(TAILS), *(each.passed_with(TAILS, clock) for each in distributions if clock)])


def _service_rows(problem: NetworkProblem, length_rows: dict[Duration, int]) -> tuple[NDArray[np.uint32], Floats]:
    """The row of each period and class, and the pmfs that they stand for in discrete time."""
    columns = []
    pmfs = [np.ones(1)]
    for services in problem._services:
        if isinstance(services, DiscreteServices):
            columns.append(len(pmfs) + services.rows)
            pmfs.extend(services.pmfs)
        else:
            columns.append(np.array([length_rows[each] for each in services.distributions])[services.rows])
    width = max(map(len, pmfs))
    require_memory(64 * len(pmfs) * width, f"the tables of {len(pmfs):,} distributions")
    table = np.zeros((len(pmfs), width))
    for row, pmf in zip(table, pmfs, strict=True):
        row[: len(pmf)] = pmf
    return np.column_stack(columns).astype(np.uint32, order="C"), table


def _classes_and_routes(problem: NetworkProblem, length_rows: dict[Duration, int]) -> tuple[Records, ...]:
    """The classes and the routes, with the options and the transfers that they point to."""
    topology = problem._topology
    control_of = {each.customer_class: i for i, each in enumerate(topology.controls) if each.kind != "overflow"}
    classes = []
    routes = []
    options: list[tuple[float, ...]] = []
    transfers: list[tuple[int, int]] = []
    for k, each in enumerate(problem.classes):
        following = np.flatnonzero(topology.routing[k])
        at_once = 2**32 * each.patience.at_once if each.patience else 0
        amounts = each.costs.waiting, each.costs.blocking, each.costs.abandonment, at_once
        rows = topology.priority[k], control_of.get(k, -1), length_rows[each.patience] if each.patience else -1
        positions = topology.home[k], len(options), len(transfers), len(transfers) + len(following)
        classes.append((*amounts, *rows, *positions, topology.holds[k], problem._arrivals[:, k].any()))
        options += _options(each)
        transfers += zip(np.round(2**32 * topology.routing[k, following].cumsum()), following, strict=True)
    for route in topology.routes:
        routes.append((route.cost, route.control, route.customer_class, route.station, len(options)))
        quotas = topology.controls[route.control].menu if route.control >= 0 else [NO_LIMIT]
        options += [(0, 0, quota, 0) for quota in quotas]
    return tuple(map(np.array, (classes, routes, options, transfers), (_CLASS, _ROUTE, _OPTION, _TRANSFER)))


def _options(customers: CustomerClass) -> list[tuple[float, ...]]:
    """A class has at most one menu, so the product of them all has an option for each of its entries."""
    return [
        (customers.reward + price, response, quota, reserve)
        for price, response in zip(customers.prices or [0], customers.response or [1], strict=True)
        for quota in customers.quotas or [NO_LIMIT]
        for reserve in customers.reserves or [0]
    ]


def _target_weights(problem: NetworkProblem) -> Records:
    weights = np.zeros((len(problem.classes), len(_OUTCOMES), len(problem.targets)), _WEIGHT)
    weights["within"] = np.inf
    blocked = [ARRIVAL_BLOCKED, TRANSFER_BLOCKED]
    for index, target in enumerate(problem.targets):
        by_outcome = weights[0, :, index].copy()
        if target.measure == "blocked":
            by_outcome["constant"][blocked] = 1
            # In the whole network, a customer is counted once, on entering.
            transfers = [TRANSFER_ADMITTED, TRANSFER_BLOCKED] if target._part else []
            by_outcome["counted"][[ARRIVAL_ADMITTED, ARRIVAL_BLOCKED, *transfers]] = 1
        elif target.measure == "mean_wait":
            by_outcome["slope"][[STARTED, ABANDONED]] = by_outcome["counted"][[STARTED, ABANDONED]] = 1
        else:
            by_outcome["counted"][[STARTED, ABANDONED, *blocked]] = by_outcome["constant"][ABANDONED] = 1
        if target.within is not None:
            by_outcome["constant"][blocked] = 1
            by_outcome["within"][STARTED] = in_periods(target.within, problem.clock) + TIE
        weights[classes_of(problem, target._part), :, index] = by_outcome
    return weights
