"""Playing recorded customers through a network, in place of random ones."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation import kernels, state
from qdp_gym.families.network.simulation.batch import NetworkBatch
from qdp_gym.families.network.simulation.model import TIE, Records, arrays_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """Recorded visits to stations, in any order. Each array is [visit], and times are in periods.

    Attributes:
        customer_class: The position of the visit's class.
        arrival: When the customer came from outside, counted from the start of a horizon. It is ignored for a transfer.
        service: The length of the service.
        patience: How long the customer would wait, which may be infinite.
        following: The position of the same customer's next visit, or -1. No visit follows two others.
    """

    customer_class: Ints
    arrival: Floats
    service: Floats
    patience: Floats
    following: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class PlayedTrace:
    """What became of each visit. Arrays are [visit], and a time is NaN where the event did not occur.

    A visit has none of the four outcomes if the customer was lost before it.

    Attributes:
        served: Whether it was served.
        blocked: Whether it found no place.
        declined: Whether a quota refused it.
        abandoned: Whether the customer gave up waiting.
        joined: When it got a place.
        started: When its service started.
        left: When it left the station, after any time held, or was blocked.
        station: The station that served it, or -1.
    """

    served: Bools
    blocked: Bools
    declined: Bools
    abandoned: Bools
    joined: Floats
    started: Floats
    left: Floats
    station: Ints


def play_trace(problem: NetworkProblem, trace: Trace, policy: kernels.PolicyTable, periods: int = 0) -> PlayedTrace:
    """Play a trace through a continuous-time network that starts empty.

    The problem's arrivals, services, patience and routing are not used. Its horizon repeats under the `policy` until
    the last outside arrival, or for so many `periods` if that is later, and then everyone is followed out. Of
    simultaneous events, departures come first, and the arrivals of one class come in the order of the trace.
    """
    visits, first_arrivals = _visits(problem, trace)
    if len(visits):
        batch = NetworkBatch(problem, arrays_of(problem), 1, "count")
        first_period = int(np.floor(np.nanmin(visits["arrival"])))
        batch.follow(visits, first_period)
        batch.states.classes["key"] = np.maximum(first_arrivals, 0)
        batch.states.classes["time"] = np.where(first_arrivals >= 0, visits["arrival"][first_arrivals], np.inf)
        end = max(periods, int(np.floor(np.nanmax(visits["arrival"]) + 2 * TIE)) + 1)
        batch.play(policy, end - first_period)
        batch.drain()
    outcomes = visits["outcome"]
    return PlayedTrace(
        served=outcomes == state.SERVED,
        blocked=outcomes == state.BLOCKED,
        declined=outcomes == state.DECLINED,
        abandoned=outcomes == state.GAVE_UP,
        **{name: visits[name].copy() for name in ("joined", "started", "left", "station")},
    )


def _visits(problem: NetworkProblem, trace: Trace) -> tuple[Records, Ints]:
    """The kernels' records, with each class's outside arrivals linked in order, and the first of each class or -1."""
    size = len(trace.customer_class)
    visits = np.zeros(size, state.VISIT)
    for name, values in vars(trace).items():
        visits[name] = values
    following = trace.following[trace.following >= 0]
    visits["arrival"][following] = np.nan
    outside = np.setdiff1d(np.arange(size), following)
    # The kernels have no bounds checks.
    assert np.isin(trace.customer_class, np.arange(len(problem.classes))).all()
    assert len(outside) + len(following) == size
    assert np.isfinite(trace.arrival[outside]).all()
    assert (np.isfinite(trace.service) & (trace.service >= 0) & (trace.patience >= 0)).all()
    visits["joined"] = visits["started"] = visits["left"] = np.nan
    visits["station"] = visits["next_arrival"] = -1
    outside = outside[np.argsort(trace.arrival[outside], kind="stable")]
    first_arrivals = np.full(len(problem.classes), -1)
    for k in np.unique(trace.customer_class[outside]):
        arrivals = outside[trace.customer_class[outside] == k]
        first_arrivals[k] = arrivals[0]
        visits["next_arrival"][arrivals[:-1]] = arrivals[1:]
    return visits, first_arrivals
