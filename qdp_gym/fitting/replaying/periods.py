"""A problem's horizon, laid again and again over the days of a log."""

import math
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.estimation.timing import choose_grid
from qdp_gym.fitting.estimation.windows import observation_windows
from qdp_gym.fitting.replaying.logs import ReplayedLog
from qdp_gym.fitting.units import DAY, HOUR, WEEK
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import Clock

_STAYS_PER_BLOCK = 2  # days are resampled in blocks that last this many mean stays, so that they are nearly independent
_MEMORY_PER_CELL = 60  # bytes, for each period of the replay and each entry of a table by block and period
_ROUNDING = 1e-9  # periods


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplayPeriods:
    """The periods of a replay, which are counted from `origin`.

    Attributes:
        origin: When period 0 begins, in the log's seconds. A horizon begins then.
        seconds: The length of a period.
        horizon: The problem's number of periods.
        repeat: The periods from the start of one horizon to the next. It is more than the horizon for a plan that
            covers only a part of each day or week.
        logged: [period]: whether the log was being kept on a day that is to be measured.
        block_days: The number of consecutive days that are resampled together.
    """

    origin: float
    seconds: int
    horizon: int
    repeat: int
    logged: Bools
    block_days: int

    @classmethod
    def of(cls, problem: BaseProblem, clock: Clock, log: ReplayedLog) -> Self:
        """Align the problem's clock with the log's."""
        seconds = int(clock.length.total_seconds())
        start, day_format = clock._origin()
        is_weekly = "weekday" in day_format and not WEEK % seconds
        selected = log.selected
        grid = choose_grid(selected, seconds, log.cycle or ("week" if is_weekly else None), HOUR)
        cycle = 1 if problem.cycles > 1 else grid.cycle // seconds
        repeat = math.ceil(problem.horizon / cycle) * cycle
        windows = observation_windows(selected, grid)
        earlier = log.whole.all_stays[log.whole.all_stays.start < windows[0, 0]]
        begin = earlier.start[earlier.start + earlier.length >= windows[0, 0]].min(initial=windows[0, 0])
        origin = begin - (begin - (start - datetime(1970, 1, 1)).total_seconds()) % (repeat * seconds)
        count = math.ceil((windows[-1, 1] - origin) / seconds)
        days = math.ceil(count * seconds / DAY)
        require_memory(_MEMORY_PER_CELL * (count + days * problem.horizon), f"a replay of {count:,} periods")
        logged = np.zeros(count, dtype=bool)
        for first, last in (windows - origin) / seconds:
            logged[math.floor(first) : math.ceil(last)] = True
        block_days = max(math.ceil(_STAYS_PER_BLOCK * selected.stays.length.mean() / DAY), math.ceil(seconds / DAY))
        return cls(
            origin=origin, seconds=seconds, horizon=problem.horizon, repeat=repeat, logged=logged, block_days=block_days
        )

    @cached_property
    def phases(self) -> Ints:
        """[period]: its number within the problem's horizon, or a number beyond the horizon."""
        return np.arange(len(self.logged)) % self.repeat

    @cached_property
    def measured(self) -> Bools:
        """[period]: whether its arrivals count."""
        return self.logged & (self.phases < self.horizon)

    def holds(self, flags: Bools, times: Floats) -> Bools:
        """For each time in periods, the entry of `flags` [period]. It is False for NaN, and outside the replay."""
        periods = self.period_of(times)
        return np.asarray((periods >= 0) & (periods < len(flags)) & flags.take(periods, mode="clip"))

    def period_of(self, times: Floats) -> Ints:
        """The period of each time in periods, or -1 for NaN."""
        return np.floor(np.nan_to_num(times, nan=-1) + _ROUNDING).astype(np.int64)

    def totals(self, periods: Ints, amounts: Floats | Bools) -> Floats:
        """[block of days, period of the horizon]: the sums of `amounts`, which fall in these measured `periods`."""
        cells = self._cells[periods]
        size = (self._cells.max() // self.horizon + 1) * self.horizon
        return np.bincount(cells, amounts, size).astype(np.float64).reshape(-1, self.horizon)

    def padded(self, by_period: Floats) -> Floats:
        """Extend an array [period of the horizon, ...] to a whole repeat, with its last entry."""
        return by_period.take(np.arange(self.repeat), axis=0, mode="clip")

    @cached_property
    def _cells(self) -> Ints:
        measured = np.flatnonzero(self.measured)
        days = measured * self.seconds // DAY
        blocks = np.unique((days - days[0]) // self.block_days, return_inverse=True)[1]
        cells = np.full(len(self.logged), -1)
        cells[measured] = blocks * self.horizon + self.phases[measured]
        return cells
