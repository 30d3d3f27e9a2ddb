"""A plan's records as QPLEX estimates them, without noise: the guide of the search.

p is the pmf of the count z, and nu the pmf of the remaining time of a customer in service, pooled over the counts. In
each short step, nu gives the rate mu at which a service ends, p takes an implicit step of the birth-death chain, and
those who started join nu. Those who wait leave at a constant rate theta. After a cut in servers, the number at work
falls to the new one at the rate mu. An arrival's wait is that of Erlang A from the count that it finds, in continuous
time, so a queue that has settled under exponential times is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, QUICK, SERVERS, WAITS, WORKED
from qdp_gym.problem.rounding import rounded_pmf

_FEWEST_STEPS, _MOST_STEPS, _STEPS_IN_A_SERVICE = 8, 32, 6
_LONGEST_NU, _LONGEST_QUEUE = 256, 2000
_NEGLIGIBLE = 1e-9
_TAILS = (np.arange(2000) + 0.5) / 2000


class _Rates(NamedTuple):
    """Times are in periods."""

    steps: int  # in a period
    duration_pmf: Floats  # [steps - 1]
    speed: float  # makes up for a pmf that was stretched or cut to fit the steps
    theta: float
    at_once: float
    quick: float  # the share of those who find no server free that leaves quickly
    within: Floats
    repeats: bool


class Estimate:
    """Called with the servers by period, gives the mean of the records [row, period] that limits are made of."""

    def __init__(self, problem: StaffingProblem) -> None:
        clock, mean = problem.clock, problem.service.mean(problem.clock)
        self._problem, self._warm_up = problem, (problem.cycles > 1) * (8 + math.ceil(min(20 * mean, 500)))
        steps = int(np.clip(math.ceil(_STEPS_IN_A_SERVICE / mean), _FEWEST_STEPS, _MOST_STEPS))
        lengths = problem.service.passed_with(_TAILS, clock) * max(steps, 2 / mean)
        pmf = rounded_pmf(np.minimum(lengths, max(_LONGEST_NU, 4 * lengths.mean())), np.full(2000, 1 / 2000))
        waits = [problem.periods(target.within or target.mean_wait or 0) for target in problem.targets]
        theta = at_once = quick = 0.0
        if problem.patience:
            patience, usual = problem.patience.passed_with(_TAILS, clock), max(mean / 4, *waits, 0)
            theta = float((patience <= usual).mean() / max(np.minimum(patience, usual).mean(), 1e-6))
            at_once = problem.patience.at_once
            if problem.quick_abandon is not None:
                quick = at_once + (1 - at_once) * float((patience <= problem.periods(problem.quick_abandon)).mean())
        within = np.array([problem.periods(target.within) for target in problem.targets if target.within is not None])
        speed = float(pmf @ np.arange(1, len(pmf) + 1)) / mean
        self._rates = _Rates(steps, pmf, speed, theta, at_once, quick, within, problem.cycles > 1)
        self._room = int(min(100 + 6 * problem.arrivals.max() * max(mean / 4, *waits, 0), _LONGEST_QUEUE))

    def __call__(self, servers: Ints) -> Floats:
        problem, rates = self._problem, self._rates
        total = np.zeros((IN_TIME + len(rates.within), problem.horizon))
        for level, probability in zip(*problem.demand_levels, strict=True):
            records, work = np.zeros_like(total), np.zeros((2, servers.max() + self._room))
            nu = np.zeros(len(rates.duration_pmf) + 1)
            _forward(rates, level * problem.arrivals, servers, self._warm_up, work[0], work[1], nu, records)
            total += probability * records
        return total


@inplace_kernel
def _forward(
    rates: _Rates, arrivals: Floats, servers: Ints, warm_up: int, p: Floats, work: Floats, nu: Floats, records: Floats
) -> None:
    """p is zero outside low..high - 1. nu is not normalised."""
    horizon, dt = len(servers), 1 / rates.steps
    p[0], low, high, at_work, busy, mass = 1.0, 0, 1, 0.0, 0.0, 0.0
    for now in range(-warm_up, horizon):
        s, mean = servers[now % horizon], arrivals[now % horizon]
        for step in range(rates.steps):
            mu = rates.speed * (nu[0] / mass if mass > _NEGLIGIBLE else rates.duration_pmf[0])
            at_work = max(s, at_work / (1 + mu * dt))
            reach = 10 + int(2 * (mean + at_work * mu) * dt)
            low, high = max(low - reach, 0), min(high + reach, len(p))
            _implicit_step(rates, p, work, low, high, mean * dt, mu * dt, s, at_work)
            while p[low] < _NEGLIGIBLE:
                p[low], low = 0, low + 1
            while p[high - 1] < _NEGLIGIBLE:
                p[high - 1], high = 0, high - 1
            before, busy, worked = busy, 0.0, 0.0
            for z in range(low, high):
                busy += p[z] * min(z, at_work)
                worked += p[z] * min(z, s)
            started = max(busy - before + busy * mu * dt, 0.0)
            kept = max(busy - started, 0.0) / max(mass - nu[0], _NEGLIGIBLE)
            mass = 0.0
            for k in range(np.uint64(len(nu) - 1)):
                nu[k] = kept * nu[k + np.uint64(1)] + started * rates.duration_pmf[k]
                mass += nu[k]
            if now >= 0:
                records[SERVERS, now] = s
                records[WORKED, now] += worked * dt
                _meet_arrivals(rates, p[:high], servers, now, (step + 0.5) * dt, at_work, mu, mean * dt, records)


@inplace_kernel
def _implicit_step(
    rates: _Rates, p: Floats, work: Floats, low: int, high: int, births: float, mu_dt: float, s: int, at_work: float
) -> None:
    """Solve p' (I - Q dt) = p, which is tridiagonal, by elimination."""
    theta_dt, up_below, down, ratio, carried = rates.theta / rates.steps, 0.0, 0.0, 0.0, 0.0
    for z in range(low, high):
        inside = z + 1 < high
        up = inside * births * (1 - rates.at_once * (z >= s))
        down_above = inside * (min(z + 1, at_work) * mu_dt + max(z + 1 - at_work, 0) * theta_dt)
        scale = 1 / (1 + up + down - up_below * ratio)
        carried, ratio = (p[z] + up_below * carried) * scale, down_above * scale
        p[z], work[z], up_below, down = carried, ratio, up, down_above
    for z in range(high - 2, low - 1, -1):
        p[z] += work[z] * p[z + 1]


@inplace_kernel
def _meet_arrivals(
    rates: _Rates,
    p: Floats,
    servers: Ints,
    now: int,
    moment: float,
    at_work: float,
    mu: float,
    arrivals: float,
    records: Floats,
) -> None:
    """Record `arrivals` who come `moment` into the period. One who finds z needs z - s + 1 to leave before it."""
    s, horizon, staying = servers[now], len(servers), 1 - rates.at_once
    rate, delayed, waits = max(at_work * mu, 1e-2), 0.0, 0.0
    for z in range(s, len(p)):
        delayed += p[z]
        waits += staying * p[z] * (z - s + 1) / (rate + (z - s + 1) * rates.theta)
    records[ARRIVALS, now] += arrivals
    records[WAITS, now] += arrivals * waits
    records[ABANDONED, now] += arrivals * (rates.at_once * delayed + rates.theta * waits)
    records[QUICK, now] += arrivals * min(rates.quick * delayed, rates.at_once * delayed + rates.theta * waits)
    for target in range(len(rates.within)):
        # A start may come under any of the periods that the wait reaches into; the likeliest stands for them all.
        period, passed, ended, best, working = now, 0.0, 0.0, 0.0, at_work
        while passed < rates.within[target] and period < now + 8:
            then = servers[period % horizon if rates.repeats else min(period, horizon - 1)]
            span = min(period + 1 - now - moment, rates.within[target]) - passed
            working = max(then, working / (1 + mu * span / 2))
            passed, ended = passed + span, ended + working * mu * span
            if then:
                best = max(best, _served_within(p, s, then, max(ended / passed, 1e-2), rates.theta, passed))
            period += 1
        records[IN_TIME + target, now] += arrivals * (1 - delayed + staying * best)


@inplace_kernel
def _served_within(p: Floats, s: int, then: int, rate: float, theta: float, length: float) -> float:
    """P(an arrival waits, and is served within `length`), if `then` servers are there by that time.

    Given that it is served, the number who leave before it in that time is negative binomial.
    """
    spread = length if theta * length < 1e-9 else (1 - math.exp(-theta * length)) / theta
    log_term = -(rate + theta) * length
    term, enough, served = math.exp(log_term), 1.0, 0.0
    for z in range(min(s, then), len(p)):
        ahead = max(z - then + 1, 0)
        if ahead:
            enough -= term
            ratio = (rate + theta * ahead) * spread / ahead
            if log_term < -600:  # where the term itself would underflow
                log_term += math.log(ratio)
                term = math.exp(log_term)
            else:
                term *= ratio
        if enough < _NEGLIGIBLE:
            break
        served += (z >= s) * p[z] * enough * rate / (rate + ahead * theta)
    return served
