"""Logs whose true figures are known."""

from pathlib import Path

import numpy as np
import pandas as pd

LOGS = Path(__file__).parent / "logs"
MONDAY = pd.Timestamp("2024-01-01")
PROFILE = np.repeat([1.0, 6.0, 12.0, 3.0], 6)


def simulated(hourly, mean_hours=1.0, seed=0):
    """Poisson arrivals at these rates, and exponential stays."""
    rng = np.random.default_rng(seed)
    hours = np.repeat(np.arange(len(hourly)), rng.poisson(hourly))
    start = MONDAY + pd.to_timedelta(hours + rng.random(len(hours)), "h")
    return pd.DataFrame({"start": start, "end": start + pd.to_timedelta(rng.exponential(mean_hours, len(hours)), "h")})


def in_whole_seconds(log):
    log = log.apply(lambda times: times.dt.round("s")).sort_values("start", ignore_index=True)
    return log[log.end > log.start].reset_index(drop=True)


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


def mean_seconds(fit):
    return fit.mean_duration * fit.problem.clock.length.total_seconds()


def swapped(times):
    """As a spreadsheet in another locale leaves them."""
    return times.map(lambda time: time.replace(month=time.day, day=time.month) if time.day <= 12 else time)
