"""Staffing each period as a queue in its steady state: Erlang C, Erlang A, and the modified offered load.

A target over the horizon is met in every period, as the tools that use these formulas do. With demand levels, each
measure is the mean over the levels' arrivals.
"""

from bisect import bisect_left
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import fftconvolve
from scipy.special import betainc, gammaln

import qdp_gym as qdp

Floats = NDArray[np.float64]

_MOMENTS = 6  # instants in each period at which the offered load is read
_TAILS = (np.arange(20_000) + 0.5) / 20_000  # tail probabilities, for quadrature over the service time


@qdp.supports("staffing", "cycles", "levels", "targets")
def erlang_c(problem: qdp.StaffingProblem, run: qdp.Run) -> qdp.Solution:
    """Nobody abandons. For a target on abandonment, that share is taken as the mean wait over the mean patience."""
    return covered(problem, run, _staff(problem, _own_loads(problem), abandons=False))


@qdp.supports("staffing", "cycles", "levels", "targets")
def erlang_a(problem: qdp.StaffingProblem, run: qdp.Run) -> qdp.Solution:
    """Patience is exponential, with its true mean (Palm; Garnett, Mandelbaum and Reiman, 2002)."""
    return covered(problem, run, _staff(problem, _own_loads(problem), abandons=True))


@qdp.supports("staffing", "cycles", "levels", "targets")
def offered_load(problem: qdp.StaffingProblem, run: qdp.Run) -> qdp.Solution:
    """Erlang A at the load that unlimited servers would carry at each moment (Jagerman, 1975)."""
    return covered(problem, run, offered_load_servers(problem))


def offered_load_servers(problem: qdp.StaffingProblem) -> list[int]:
    """The servers of each period by the modified offered load, before any shifts are chosen."""
    return _staff(problem, _offered_loads(problem), abandons=True)


def covered(problem: qdp.StaffingProblem, run: qdp.Run, servers: list[int]) -> qdp.Solution:
    """The solution that covers these `servers` at the least cost."""
    run.refuse_policy_class()
    plan = cover_of(problem, run, servers)
    return run.finish(plan, -plan.cost(problem))


def cover_of(problem: qdp.StaffingProblem, run: qdp.Run, servers: ArrayLike) -> qdp.StaffingPlan:
    """The cheapest cover. That there is none does not prove the problem infeasible: other servers may do as well."""
    try:
        return qdp.cheapest_cover(problem, servers)
    except qdp.InfeasibleError as error:
        advice = f"{run.method} sets the servers without regard to the shifts, so try qdp"
        raise qdp.InfeasibleError(f"{error}; {advice}", proved=False) from None


def _own_loads(problem: qdp.StaffingProblem) -> Floats:
    return problem.arrivals[:, None] * problem.service.mean(problem.clock)


def _offered_loads(problem: qdp.StaffingProblem) -> Floats:
    """[period, moment]: the arrivals so far, each weighted by the chance that its service still lasts."""
    half_steps, size = 2 * _MOMENTS, 2 * _MOMENTS * problem.horizon
    lengths = problem.service.passed_with(_TAILS, problem.clock)
    lengths *= half_steps * problem.service.mean(problem.clock) / lengths.mean()
    # The time that a service spends at each age, with the ages of a cycle folded onto one cycle.
    cycles, rest = np.divmod(lengths if problem.cycles > 1 else np.minimum(lengths, size), size)
    whole = rest.astype(np.int64)
    ending = np.bincount(whole, minlength=size)
    by_age = cycles.sum() + len(rest) - np.cumsum(ending) + np.bincount(whole, rest - whole, size)
    loads = fftconvolve(np.repeat(problem.arrivals, half_steps), by_age / len(rest) / half_steps)
    loads = loads[:size] + (np.append(loads[size:], 0) if problem.cycles > 1 else 0)
    return np.asarray(np.maximum(loads[::2], 0).reshape(-1, _MOMENTS))


def _staff(problem: qdp.StaffingProblem, loads: Floats, abandons: bool) -> list[int]:
    """The fewest servers that meet the targets at each period's `loads` [period, moment]."""
    if not problem.targets and problem.max_occupancy is None:
        raise qdp.ProblemError("there is nothing to staff for; add a [[target]]")
    levels = np.array(problem.demand.levels or [1.0])
    weights = levels * np.array(problem.demand.level_probabilities or 1.0)
    most = len(problem.action_values) - 1 if problem.max_servers else 2 * len(problem.action_values) + 20

    @cache
    def fewest(period_loads: tuple[float, ...]) -> int:
        cases = [(level * load, weight) for level, weight in zip(levels, weights, strict=True) for load in period_loads]
        cases = [(max(load, 1e-9), weight) for load, weight in cases if weight]
        return bisect_left(range(most), True, 1, key=lambda servers: _meets_targets(problem, servers, cases, abandons))

    return [fewest(tuple(row)) if mean else 0 for row, mean in zip(loads.tolist(), problem.arrivals, strict=True)]


def _meets_targets(
    problem: qdp.StaffingProblem, servers: int, cases: list[tuple[float, float]], abandons: bool
) -> bool:
    """`cases` are loads, and their shares of the arrivals. Times here are in mean services."""
    service, patience = problem.service.mean(problem.clock), problem.patience
    theta = service / max(patience.mean(problem.clock), 1e-6 * service) if patience else 0.0
    at_once = patience.at_once if patience else 0.0
    queues = [
        StationaryQueue(load, servers, theta, at_once) if abandons else StationaryQueue(load, servers, 0, 0)
        for load, _ in cases
    ]
    shares = np.array([weight for _, weight in cases]) / sum(weight for _, weight in cases)
    waited, mean_wait = shares @ [each.waited for each in queues], shares @ [each.mean_wait for each in queues]
    for target in problem.targets:
        if target.answered is not None and target.within is not None:
            answered = shares @ [each.answered_within(problem.periods(target.within) / service) for each in queues]
            if abandons and problem.quick_abandon is not None:
                quick = problem.periods(problem.quick_abandon) / service
                answered /= 1 - shares @ [each.abandoned_within(quick) for each in queues]
            is_met = answered >= target.answered
        elif target.abandoned is not None:
            is_met = at_once * waited + (theta and theta * mean_wait) <= target.abandoned
        else:
            is_met = mean_wait * service <= problem.periods(target.mean_wait or 0)
        if not is_met:
            return False
    by_time = shares / [load for load, _ in cases]
    return bool(np.average([each.occupancy for each in queues], weights=by_time) <= (problem.max_occupancy or 1))


class StationaryQueue:
    """M/M/s with a mean service of 1, abandonment at rate `theta`, and the share `at_once` who will not wait."""

    def __init__(self, load: float, servers: int, theta: float, at_once: float) -> None:
        self._load, self._servers, self._theta, self._staying = load, servers, theta, 1 - at_once
        joining, counts = max(load * self._staying, 1e-300), np.arange(servers + 1)
        log_free = counts * np.log(load) - gammaln(counts + 1)
        if theta:
            longest = max(joining - servers, 0) / theta + 12 * np.sqrt(joining / theta) + 30
            self._places = np.arange(1, min(longest, 1e6))
            log_full = np.cumsum(np.log(joining / (servers + theta * self._places)))
            logs = np.concatenate([log_free, log_free[-1] + log_full[:-1]])
            pmf = np.exp(logs - np.logaddexp.reduce(logs))
            self._found = pmf[servers:]  # by the place in the queue that an arrival would take
            self.waited = float(self._found.sum())
            self.mean_wait = self._staying * float(self._found @ (self._places / (servers + theta * self._places)))
        elif joining < servers:
            full = log_free[-1] - np.log1p(-joining / servers)
            self.waited = float(np.exp(full - np.logaddexp(full, np.logaddexp.reduce(log_free[:-1]))))
            self.mean_wait = self._staying * self.waited / (servers - joining)
        else:
            self.waited, self.mean_wait = 1.0, np.inf
        self.occupancy = min(load * (1 - at_once * self.waited - (theta and theta * self.mean_wait)) / servers, 1)

    def answered_within(self, length: float) -> float:
        """The share of arrivals whose service starts within `length`."""
        servers, theta = self._servers, self._theta
        if not theta:
            return float(1 - self.waited * np.exp(-max(servers - self._load, 0) * length))
        in_time = betainc(self._places, servers / theta + 1, -np.expm1(-theta * length))
        served = servers / (servers + theta * self._places)
        return 1 - self.waited + self._staying * float(self._found @ (served * in_time))

    def abandoned_within(self, length: float) -> float:
        """The share of arrivals who abandon within `length`."""
        if not self._theta:
            return 0.0
        in_time = betainc(self._places, self._servers / self._theta, -np.expm1(-self._theta * length))
        still_waiting = self._staying * np.exp(-self._theta * length) * float(self._found @ (1 - in_time))
        return float(1 - self.answered_within(length) - still_waiting)
