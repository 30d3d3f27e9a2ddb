"""The periods of a fitted problem: their length, the cycle in which rates repeat, and how many are planned."""

import math
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.options import as_seconds
from qdp_gym.fitting.stays import StayLog, count_sorted
from qdp_gym.fitting.units import DAY, HOUR, MONDAY, WEEK

ROUND_PERIODS = (1, 5, 10, 30, 60, 120, 300, 600, 900, 1800, HOUR, 2 * HOUR, 6 * HOUR, DAY)
_CYCLES = {"day": DAY, "week": WEEK, "none": None}
_PERIODS_PER_STAY = 5  # by default, a mean stay lasts at least this many periods
_STAFFING_PERIOD = 1800  # the default for staffing, in seconds
_MIN_DEFAULT_HORIZON = 28  # periods
_SHORT_PERIOD = 10  # seconds; a whole day of shorter periods is expensive to solve
_MEMORY_PER_PERIOD = 100  # bytes


@dataclass(frozen=True)
class RateGrid:
    """A `cycle` split into bins of `bin_width` that each have one arrival rate. All three fields are in seconds.

    Where rates do not repeat, the cycle is one `period` and has one bin.
    """

    period: int
    cycle: int
    bin_width: int

    @property
    def edges(self) -> Floats:
        """The edges of the bins, from 0 to the length of the cycle."""
        return np.append(np.arange(0, self.cycle, self.bin_width), self.cycle).astype(np.float64)

    @property
    def is_daily(self) -> bool:
        """Whether the cycle is a day of several periods."""
        return self.period < self.cycle == DAY

    def counts(self, sorted_times: Floats) -> Floats:
        """[bin]: how many of these times fall in it."""
        step = math.gcd(self.bin_width, self.cycle)
        steps, counts = count_sorted(np.floor((sorted_times - MONDAY) / step))
        bins = steps.astype(np.int64) * step % self.cycle // self.bin_width
        return np.bincount(bins, counts, len(self.edges) - 1).astype(np.float64)

    def exposure(self, windows: Floats) -> Floats:
        """[bin]: the seconds that these windows, given as [window, (begin, end)], spend in it."""
        cycles, phase = np.divmod(windows - MONDAY, self.cycle)
        widths = np.diff(self.edges)
        cumulative = cycles[..., None] * widths + np.clip(phase[..., None] - self.edges[:-1], 0, widths)
        return np.asarray((cumulative[:, 1] - cumulative[:, 0]).sum(axis=0))


WEEKDAY_GRID = RateGrid(period=DAY, cycle=WEEK, bin_width=DAY)


def station_period(log: StayLog, mean_duration: float) -> int:
    """The default period for pricing and admission."""
    if log.stays.dates_only and mean_duration >= DAY:
        return DAY
    return period_within(mean_duration)


def staffing_period(log: StayLog, mean_duration: float) -> int:
    """The default period for staffing, which does not depend on the mean duration."""
    if log.interval:
        return log.interval
    if 0 < log.stays.span < _STAFFING_PERIOD / 2:  # most of a usual period would be unobserved
        return period_within(log.stays.span)
    return DAY if log.stays.dates_only else _STAFFING_PERIOD


def period_within(length: float) -> int:
    """The longest round period that fits several times into this length."""
    return max(period for period in ROUND_PERIODS if period <= max(length / _PERIODS_PER_STAY, 1))


def choose_grid(log: StayLog, period: int, cycle: str | None, resolution: int) -> RateGrid:
    """The grid for a `cycle` of "day", "week" or "none". Without one, it is chosen to suit the log."""
    stays = log.stays
    if cycle is None:
        shows_time_of_day = not stays.dates_only and (log.dated or log.interval or stays.span > 2 * DAY)
        divides_day = period < DAY and not DAY % period
        cycle = "day" if divides_day and shows_time_of_day and not is_brief(log, period) else "none"
    length = cycle_length(cycle)
    if length is None:
        return RateGrid(period, period, period)
    if length % period:
        raise ProblemError(f"a {cycle} is not a whole number of periods; change --period or --cycle")
    if stays.dates_only and length == DAY > period:
        raise ProblemError(
            "the starts have no time of day; name its column with a second --start, or use --cycle week or none"
        )
    width = max(resolution, DAY if stays.dates_only else 0)
    return RateGrid(period, length, min(math.ceil(width / period) * period, length))


def cycle_length(cycle: str) -> int | None:
    """The seconds in a cycle of "day" or "week", or None for "none"."""
    if str(cycle) not in _CYCLES:
        raise unknown("cycle", cycle, _CYCLES)
    return _CYCLES[cycle]


def periods_planned(grid: RateGrid, horizon: int | str | None, log: StayLog) -> int:
    """The periods in --horizon, or by default in one cycle or one day."""
    if horizon is None and grid.cycle > grid.period:
        periods = grid.cycle // grid.period
    elif horizon is None:
        seconds = int(log.stays.span) if is_brief(log, grid.period) else DAY
        periods = max(_MIN_DEFAULT_HORIZON, seconds // grid.period)
    elif isinstance(horizon, str) and not horizon.strip().isdecimal():
        periods = math.ceil(as_seconds(horizon, "--horizon") / grid.period)
    else:
        periods = require_whole("--horizon", int(horizon) if isinstance(horizon, str) else horizon, 1)
    require_memory(_MEMORY_PER_PERIOD * periods, f"a horizon of {periods:,} periods")
    return periods


def is_brief(log: StayLog, period: int) -> bool:
    """Whether the log is too short to show a day's pattern, or to be worth a whole day of such short periods."""
    longest = DAY / 2 if period < _SHORT_PERIOD else HOUR
    return not log.interval and 2 * period <= log.stays.span < longest
