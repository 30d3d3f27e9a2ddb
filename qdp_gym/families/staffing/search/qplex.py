"""QPLEX for a staffed queue: a deterministic approximation of the simulator's mean records.

Let p be the pmf of the count z, s the number of servers, and nu the pmf of the remaining time of a customer in service,
pooled over the counts. In each short time step, nu gives the rate mu at which a service ends, p takes an implicit Euler
step of the birth-death chain, and the customers who started service join nu. Waiting customers abandon at a constant
rate theta. After a cut in servers, the number still at work falls to s at the rate mu. An arrival's wait is that of
Erlang A from the count that it finds, in continuous time, so the steady state under exponential times is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, QUICK, SERVERS, WAITS, WORKED
from qdp_gym.problem.rounding import rounded_pmf

_STEPS_IN_A_SERVICE = 6  # time steps in a mean service, within the next two bounds
_FEWEST_STEPS = 8  # in a period
_MOST_STEPS = 32
_LONGEST_NU = 256  # steps; longer services are truncated, but never below four times the mean
_LONGEST_QUEUE = 2000  # the count is truncated at no more than this above the servers
_NEGLIGIBLE = 1e-9  # a probability that is dropped
_TAILS = (np.arange(2000) + 0.5) / 2000  # the quantiles that stand for a distribution


class _QueueRates(NamedTuple):
    """What the kernels need of a problem. Times are in periods."""

    steps: int  # in a period
    duration_pmf: Floats  # entry k is the probability that a service lasts k + 1 steps
    speed: float  # the factor on mu that restores the true mean, which fitting the pmf to the steps has changed
    theta: float
    at_once: float  # the share of those who find no server free that balks
    quick: float  # the share of them that balks or abandons quickly
    within: Floats  # the threshold of each target on the share answered
    repeats: bool  # whether the horizon is a cycle


class QplexRecords:
    """A function from the servers [period] to the mean records [row, period] that the constraints are made of."""

    def __init__(self, problem: StaffingProblem) -> None:
        mean = problem.service.mean(problem.clock)
        waits = [problem.periods(target.within or target.mean_wait or 0) for target in problem.targets]
        typical_wait = max([mean / 4, *waits])
        self._problem = problem
        self._rates = _rates_of(problem, typical_wait)
        self._warm_up = 8 + math.ceil(min(20 * mean, 500)) if problem.cycles > 1 else 0
        self._longest_queue = int(min(100 + 6 * problem.arrivals.max() * typical_wait, _LONGEST_QUEUE))

    def __call__(self, servers: Ints) -> Floats:
        """Average a forward pass at each level of demand."""
        problem, rates = self._problem, self._rates
        total = np.zeros((IN_TIME + len(rates.within), problem.horizon))
        for level, probability in zip(*problem.demand_levels, strict=True):
            records = np.zeros_like(total)
            p, work = np.zeros((2, servers.max() + self._longest_queue))
            nu = np.zeros(len(rates.duration_pmf) + 1)
            _forward(rates, level * problem.arrivals, servers, self._warm_up, p, work, nu, records)
            total += probability * records
        return total


def _rates_of(problem: StaffingProblem, typical_wait: float) -> _QueueRates:
    """The rate theta is the mean hazard of abandoning, over a `typical_wait`."""
    clock = problem.clock
    mean = problem.service.mean(clock)
    steps = int(np.clip(math.ceil(_STEPS_IN_A_SERVICE / mean), _FEWEST_STEPS, _MOST_STEPS))
    lengths = problem.service.passed_with(_TAILS, clock) * max(steps, 2 / mean)
    lengths = np.minimum(lengths, max(_LONGEST_NU, 4 * lengths.mean()))
    pmf = rounded_pmf(lengths, np.full(len(_TAILS), 1 / len(_TAILS)))
    speed = float(pmf @ np.arange(1, len(pmf) + 1)) / mean

    theta = at_once = quick = 0.0
    if problem.patience:
        patience = problem.patience.passed_with(_TAILS, clock)
        theta = float((patience <= typical_wait).mean() / max(np.minimum(patience, typical_wait).mean(), 1e-6))
        at_once = problem.patience.at_once
        if problem.quick_abandon is not None:
            quick = at_once + (1 - at_once) * float((patience <= problem.periods(problem.quick_abandon)).mean())
    within = np.array([problem.periods(target.within) for target in problem.targets if target.within is not None])
    return _QueueRates(steps, pmf, speed, theta, at_once, quick, within, problem.cycles > 1)


@inplace_kernel
def _forward(
    rates: _QueueRates,
    arrivals: Floats,
    servers: Ints,
    warm_up: int,
    p: Floats,
    work: Floats,
    nu: Floats,
    records: Floats,
) -> None:
    """Fill in the `records`, from an empty queue. `p`, `work` and `nu` are scratch space, and must be zero."""
    horizon = len(servers)
    dt = 1 / rates.steps
    p[0] = 1.0
    low, high = 0, 1  # p is zero outside low..high - 1
    at_work = 0.0  # the servers, and those who are finishing a service after a cut
    busy = 0.0  # the mean number in service
    mass = 0.0  # the sum of nu, which is not normalised
    for now in range(-warm_up, horizon):
        s, mean = servers[now % horizon], arrivals[now % horizon]
        for step in range(rates.steps):
            mu = rates.speed * (nu[0] / mass if mass > _NEGLIGIBLE else rates.duration_pmf[0])
            at_work = max(s, at_work / (1 + mu * dt))
            widening = 10 + int(2 * (mean + at_work * mu) * dt)
            low, high = max(low - widening, 0), min(high + widening, len(p))
            _implicit_step(rates, p, work, low, high, mean * dt, mu * dt, s, at_work)
            while p[low] < _NEGLIGIBLE:
                p[low] = 0
                low += 1
            while p[high - 1] < _NEGLIGIBLE:
                high -= 1
                p[high] = 0
            before = busy
            busy = worked = 0.0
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
                _record_arrivals(rates, p[:high], servers, now, (step + 0.5) * dt, at_work, mu, mean * dt, records)


@inplace_kernel
def _implicit_step(
    rates: _QueueRates,
    p: Floats,
    work: Floats,
    low: int,
    high: int,
    births: float,
    mu_dt: float,
    s: int,
    at_work: float,
) -> None:
    """Replace p by the p' that solves p' (I - Q dt) = p, where Q is the generator, by the Thomas algorithm."""
    theta_dt = rates.theta / rates.steps
    up_below = down = ratio = carried = 0.0
    for z in range(low, high):
        inside = z + 1 < high
        up = inside * births * (1 - rates.at_once * (z >= s))
        down_above = inside * (min(z + 1, at_work) * mu_dt + max(z + 1 - at_work, 0) * theta_dt)
        scale = 1 / (1 + up + down - up_below * ratio)
        p[z] = carried = (p[z] + up_below * carried) * scale
        work[z] = ratio = down_above * scale
        up_below, down = up, down_above
    for z in range(high - 2, low - 1, -1):
        p[z] += work[z] * p[z + 1]


@inplace_kernel
def _record_arrivals(
    rates: _QueueRates,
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
    s = servers[now]
    horizon = len(servers)
    staying = 1 - rates.at_once
    rate = max(at_work * mu, 1e-2)  # at which services end while all servers are busy
    delayed = waits = 0.0
    for z in range(s, len(p)):
        delayed += p[z]
        waits += staying * p[z] * (z - s + 1) / (rate + (z - s + 1) * rates.theta)
    records[ARRIVALS, now] += arrivals
    records[WAITS, now] += arrivals * waits
    records[ABANDONED, now] += arrivals * (rates.at_once * delayed + rates.theta * waits)
    records[QUICK, now] += arrivals * min(rates.quick * delayed, rates.at_once * delayed + rates.theta * waits)
    for target in range(len(rates.within)):
        # Service may start in any period that the wait extends into. The largest probability stands for their union.
        period = now
        working = at_work
        passed = ended = best = 0.0
        while passed < rates.within[target] and period < now + 8:
            later_servers = servers[period % horizon if rates.repeats else min(period, horizon - 1)]
            span = min(period + 1 - now - moment, rates.within[target]) - passed
            working = max(later_servers, working / (1 + mu * span / 2))
            passed += span
            ended += working * mu * span
            if later_servers:
                best = max(best, _served_within(p, s, later_servers, max(ended / passed, 1e-2), rates.theta, passed))
            period += 1
        records[IN_TIME + target, now] += arrivals * (1 - delayed + staying * best)


@inplace_kernel
def _served_within(p: Floats, s: int, later_servers: int, rate: float, theta: float, length: float) -> float:
    """P(an arrival waits, and is served within `length`), if there are `later_servers` by that time.

    Given that it is served, the number who leave before it in that time is negative binomial.
    """
    exposure = length if theta * length < 1e-9 else (1 - math.exp(-theta * length)) / theta
    log_term = -(rate + theta) * length
    term = math.exp(log_term)
    survival = 1.0  # the probability that at least `ahead` customers leave
    served = 0.0
    for z in range(min(s, later_servers), len(p)):
        ahead = max(z - later_servers + 1, 0)
        if ahead:
            survival -= term
            ratio = (rate + theta * ahead) * exposure / ahead
            if log_term < -600:  # where the term itself would underflow
                log_term += math.log(ratio)
                term = math.exp(log_term)
            else:
                term *= ratio
        if survival < _NEGLIGIBLE:
            break
        served += (z >= s) * p[z] * survival * rate / (rate + ahead * theta)
    return served
