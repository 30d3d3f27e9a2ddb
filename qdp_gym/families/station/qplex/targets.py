"""Surrogates for a station's targets: ratios of two sums that are linear in the occupation measure of (action, room).

For blocking, that is exact. A wait is predicted from the customer's place in the queue, as if the services under way
had the equilibrium (residual-life) distribution. The optimiser must correct that approximation by simulation.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym.families.station.measures import longest_wait_within
from qdp_gym.families.station.problem import Problem
from qdp_gym.problem.constraints import Target

_LEAST_CHANCE = 1e-30  # the least probability given to a wait that is possible


class RatioTerms(NamedTuple):
    """What a period adds to a target's ratio: [demand row, action, room]."""

    numerator: Floats
    denominator: Floats


def terms_of(problem: Problem, target: Target) -> RatioTerms:
    """Return a target's terms at one level of demand. For `answered`, the ratio is the share who are not answered."""
    flows = problem.tables.flows
    admitted = flows["admitted"]
    blocked = flows["blocked"]
    if target.measure == "blocked":
        return RatioTerms(blocked, admitted + blocked)
    if target.measure == "mean_wait":
        return RatioTerms(_over_admitted(problem, _mean_waits(problem)), admitted)
    late = _over_admitted(problem, _chances_of_waiting(problem, longest_wait_within(problem, target)))
    return RatioTerms(blocked + late, admitted + blocked)


def _over_admitted(problem: Problem, by_place: Floats) -> Floats:
    """The expected sum of `by_place` [place in the queue - 1] over a period's admissions."""
    counts = np.arange(problem.capacity + 1)
    by_count = np.concatenate([np.zeros(problem.servers + 1), by_place, np.zeros(len(counts))])
    brought = by_count[counts[1:, None] + counts[::-1]]  # [which arrival - 1, room]
    return np.asarray(tail_sums(problem.tables.arrival_pmf)[..., 1:] @ brought)


def _mean_waits(problem: Problem) -> Floats:
    """Return the mean wait by place in the queue: the time to the first departure, plus a mean gap for each more."""
    survival = tail_sums(_duration_pmf(problem))
    first = (tail_sums(survival / survival.sum()) ** problem.servers).sum()
    return np.asarray(first + np.arange(problem.buffer) * survival.sum() / problem.servers)


def _chances_of_waiting(problem: Problem, periods: int) -> Floats:
    """Return P(wait > periods) by place in the queue: that of fewer departures than the place, from busy servers."""
    pmf = _duration_pmf(problem)
    places = np.arange(1, problem.buffer + 1)
    possible = -(-places // problem.servers) * len(pmf) > periods
    if periods == 0 or not possible.any():
        return possible.astype(np.float64)
    survival = tail_sums(pmf)
    finish, at_least = (survival / survival.sum())[:periods], [1.0]  # P(one server finishes at least so many)
    while len(at_least) <= problem.buffer and at_least[-1] > _LEAST_CHANCE:
        at_least.append(finish.sum())
        finish = np.convolve(finish, np.append(0, pmf))[:periods]
    departures = np.ones(1)
    power = np.maximum(-np.diff(at_least), 0)
    for bit in reversed(f"{problem.servers:b}"):
        if bit == "1":
            departures = np.convolve(departures, power)[: problem.buffer]
        power = np.convolve(power, power)[: problem.buffer]
    chances = np.cumsum(np.pad(departures, (0, problem.buffer - len(departures))))
    return np.asarray(np.maximum(chances, _LEAST_CHANCE) * possible)


def _duration_pmf(problem: Problem) -> Floats:
    """Return the pmf of durations over all periods, weighted by admissions. Every period has some small weight."""
    tables = problem.tables
    weights = tables.flows["admitted"][tables.demand_row, :, -1].mean(axis=1) + 1e-9
    return np.asarray(np.bincount(tables.duration_row, weights) @ tables.duration_pmf / weights.sum())
