"""How a network's classes and stations are connected, by their positions in the file."""

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.families.network.records import MENUS, CustomerClass, NetworkStation

_MOST_VISITS = 10_000  # the mean number of services of one customer
_NEGLIGIBLE = 1e-9  # a probability of leaving that is only rounding error


class Control(NamedTuple):
    """One menu. `kind` is "quotas", "prices", "reserves" or "overflow", and `station` is the one that it admits to."""

    name: str
    kind: str
    menu: tuple[float, ...]
    customer_class: int
    station: int


def caution_order(control: Control, classes: Sequence[CustomerClass]) -> list[int]:
    """The positions in a control's menu, from the one that admits fewest customers to the one that admits most."""
    sign = -1 if control.kind == "reserves" else 1
    response = classes[control.customer_class].response if control.kind == "prices" else None
    return list(np.argsort(response or np.multiply(sign, control.menu), kind="stable").tolist())


class Route(NamedTuple):
    """An overflow of a class to another station. `control` is the position of its quotas' control, or -1."""

    customer_class: int
    station: int
    cost: float
    control: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Topology:
    """The structure of a network, which has been validated.

    Attributes:
        home: [class]: its own station.
        priority: [class]: its rank among the distinct priorities, from 0, which goes first.
        routing: [class, next class]: the probability of each transfer.
        visits: [class, class]: the mean number of visits in the second class by a customer in the first, if nobody is
            lost. The present visit is counted.
        holds: [class]: whether transfers into it are held when there is no place.
        controls: The classes' controls in file order, and then the overflows'.
        routes: The overflows in the order in which they are tried: by priority, and then as listed.
        placements: Each (class, station) at which a class can be served: every class at home, and then the routes.
        hold_links: Each (class, station) such that a customer can be held at the station, to become the class.
        downstream_first: The stations, each before any at which its customers can be held.
    """

    home: Ints
    priority: Ints
    routing: Floats
    visits: Floats
    holds: Bools
    controls: tuple[Control, ...]
    routes: tuple[Route, ...]
    placements: tuple[tuple[int, int], ...]
    hold_links: tuple[tuple[int, int], ...]
    downstream_first: tuple[int, ...]

    @classmethod
    def of(cls, stations: Sequence[NetworkStation], classes: Sequence[CustomerClass]) -> Self:
        """Resolve the names. Raises `ProblemError`, which names the key, if they do not make a network."""
        station_names = _positions([station.name for station in stations], "stations")
        class_names = _positions([each.name for each in classes], "classes")
        home = [
            _find("station", each.station, station_names, f"classes[{k}].station") for k, each in enumerate(classes)
        ]
        priority = np.unique([each.priority for each in classes], return_inverse=True)[1]
        routing = np.zeros((len(classes), len(classes)))
        for k, each in enumerate(classes):
            for name, probability in each.next.items():
                routing[k, _find("class", name, class_names, f"classes[{k}].next")] = probability
        holds = np.array([each.when_full == "hold" for each in classes])
        controls, routes = _controls_and_routes(classes, home, station_names)
        routes.sort(key=lambda route: priority[route.customer_class])
        placements = (*enumerate(home), *(route[:2] for route in routes))
        # A transfer within one station already has a place there, so is never held.
        hold_links = {
            (becoming, station)
            for k, station in placements
            for becoming in np.flatnonzero(holds & (routing[k] > 0)).tolist()
            if home[becoming] != station or (becoming == k and station == home[k])
        }
        return cls(
            home=np.array(home),
            priority=priority,
            routing=routing,
            visits=_mean_visits(routing, classes),
            holds=holds,
            controls=tuple(controls),
            routes=tuple(routes),
            placements=placements,
            hold_links=tuple(sorted(hold_links)),
            downstream_first=_downstream_first(stations, home, sorted(hold_links)),
        )


def holds_of(topology: Topology) -> list[tuple[int, int]]:
    """Each (next class, placement) such that a service in the placement can lead to a class that holds."""
    return [
        (becoming, placement)
        for placement, (k, _) in enumerate(topology.placements)
        for becoming in (topology.holds * topology.routing[k]).nonzero()[0].tolist()
    ]


def _positions(names: Sequence[str], field: str) -> dict[str, int]:
    positions: dict[str, int] = {}
    for index, name in enumerate(names):
        if positions.setdefault(name, index) != index:
            raise ProblemError(f"{name!r} is used twice; each needs a name of its own", f"{field}[{index}].name")
    return positions


def _find(kind: str, name: str, positions: dict[str, int], field: str) -> int:
    if name not in positions:
        raise ProblemError(unknown(kind, name, positions).reason, field)
    return positions[name]


def _controls_and_routes(
    classes: Sequence[CustomerClass], home: Sequence[int], station_names: dict[str, int]
) -> tuple[list[Control], list[Route]]:
    controls = [
        Control(each.name, kind, getattr(each, kind), k, home[k])
        for k, each in enumerate(classes)
        for kind in MENUS
        if getattr(each, kind)
    ]
    routes = []
    for k, each in enumerate(classes):
        used = {home[k]}
        for index, overflow in enumerate(each.overflow):
            field = f"classes[{k}].overflow[{index}].station"
            station = _find("station", overflow.station, station_names, field)
            if station in used:
                raise ProblemError(f"the class is already served at {overflow.station!r}", field)
            used.add(station)
            routes.append(Route(k, station, overflow.cost, len(controls) if overflow.quotas else -1))
            if overflow.quotas:
                name = f"{each.name}>{overflow.station}"
                if any(name == control.name for control in controls):
                    raise ProblemError(f"two controls would be called {name!r}; rename a class", field)
                controls.append(Control(name, "overflow", tuple(overflow.quotas), k, station))
    return controls, routes


def _mean_visits(routing: Floats, classes: Sequence[CustomerClass]) -> Floats:
    """The fundamental matrix of the routing, which must be an absorbing Markov chain."""
    can_leave = routing.sum(axis=1) < 1 - _NEGLIGIBLE
    while (found := ~can_leave & routing[:, can_leave].any(axis=1)).any():
        can_leave |= found
    if not can_leave.all():
        trapped = np.flatnonzero(~can_leave)
        names = ", ".join(repr(classes[k].name) for k in trapped[:5])
        reason = f"customers of {names} can never leave; make the probabilities of some class sum to less than 1"
        raise ProblemError(reason, f"classes[{trapped[0]}].next")
    visits = np.maximum(np.linalg.inv(np.eye(len(routing)) - routing), 0)
    totals = visits.sum(axis=1)
    if totals.max() > _MOST_VISITS:
        reason = f"a customer would be served {totals.max():,.0f} times on average, and the limit is {_MOST_VISITS:,}"
        raise ProblemError(reason, f"classes[{totals.argmax()}].next")
    return np.asarray(visits)


def _downstream_first(
    stations: Sequence[NetworkStation], home: Sequence[int], hold_links: Sequence[tuple[int, int]]
) -> tuple[int, ...]:
    waits_for: dict[int, list[int]] = {station: [] for station in range(len(stations))}
    for becoming, station in hold_links:
        waits_for[station].append(home[becoming])
    try:
        return tuple(graphlib.TopologicalSorter(waits_for).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        culprit = next(k for k, station in hold_links if [station, home[k]] == cycle[:2])
        path = " -> ".join(stations[station].name for station in cycle)
        reason = f'the holds form a cycle ({path}), which could deadlock; let one class on it "lose" its transfers'
        raise ProblemError(reason, f"classes[{culprit}].when_full") from None
