"""What is left of a log once it has been read."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Bools, Floats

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
        return type(self)(self.start[rows], self.length[rows], self.open[rows])

    @property
    def dates_only(self) -> bool:
        return not (self.start % DAY).any()

    def present(self, times: Floats) -> Floats:
        """How many are there just before each time, as the model counts them."""
        ends = np.where(self.open, np.inf, self.start + self.length)
        return np.asarray(np.searchsorted(np.sort(self.start), times) - np.searchsorted(np.sort(ends), times), float)

    @property
    def peak(self) -> int:
        return max(1, int(self.present(np.sort(self.start) + 1e-3).max()))


def as_date(seconds: float) -> date:
    return date(1970, 1, 1) + timedelta(seconds // DAY)


def spoken(seconds: float) -> str:
    """A length of time in the unit that suits it."""
    name, unit = next(
        (pair for pair in (("days", DAY), ("hours", 3600), ("minutes", 60)) if seconds >= 2 * pair[1]), ("seconds", 1)
    )
    return f"{seconds / unit:.4g} {name}"
