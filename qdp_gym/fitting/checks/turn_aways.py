"""Whether a station in discrete time turns away fewer than the system that its log describes.

In discrete time, a place that is freed at any moment of a period serves all of that period's arrivals. The size of
that error is found from two loss systems with the log's peak load and memoryless stays, one in each kind of time.
"""

import numpy as np
from scipy.special import gammaln, softmax, xlog1py, xlogy

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.station.problem import Problem
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.durations import describe_means
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.stay_groups import group_stays
from qdp_gym.fitting.units import MONDAY, describe_length

_ADVICE = "To find how many servers are needed, fit with --model capacity"
_BLOCKED = 0.01  # the two systems are compared with the fewest servers at which the discrete one loses this share
_NOTABLE_RATIO = 1.6  # between their losses
_NOTABLE_RATIO_WITH_TARGET = 1.2  # the same, if the problem has a target on losses
_NOTABLE_STAY_RATIO = 1.25  # between the mean stays at two times of arrival
_MAX_LOAD = 400  # a greater load is compared at this one, since the error changes little with the load
_DEVIATIONS = 7  # of the count, beyond which its probability is negligible


def check_turn_aways(problem: Problem, estimates: Estimates, peak_load: float) -> list[Diagnostic]:
    """The reasons for which the station would understate its losses."""
    if not ((estimates.log.stays.start - MONDAY) % estimates.grid.period).any():  # the log itself moves in periods
        return _check_stays_by_time(estimates)
    return _check_periods(problem, estimates, min(peak_load, _MAX_LOAD)) + _check_stays_by_time(estimates)


def _check_periods(problem: Problem, estimates: Estimates, load: float) -> list[Diagnostic]:
    period, buffer = estimates.grid.period, problem.buffer
    leaving = period / estimates.durations.mean
    # So coarse a period has its own warning, and with so large a buffer few are lost.
    if leaving >= 1 or buffer > _DEVIATIONS * load**0.5:
        return []
    servers = max(int(load), 1)
    while continuous_loss(load, servers, buffer) > _BLOCKED:
        servers += 1
    while servers > 1 and discrete_loss(load, leaving, servers - 1, buffer) <= _BLOCKED:
        servers -= 1
    discrete, continuous = discrete_loss(load, leaving, servers, buffer), continuous_loss(load, servers, buffer)
    has_target = any(target.blocked is not None for target in problem.targets)
    if continuous <= max((_NOTABLE_RATIO_WITH_TARGET if has_target else _NOTABLE_RATIO) * discrete, _BLOCKED):
        return []
    finding = (
        f"Discrete periods of {describe_length(period)} understate how many are turned away: where the model says "
        f"{discrete:.1%} at the busiest time, expect about {continuous:.1%}. {_ADVICE}, which runs in continuous time. "
        "A shorter --period also lessens the error."
    )
    return [Diagnostic("turn-aways", finding)]


def _check_stays_by_time(estimates: Estimates) -> list[Diagnostic]:
    log = estimates.log
    if not log.lengths_observed:
        return []
    groups = group_stays(log.stays, estimates.grid.period, estimates.grid.cycle)
    if len(groups) == 1:
        return []
    durations = groups.durations(log.stays)
    means = [each.mean for each in durations]
    if max(means) < _NOTABLE_STAY_RATIO * min(means):
        return []
    finding = (
        f"Stays last {describe_means(durations)}. This model has one distribution for them all, so it misjudges the "
        f"peak, and how many are turned away. {_ADVICE}, which allows for that."
    )
    return [Diagnostic("stays by time", finding)]


def continuous_loss(load: float, servers: int, buffer: int) -> float:
    """The share lost in the M/M/c/K queue, which without a buffer is Erlang B."""
    busy = np.minimum(np.arange(1, servers + buffer + 1), servers)
    return float(softmax(np.append(0, np.log(load / busy).cumsum()))[-1])


def discrete_loss(load: float, leaving: float, servers: int, buffer: int) -> float:
    """The same in discrete time: each service ends with probability `leaving`, and then a Poisson batch arrives."""
    arrivals = load * leaving
    fewest = min(load, servers) * (1 - leaving) - _DEVIATIONS * load**0.5  # who remain after the departures
    counts = np.arange(max(int(fewest), 0), servers + buffer + 1)
    busy = np.minimum(counts, servers)
    rise = counts - counts[:, None]
    departures = _binomial(-rise, busy[:, None], leaving)
    departures[:, 0] += 1 - departures.sum(axis=1)
    batches = np.where(rise >= 0, np.exp(xlogy(rise, arrivals) - arrivals - gammaln(np.abs(rise) + 1)), 0)
    batches[:, -1] += 1 - batches.sum(axis=1)
    balance = (departures @ batches - np.eye(len(counts))).T
    balance[-1] = 1
    stationary = np.linalg.solve(balance, np.eye(len(counts))[-1])
    return float(1 - stationary @ busy / load)


def _binomial(successes: Ints, trials: Ints, probability: float) -> Floats:
    possible = (successes >= 0) & (successes <= trials)
    successes = np.where(possible, successes, 0)
    failures = trials - successes
    ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return np.asarray(possible * np.exp(ways + xlogy(successes, probability) + xlog1py(failures, -probability)))
