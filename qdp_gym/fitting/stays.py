"""What is left of a log once it has been read."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints

DAY = 86_400
WEEK = 7 * DAY
MONDAY = 4 * DAY  # 5 January 1970: cycles count from here


@dataclass(frozen=True, eq=False)
class Stays:
    """Times are in seconds. `start` counts from 1970 by the local clock. An `open` stay has lasted `length` so far."""

    start: Floats
    length: Floats
    open: Bools

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Bools) -> Self:
        return self if rows.all() else type(self)(self.start[rows], self.length[rows], self.open[rows])

    @cached_property
    def dates_only(self) -> bool:
        return not timed(self.start)

    @cached_property
    def sorted_starts(self) -> Floats:
        return np.sort(self.start)

    @property
    def span(self) -> float:
        """From the first arrival to the last."""
        return float(self.sorted_starts[-1] - self.sorted_starts[0])

    @cached_property
    def by_day(self) -> tuple[Floats, Ints]:
        """The days since 1970 on which some arrive, and how many do."""
        return runs(np.floor(self.sorted_starts / DAY))

    def present(self, times: Floats) -> Floats:
        """How many are there just before each time, as the model counts them."""
        return np.asarray(np.searchsorted(self.sorted_starts, times) - np.searchsorted(self.sorted_ends, times), float)

    @cached_property
    def sorted_ends(self) -> Floats:
        """Those of open stays are infinite."""
        return np.sort(np.where(self.open, np.inf, self.start + self.length))


@dataclass(frozen=True, eq=False)
class Log:
    """The `stays` to fit. `everyone` adds those that began on other days, since they too take up room."""

    stays: Stays
    everyone: Stays
    weekdays: Bools  # those selected
    dated: bool  # false where the log counts from its own beginning, or has only times of day
    interval: int = 0  # the seconds in a row of an interval report
    measured: bool = True  # false where the lengths were drawn around a mean
    servers: tuple[str, Ints] | None = None  # a column's name, and a number for each stay's server; -1 if unknown

    @cached_property
    def crowds(self) -> Floats:
        """How many are there as each of the stays begins, itself included, in order of time."""
        moments = self.stays.sorted_starts + 1e-3
        if self.everyone is not self.stays:
            return self.everyone.present(moments)
        return np.arange(1.0, len(moments) + 1) - np.searchsorted(self.stays.sorted_ends, moments)

    @property
    def served(self) -> Stays:
        return self.stays


def timed(seconds: Floats) -> bool:
    """Whether any is not a whole number of days. The first few nearly always tell."""
    return any(np.nan_to_num(part % DAY).any() for part in (seconds[:100], seconds))


def runs(ordered: Floats) -> tuple[Floats, Ints]:
    """As `np.unique` with counts, for values that are in order already."""
    firsts = np.flatnonzero(np.append(len(ordered) > 0, ordered[1:] != ordered[:-1]))
    return ordered[firsts], np.diff(firsts, append=len(ordered))


def weekdays(days: Floats | Ints) -> Ints:
    """Of days since 1970. Monday is 0."""
    return (days.astype(np.int64) - MONDAY // DAY) % 7


def as_date(seconds: float) -> date:
    return date(1970, 1, 1) + timedelta(seconds // DAY)


def spelt(seconds: int) -> str:
    """A length of time as a flag or a problem file takes it."""
    units = ("d", DAY), ("h", 3600), ("min", 60), ("s", 1)
    return next(f"{seconds // size}{unit}" for unit, size in units if not seconds % size)


def describe_length(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    name, unit = next(
        (pair for pair in (("days", DAY), ("hours", 3600), ("minutes", 60)) if seconds >= 2 * pair[1]), ("seconds", 1)
    )
    return f"{seconds / unit:.4g} {name}"
