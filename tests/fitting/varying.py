"""Sites whose stays vary with the time of arrival and whose demand varies by day, and the servers that a log needs."""

import bisect
import heapq
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.fitting.made_up import MONDAY

HOURS = np.arange(24)
DAYTIME = 0.05 + np.exp(-(((HOURS - 11) / 4) ** 2))


@dataclass(frozen=True, eq=False)
class Site:
    """Poisson arrivals and lognormal stays.

    Attributes:
        daily: The mean arrivals of a weekday.
        stay_hours: The mean stay: one number, or one for each hour of arrival.
        level_cv: The coefficient of variation of each day's lognormal level of demand.
        correlation: That of the logarithms of successive days' levels.
        weekend: The factor on the arrivals of Saturday and Sunday.
        friday_stays: The factor on the stays that begin on a Friday.
    """

    daily: float
    stay_hours: float | np.ndarray
    level_cv: float = 0.0
    correlation: float = 0.0
    weekend: float = 1.0
    friday_stays: float = 1.0

    def stays(self, days, seed):
        """The starts in order, and the lengths, in hours."""
        rng = np.random.default_rng(seed)
        noise = rng.normal(size=days)
        noise[1:] *= np.sqrt(1 - self.correlation**2)
        levels = _lognormal(self.level_cv, lfilter([1], [1, -self.correlation], noise))
        totals = self.daily * levels * np.where(np.arange(days) % 7 < 5, 1, self.weekend)
        hours = np.repeat(np.arange(24 * days), rng.poisson(np.outer(totals, DAYTIME / DAYTIME.sum()).ravel()))
        means = np.resize(self.stay_hours, 24)[hours % 24] * np.where(hours // 24 % 7 == 4, self.friday_stays, 1)
        return np.sort(hours + rng.random(len(hours))), means * _lognormal(0.6, rng.normal(size=len(hours)))

    def log(self, days, seed=0):
        start, length = self.stays(days, seed)
        return pd.DataFrame({"start": _times(start), "end": _times(start + length)})


def _lognormal(cv, normal):
    variance = np.log1p(cv**2)
    return np.exp(np.sqrt(variance) * normal - variance / 2)


def _times(hours):
    return (MONDAY + pd.to_timedelta(hours, "h")).round("s")


def servers_needed(start, end, blocked=0.01):
    """The fewest servers, without waiting places, at which replaying these stays turns away at most this share."""
    order = np.argsort(start, kind="stable")
    stays = list(zip(*(np.asarray(times)[order].astype(float).tolist() for times in (start, end)), strict=True))

    def is_enough(servers):
        free_at, lost = [-np.inf] * servers, 0
        for arrival, departure in stays:
            if free_at[0] <= arrival:
                heapq.heapreplace(free_at, departure)
            else:
                lost += 1
        return lost <= blocked * len(stays)

    return bisect.bisect_left(range(1024), True, 1, key=is_enough)
