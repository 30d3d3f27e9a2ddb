"""The arrays that a simulation changes: the state of each episode, and the totals that are kept of them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import subroutine
from qdp_gym.families.network.measures import CLASS_FLOWS, COSTS, SERVER_FLOWS
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation.model import Records, record_type

# A customer's status. Each class has a list of its customers for each of the first three.
SEEKING = 0  # has just arrived or transferred, and has no place yet
WAITING = 1
HELD = 2  # has finished a service, and keeps the server until the next station has a place
SERVING = 3
LISTS = 3

NOBODY = np.uint32(0)  # the first records are the heads of lists, so no customer has this position

FLOWS = ("admitted", "blocked", "departed", "declined", "abandoned", "overflowed")  # of the whole network in a period
ACCOUNTS = ("revenue", *COSTS)

# `period` counts from the start of the measured cycle, and `phase` is its position in the horizon. `row` is where the
# ledger records it. `left` is the part of the period in which a change of occupancy has effect.
_EPISODE = record_type(
    f8=["now", "next_time", "left", "waiting_rate", *ACCOUNTS],
    u8=["key"],
    i8=["period", "sequence", "touched", "seeking", "held", *FLOWS],
    u4=["phase", "row", "free", "unused", "leaves", "next_subject"],
    b1=["is_measured", "is_exhausted"],
)

# `count` is everyone who has a place, and `busy` includes servers that are kept by a held customer.
_STATION = record_type(i4=["count", "busy", "servers", "places", "held_for"], b1=["is_touched"])

# The next outside arrival comes at `time`, and `key` gives its random numbers. The mean gap is `scale`.
_CLASS = record_type(f8=["time", "scale", "payment"], u8=["key"], i8=["quota", "reserve"], i4=["waiting", "held"])

# A placement is a class at a station where it can be served. `quota` is what is left of an overflow's.
_PLACEMENT = record_type(i8=["quota"], i4=["serving", "held"])

# `since` is when the service began or, once it has ended, when it did. `joined` is when the place was taken, and
# `entered` when the customer came from outside. `sequence` orders those who wait or are held. One who waits has an
# event only if they are impatient.
_CUSTOMER = record_type(
    f8=["since", "joined", "entered"],
    u8=["key"],
    i8=["sequence"],
    u4=["next", "previous", "placement"],
    u2=["customer_class", "entry_class", "station"],
    b1=["is_transfer", "is_impatient"],
)

# A pending event ends a `status`, which is `SEEKING` for an outside arrival. Without an event the time is infinite.
_EVENT = record_type(f8=["time"], u4=["status", "placement"])

_CLASS_FLOWS = record_type(f8=CLASS_FLOWS)
_SERVER_FLOWS = record_type(f8=SERVER_FLOWS)

# A recorded visit to a station. `following` is the customer's next visit and `next_arrival` is the next outside arrival
# of the class, or -1. The simulator fills in the rest.
VISIT = record_type(
    f8=["arrival", "service", "patience", "joined", "started", "left"],
    i8=["customer_class", "following", "next_arrival", "station", "outcome"],
)
UNFINISHED, SERVED, BLOCKED, DECLINED, GAVE_UP = range(5)  # its outcomes


class States(NamedTuple):
    """The states of some episodes, along the first axis, or of one episode without it."""

    episode: Any
    stations: Records
    classes: Records
    placements: Records
    customers: Records  # the first `LISTS` for each class are the heads of its lists
    events: Records  # [customer, or class for its next outside arrival]
    tree: Floats  # a tournament tree of those events, whose root is at position 1
    order: NDArray[np.uint32]  # the model's `members`, with equal priorities in this period's order
    touched: NDArray[np.uint32]  # the stations at which something has changed at this moment
    actions: Ints  # [control]
    earned: Floats  # [ACCOUNTS], over the measured periods
    counts: NDArray[np.int32]  # [t = 0..T, stations and then classes], if totals are kept
    ratios: Floats  # [row, target, (numerator, denominator)]


class Ledger(NamedTuple):
    """What the episodes of a batch share. The last row takes whatever is not measured, and may be the only one."""

    classes: Records  # [row, class]
    placements: Records  # [row, placement]
    visits: Records  # the customers of a trace, which take the place of random ones; otherwise empty


def _shapes(problem: NetworkProblem, customers: int, is_measured: bool) -> list[tuple[tuple[int, ...], Any]]:
    """The shape and the type of each of one episode's `States`."""
    stations, classes = len(problem.stations), len(problem.classes)
    slots = LISTS * classes + customers
    rows = problem.horizon * is_measured + 1
    return [
        ((), _EPISODE),
        ((stations,), _STATION),
        ((classes,), _CLASS),
        ((len(problem._topology.placements),), _PLACEMENT),
        ((slots,), _CUSTOMER),
        ((slots,), _EVENT),
        ((2 << (slots - 1).bit_length(),), np.float64),
        ((classes,), np.uint32),
        ((stations,), np.uint32),
        ((len(problem._topology.controls),), np.int64),
        ((len(ACCOUNTS),), np.float64),
        ((rows, stations + classes), np.int32),
        ((rows, len(problem.targets), 2), np.float64),
    ]


def state_bytes(problem: NetworkProblem, customers: int, is_measured: bool) -> int:
    """The memory of one episode that has room for so many `customers`."""
    shapes = _shapes(problem, customers, is_measured)
    return sum(math.prod(shape) * np.dtype(kind).itemsize for shape, kind in shapes)


def new_states(problem: NetworkProblem, episodes: int, customers: int, is_measured: bool) -> States:
    """Allocate the states. Customers' records are used from the front, so memory that is not needed is not touched."""
    return States(*(np.zeros((episodes, *shape), kind) for shape, kind in _shapes(problem, customers, is_measured)))


def new_ledger(problem: NetworkProblem, is_measured: bool) -> Ledger:
    """Allocate a ledger of zeros."""
    rows = problem.horizon * is_measured + 1
    return Ledger(
        classes=np.zeros((rows, len(problem.classes)), _CLASS_FLOWS),
        placements=np.zeros((rows, len(problem._topology.placements)), _SERVER_FLOWS),
        visits=np.zeros(0, VISIT),
    )


@subroutine
def state_of(states: States, i: int) -> States:
    """Views of the state of one episode."""
    return States(
        states.episode[i],
        states.stations[i],
        states.classes[i],
        states.placements[i],
        states.customers[i],
        states.events[i],
        states.tree[i],
        states.order[i],
        states.touched[i],
        states.actions[i],
        states.earned[i],
        states.counts[i],
        states.ratios[i],
    )
