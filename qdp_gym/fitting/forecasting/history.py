"""A log in equal steps of time, the last of which ends at the time of the forecast.

A stay's *age* is the number of steps after the one in which it arrived, and its *length* is the age at which it ended.
So a stay that ends within its first step has length 0. Counts at the ends of steps involve no rounding.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.estimation.limits import keeps_to
from qdp_gym.fitting.estimation.timing import WEEKDAY_GRID, period_within
from qdp_gym.fitting.estimation.windows import observation_windows
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import DAY, MINUTE, MONDAY, WEEK

_FINEST_STEP = 5 * MINUTE  # unless the period is shorter
_FINEST_SLOT = 15 * MINUTE
_MAX_STEPS = 200_000  # of past arrivals
_MAX_SPAN = 156 * WEEK
_EM_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class StepGrid:
    """Steps of `step` seconds, which divide a day. Step 0 is the first after `now`, so past steps are negative.

    In a log of `whole_days`, `now` is the midnight that begins the last date.
    """

    now: float
    step: int
    whole_days: bool

    @property
    def slot(self) -> int:
        """The seconds in a slot: the finest part of the week that can have a pattern of its own."""
        return max(self.step, _FINEST_SLOT) if not DAY % max(self.step, _FINEST_SLOT) else _FINEST_SLOT

    @property
    def slot_times(self) -> Ints:
        """[slot]: the seconds from the beginning of the week to its own."""
        return np.arange(0, WEEK, self.slot)

    def ages(self, times: Floats) -> Ints:
        """How many whole steps have passed since each time."""
        return np.asarray((self.now - times).round(3) // self.step, dtype=np.int64)

    def times(self, steps: Ints) -> Floats:
        """The middle of each step, or its date."""
        return self.now + self.step * (steps + (1.0 if self.whole_days else 0.5))

    def slots(self, steps: Ints) -> Ints:
        """The slot of the week in which each step lies."""
        return np.asarray((self.times(steps) - MONDAY) % WEEK // self.slot, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class ArrivalHistory:
    """For each past step of a `grid`, the `arrivals` and the `exposure`: the share of it that could log any."""

    grid: StepGrid
    arrivals: Floats
    exposure: Floats

    @cached_property
    def steps(self) -> Ints:
        """The numbers of the past steps, which end with -1."""
        return np.arange(-len(self.arrivals), 0)


def choose_step(period: int, mean_duration: float) -> int:
    """A step that divides the period and the day, and is short beside a stay."""
    return math.gcd(period, max(period_within(mean_duration), _FINEST_STEP))


def arrival_history(log: StayLog, grid: StepGrid, capacity: int | None) -> ArrivalHistory:
    """Count the arrivals. Gaps in the log are not exposed, and nor is time at a `capacity` that the log keeps to."""
    ages = grid.ages(log.stays.start)
    size = min(int(ages.max()) + 1, _MAX_STEPS, _MAX_SPAN // grid.step)
    steps = np.arange(-size, 0)
    arrivals = np.bincount(ages[ages < size], minlength=size)[::-1].astype(np.float64)
    windows = observation_windows(log, WEEKDAY_GRID)
    windows[-1, 1] = np.inf
    in_window = np.searchsorted(windows.ravel(), grid.times(steps), side="right") % 2 == 1
    exposure = (in_window | (arrivals > 0)).astype(np.float64)
    if capacity is not None and keeps_to(log, capacity):
        ends = np.asarray(grid.now + grid.step * np.arange(-size, 1))
        if grid.whole_days:
            full = count_present(log.all_stays, ends[1:]) >= capacity
            exposure *= _share_until_full(arrivals, exposure, full, grid.slots(steps))
        else:
            exposure *= 1 - np.diff(_time_full(log.all_stays, capacity, ends)) / grid.step
    return ArrivalHistory(grid, arrivals, exposure.clip(0, 1))


def count_present(stays: Stays, times: Floats) -> Floats:
    """How many are present just after each time."""
    return stays.present(times + 1e-4)


def _time_full(stays: Stays, capacity: int, times: Floats) -> Floats:
    """The seconds spent at capacity up to each time."""
    events = np.unique(np.concatenate([stays.start, stays.sorted_ends[stays.sorted_ends < times[-1]], times[-1:]]))
    full = count_present(stays, events[:-1]) >= capacity
    return np.asarray(np.interp(times, events, np.append(0, np.cumsum(full * np.diff(events)))))


def _share_until_full(arrivals: Floats, exposure: Floats, full: Bools, weekday: Ints) -> Floats:
    """On a day that ends full, the expected share of it that the logged arrivals took to come, by the EM algorithm.

    The time of arrival n of a Poisson process has a gamma distribution, and here it is known to be under a day.
    """
    share = np.ones(len(arrivals))
    for _ in range(_EM_ITERATIONS):
        rate = ((np.bincount(weekday, arrivals) + 0.5) / (np.bincount(weekday, share * exposure) + 1e-9))[weekday]
        within_day = gammainc(np.maximum(arrivals, 1), rate).clip(1e-300)
        share = np.where(full, arrivals / rate * gammainc(arrivals + 1, rate) / within_day, 1.0)
    return share
