"""A problem as arrays: all that the QPLEX and exact kernels see."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, distinct_rows, frozen, lumped, tail_sums
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.station.demand import ArrivalTables


@dataclass(frozen=True, eq=False)
class Tables:
    """A station as read-only arrays.

    Periods that are alike share a row: period t's arrivals are `arrival_pmf[demand_row[t]]`. *Room* is the number of
    free places once the period's departures have left, from 0 to the capacity. Where demand has levels, the tables are
    those of the mean level.

    Attributes:
        demand_row: [period], the row of the tables of demand.
        arrival_pmf: [row, action, number who seek room]. The last entry is P(number >= capacity).
        payments: [row, action], paid by each admitted customer who is not urgent.
        reward: [row, action, room], the expected revenue less the cost of blocking.
        flows: The expected "revenue", "admitted", "blocked", "urgent_blocked" and "declined", each [row, action, room].
        duration_row: [period], the row of `duration_pmf`.
        duration_pmf: [row, duration - 1], the distribution of a service that starts in such a period.
        count_cost: [t = 0..T, count], the waiting cost, and at T the terminal cost.
    """

    demand_row: Ints
    arrival_pmf: Floats
    payments: Floats
    reward: Floats
    flows: Mapping[str, Floats]
    duration_row: Ints
    duration_pmf: Floats
    count_cost: Floats


def build_tables(arrivals: ArrivalTables, duration_pmfs: Floats, count_cost: Floats, blocking_cost: float) -> Tables:
    """Tabulate the expected flows for every action and amount of room."""
    horizon = count_cost.shape[0] - 1
    capacity = count_cost.shape[1] - 1
    within_quota = _within_quota(arrivals)
    urgent_pmf = lumped(arrivals.urgent_pmf, capacity)[:, None]
    arrival_pmf = lumped(_sum_pmf(urgent_pmf, lumped(within_quota, capacity)), capacity)
    admitted = _expected_admissions(arrival_pmf)
    urgent_admitted = _expected_admissions(urgent_pmf)
    urgent = _mean(arrivals.urgent_pmf)[:, None]
    flows = {
        "revenue": arrivals.payments[..., None] * (admitted - urgent_admitted),
        "admitted": admitted,
        "blocked": urgent + _mean(within_quota) - admitted,
        "urgent_blocked": urgent - urgent_admitted,
        "declined": _mean(arrivals.request_pmf) - _mean(within_quota),
    }
    flows = {name: np.broadcast_to(np.maximum(flow, 0), admitted.shape) for name, flow in flows.items()}
    duration_pmf, duration_row = distinct_rows(duration_pmfs)
    return Tables(
        demand_row=frozen(arrivals.row),
        arrival_pmf=frozen(arrival_pmf),
        payments=frozen(arrivals.payments.copy()),
        reward=frozen(flows["revenue"] - blocking_cost * flows[arrivals.costly_flow]),
        flows=flows,
        duration_row=frozen(np.broadcast_to(duration_row, (horizon,)).copy()),
        duration_pmf=frozen(np.ascontiguousarray(duration_pmf)),
        count_cost=frozen(count_cost),
    )


def _within_quota(arrivals: ArrivalTables) -> Floats:
    """The pmf of min(requests, quota)."""
    number = np.arange(arrivals.request_pmf.shape[-1])
    quota = arrivals.quotas[:, None]
    return np.where(number < quota, arrivals.request_pmf, (number == quota) * tail_sums(arrivals.request_pmf))


def _sum_pmf(narrow: Floats, wide: Floats) -> Floats:
    """The pmf of a sum of independent numbers. The work is in proportion to the support of the first."""
    support = np.flatnonzero(narrow.any(axis=(0, 1)))
    width = wide.shape[-1]
    total = np.zeros((*wide.shape[:-1], width + support[-1]))
    for number in support:
        check_time()
        total[..., number : number + width] += narrow[..., number, None] * wide
    return total


def _expected_admissions(pmfs: Floats) -> Floats:
    """E[min(X, room)] for each room."""
    at_least = tail_sums(pmfs)
    at_least[..., 0] = 0
    return np.cumsum(at_least, axis=-1)


def _mean(pmfs: Floats) -> Floats:
    return np.asarray((pmfs * np.arange(pmfs.shape[-1])).sum(axis=-1, keepdims=True))
