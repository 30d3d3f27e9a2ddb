"""Logs whose demand, stays and capacity are known. Times are in days from a Monday."""

import heapq

import numpy as np
import pandas as pd

from tests.fitting.made_up import MONDAY

WEEKDAYS = np.array([1.4, 1.3, 1.2, 1.2, 1.1, 0.4, 0.4])
_HOURS = np.arange(24)
_PARKING_PROFILE = np.exp(-(((_HOURS - 8) / 1.5) ** 2)) + 0.6 * np.exp(-(((_HOURS - 14) / 3) ** 2)) + 0.01


def day(number):
    return MONDAY + pd.Timedelta(days=number)


def as_log(starts, lengths, capacity=None):
    """The stays that find one of `capacity` places."""
    order = np.argsort(starts, kind="stable")
    starts, ends = starts[order], (starts + lengths)[order]
    admitted = np.ones(len(starts), dtype=bool)
    present = []
    for index in range(len(starts) if capacity else 0):
        while present and present[0] <= starts[index]:
            heapq.heappop(present)
        admitted[index] = len(present) < capacity
        if admitted[index]:
            heapq.heappush(present, ends[index])
    times = {"start": starts[admitted], "end": ends[admitted]}
    return pd.DataFrame({name: (MONDAY + pd.to_timedelta(days, "D")).round("s") for name, days in times.items()})


def ward(daily_rates, seed=0, capacity=None):
    """Whole days, and lognormal stays of 8 days on average."""
    rng = np.random.default_rng(seed)
    starts = np.repeat(np.arange(len(daily_rates)), rng.poisson(daily_rates))
    return as_log(starts, rng.lognormal(np.log(8) - 0.25, 0.5**0.5, len(starts)).round(), capacity)


def car_park(daily_levels, seed=0, capacity=None):
    """Those who come before 10:00 stay for about 8 hours, and the others for about 2."""
    rng = np.random.default_rng(seed)
    rates = 30 * np.outer(daily_levels, _PARKING_PROFILE).ravel()
    hours = np.repeat(np.arange(len(rates)), rng.poisson(rates))
    lengths = np.where(hours % 24 < 10, rng.gamma(16, 0.5, len(hours)), rng.gamma(2, 1, len(hours)))
    return as_log((hours + rng.random(len(hours))) / 24, lengths / 24, capacity)


def waves(days, length=120, height=0.5, phase=0.0):
    return 1 + height * np.sin(2 * np.pi * np.arange(days) / length + phase)


def random_walk(days, step, seed):
    return np.exp(np.cumsum(np.random.default_rng([seed, 1]).normal(0, step, days)))


def exported(log, time):
    """The log as it stood at this time."""
    return log[log.start <= time].assign(end=lambda rows: rows.end.where(rows.end <= time))


def present(log, time):
    return int(((log.start <= time) & ~(log.end <= time)).sum())
