"""When a log was being kept, the arrival rates in that time, and how far arrivals are from Poisson."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.doubts import WEEKLY, Remedy
from qdp_gym.fitting.stays import DAY, MONDAY, WEEK, Log, Stays, runs, timed, weekdays

_GAP = 15  # arrivals expected in a run of empty days, beyond which the log was not being kept
_PART_DAY = 7  # the same, for the hours before a stretch's first arrival or after its last
_NEARBY_DAYS = 7


@dataclass(frozen=True)
class Grid:
    """A cycle of `length` seconds, split into bins that each have one rate. Without a cycle, there is one bin."""

    period: int
    length: int
    bin: int

    @property
    def edges(self) -> Floats:
        return np.append(np.arange(0, self.length, self.bin), self.length).astype(np.float64)

    @property
    def is_daily(self) -> bool:
        return self.period < self.length == DAY

    def totals(self, times: Floats) -> Floats:
        """How many of these times, which are in order, fall in each bin."""
        step = math.gcd(self.bin, self.length)
        steps, counts = runs(np.floor((times - MONDAY) / step))
        return np.bincount(steps.astype(np.int64) * step % self.length // self.bin, counts, len(self.edges) - 1).astype(
            np.float64
        )

    def exposure(self, stretches: Floats) -> Floats:
        """The seconds that [stretch, (begin, end)] spend in each bin."""
        turns, into = np.divmod(stretches - MONDAY, self.length)
        widths = np.diff(self.edges)
        so_far = turns[..., None] * widths + np.clip(into[..., None] - self.edges[:-1], 0, widths)
        return np.asarray((so_far[:, 1] - so_far[:, 0]).sum(axis=0))


def closed_weekdays(stays: Stays) -> Bools:
    """[weekday]: whether it is empty every week, and not by chance."""
    days, _ = stays.by_day
    closed = np.bincount(weekdays(days), minlength=7) == 0
    others = 7 - closed.sum()
    return np.asarray(closed & (len(stays) > _GAP * others) & (len(days) >= 2 * others))


def observed_stretches(log: Log, grid: Grid) -> Floats:
    """[stretch, (begin, end)]: the days from the first arrival to the last, less those too silent to be chance."""
    stays, starts = log.stays, log.stays.sorted_starts
    if log.dated and not log.interval and grid.length == grid.period <= stays.span < DAY / 2:
        return np.asarray((starts[None, [0, -1]] // grid.period + [0, 1]) * grid.period)
    days, counts = stays.by_day
    closed = closed_weekdays(stays) | ~log.weekdays
    # A weekday that is always empty is no gap; nor, in a weekly cycle, is one that is always quiet.
    weight = np.bincount(weekdays(days), counts, 7) if grid.length == WEEK else 1.0 * ~closed
    observed, spacing = np.arange(days[0], days[-1] + 1), np.diff(days)
    kept = ~(closed[weekdays(observed)] & grid.is_daily)  # a daily cycle stands for a day on which the site is open
    kept &= log.weekdays[weekdays(observed)] | (grid.length == WEEK)
    for at in np.flatnonzero(spacing > 1):
        before, after = days[at], days[at + 1]
        nearby = counts[(days > before - _NEARBY_DAYS) & (days < after + _NEARBY_DAYS)].sum() - 2  # less its bounds
        rate = max(nearby / (2 * _NEARBY_DAYS), 0.5 / np.median(spacing))
        empty = np.arange(before + 1, after, dtype=np.int64)
        if rate * weight[weekdays(empty)].sum() / weight.mean() > _GAP:
            kept[empty - int(days[0])] = False
    stretches = (days[0] + np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)) * DAY
    return stretches if stays.dates_only else _less_part_days(stretches, starts, grid)


def observed_days(stretches: Floats) -> Floats:
    """The start of each day that the stretches touch."""
    return np.asarray(np.concatenate([np.arange(begin // DAY, end / DAY) for begin, end in stretches]) * DAY)


def observed_periods(stretches: Floats, period: int, most: int) -> Ints:
    """The periods that begin in the stretches, counted from `MONDAY`; a random sample, if there are too many."""
    first, beyond = np.ceil((stretches - MONDAY) / period).astype(np.int64).T
    ends = np.cumsum(np.maximum(beyond - first, 0))
    ranks = np.arange(ends[-1]) if ends[-1] <= most else np.sort(np.random.default_rng(0).integers(0, ends[-1], most))
    return np.asarray(ranks + (beyond - ends)[np.searchsorted(ends, ranks, side="right")])


def _less_part_days(stretches: Floats, starts: Floats, grid: Grid) -> Floats:
    """A log may begin or stop in the middle of a day."""
    if grid.length < DAY and np.ptp(starts) > 2 * DAY:  # a quiet night is none such, even if the model has no cycle
        grid = Grid(grid.period, DAY, 3600)
    rates = grid.totals(starts) / np.maximum(grid.exposure(stretches), 1)
    trimmed = stretches.copy()
    for stretch in trimmed:
        first, last = starts[np.searchsorted(starts, stretch) - [0, 1]]
        for side, arrival in enumerate((first, last)):
            silence = np.sort([[stretch[side], arrival]])
            if last - first >= grid.period and grid.exposure(silence) @ rates > _PART_DAY:
                stretch[side] = (arrival // grid.period + side) * grid.period
    return trimmed


@dataclass(frozen=True, eq=False)
class Arrivals:
    """`rates` are means per period over one cycle. A count has variance mean + `overdispersion` * mean^2."""

    rates: Floats
    overdispersion: float
    dispersion: float  # variance over mean; 1 for Poisson
    significant: bool

    @classmethod
    def of(cls, starts: Floats, stretches: Floats, grid: Grid) -> Self:
        """`starts` are in order."""
        periods = grid.exposure(stretches) / grid.period
        if not periods.all() and not grid.is_daily:
            raise ProblemError("the log does not cover the whole cycle; use a longer log, or --cycle none")
        periods[periods == 0] = 1  # hours that a log of one day does not reach, and that so have no arrivals
        totals = grid.totals(starts)
        rates = (totals / periods)[np.arange(0, grid.length, grid.period) // grid.bin]
        if grid.period < DAY and not timed(starts):  # dates alone must not look like a rush at midnight
            starts = np.sort(starts + DAY * np.random.default_rng(0).random(len(starts)))
        # Pairs of arrivals that share a period, against the number that Poisson arrivals would give.
        _, counts = runs(np.floor((starts - MONDAY) / grid.period))
        pairs, expected = float(counts @ (counts - 1)), float((totals * (totals - 1) / periods).sum())
        excess = pairs - expected
        return cls(rates, excess / max(expected, 1), 1 + excess / len(starts), excess > 4 * max(2 * expected, 1) ** 0.5)


def weekly_remedy(stretches: Floats, grid: Grid) -> list[Remedy]:
    """A weekly cycle fits any one week perfectly, so it is worth trying only on a log that reaches over two."""
    return [WEEKLY] if grid.length != WEEK and np.ptp(stretches) > 2 * WEEK - 3 * DAY else []
