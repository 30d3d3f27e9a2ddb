"""Logs whose true figures are known."""

import heapq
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


def call_log(rates, agents, days, *, handover=np.inf, away=0.0, patience=np.inf, service=200, seed=0):
    """Calls from 08:00 at these hourly rates, answered first come first served by the agent who has been idle longest.

    Each desk changes hands every `handover` seconds. After each call its agent does other work, which the log does not
    show, for the share `away` of their time.
    """
    rng, rows = np.random.default_rng(seed), []
    for day in range(days):
        hours = np.repeat(np.arange(len(rates)), rng.poisson(rates))
        free = [(0.0, desk) for desk in range(agents)]
        for arrival in np.sort(day * 86_400 + 3600 * (8 + hours + rng.random(len(hours)))).astype(int):
            wait, limit = max(free[0][0] - arrival, 0), np.ceil(rng.exponential(patience))
            if wait > limit:
                rows.append((arrival, limit, np.nan, None))
                continue
            talk, desk = np.ceil(rng.gamma(2, service / 2)), free[0][1]
            rows.append((arrival, wait, talk, f"{desk}-{(arrival + wait + 1000 * desk) // handover}"))
            heapq.heapreplace(free, (arrival + wait + round(talk / (1 - away)), desk))
    log = pd.DataFrame(rows, columns=["start", "wait_seconds", "talk_seconds", "agent"])
    return log.assign(start=MONDAY + pd.to_timedelta(log.start, "s"))


MEAN_DAYS = {"ICU": 2.0, "Ward": 4.0, "Rehab": 6.0}
ROUTING = {"ICU": {"Ward": 0.8}, "Ward": {"ICU": 0.1, "Rehab": 0.3}, "Rehab": {}}


def transfers(days=200, daily=5, seed=0):
    """A row for each stay of cases that enter at the ICU and follow `ROUTING`. Every third case is planned."""
    rng, rows = np.random.default_rng(seed), []
    for case, time in enumerate(np.sort(rng.uniform(0, days, rng.poisson(daily * days))), 1000):
        unit = "ICU"
        while unit:
            end = time + rng.gamma(2, MEAN_DAYS[unit] / 2) + 0.001
            rows.append((case, "urgent" if case % 3 else "planned", unit, time, end))
            shares = list(ROUTING[unit].values())
            time, unit = end, [*ROUTING[unit], None][np.searchsorted(np.cumsum(shares), rng.random())]
    log = pd.DataFrame(rows, columns=["case", "kind", "unit", "start", "end"])
    return log.assign(**{key: (MONDAY + pd.to_timedelta(log[key], "D")).dt.round("min") for key in ("start", "end")})
