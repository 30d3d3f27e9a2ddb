"""What every model takes from a log: the durations, the arrival rates, and how demand varies around them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.estimation.arrivals import ArrivalEstimate, estimate_arrivals
from qdp_gym.fitting.estimation.durations import DurationEstimate, kaplan_meier
from qdp_gym.fitting.estimation.levels import LevelEstimate, estimate_levels
from qdp_gym.fitting.estimation.timing import RateGrid, choose_grid, periods_planned, station_period
from qdp_gym.fitting.estimation.windows import observation_windows
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import HOUR

_MIN_STAYS_PER_SPAN = 2  # a level must last this many mean stays for occupancy to follow it


@dataclass(frozen=True, eq=False)
class Estimates:
    """A log and the estimates from it.

    Attributes:
        log: The stays.
        durations: The distribution of their lengths.
        grid: The period, and the bins of the arrival rates.
        windows: [window, (begin, end)]: when the log was being kept.
        arrivals: The arrival rates and their dispersion.
        cyclic: Whether the plan repeats.
        levels: The demand levels, if they were asked for.
        overdispersion: What the problem gets, beyond the levels. It is 0 unless it was asked for.
    """

    log: StayLog
    durations: DurationEstimate
    grid: RateGrid
    windows: Floats
    arrivals: ArrivalEstimate
    cyclic: bool
    levels: LevelEstimate | None
    overdispersion: float

    @property
    def level_variance(self) -> float:
        """The variance of the factor on demand, which is 0 without levels."""
        return self.levels.variance if self.levels else 0.0

    @property
    def variation_keys(self) -> dict[str, Any]:
        """The keys of a problem's `demand` that say how it varies."""
        keys: dict[str, Any] = {"overdispersion": self.overdispersion} if self.overdispersion else {}
        if self.levels and self.levels.variance:
            keys |= {"levels": self.levels.values.tolist(), "level_probabilities": self.levels.probabilities.tolist()}
        return keys


def estimate(
    log: StayLog,
    options: ModelOptions,
    default_period: Callable[[StayLog, float], int] = station_period,
    default_resolution: int = HOUR,
) -> Estimates:
    """Make all the estimates. `default_period` takes the log and its mean duration."""
    if log.lengths_observed and options.duration_cv is not None:
        raise ProblemError("this log shows each duration, so their spread is measured", "--duration-cv")
    durations = kaplan_meier(log.served)
    period = options.period or default_period(log, durations.mean)
    grid = choose_grid(log, period, options.cycle, options.resolution or log.interval or default_resolution)
    windows = observation_windows(log, grid)
    starts = log.stays.sorted_starts
    arrivals = estimate_arrivals(starts, windows, grid)
    overdispersion = max(arrivals.overdispersion, 0) if options.overdispersed else 0.0
    levels = None
    if options.levels is not None and options.levels > 1:
        span = max(periods_planned(grid, options.horizon, log) * period, _MIN_STAYS_PER_SPAN * durations.mean)
        levels = estimate_levels(starts, windows, grid, arrivals.rates, overdispersion, span, int(options.levels))
        overdispersion = max((1 + overdispersion) / (1 + levels.variance) - 1, 0)  # what the levels do not explain
    cyclic = grid.cycle > period and options.horizon is None and options.start_count is None
    return Estimates(log, durations, grid, windows, arrivals, cyclic, levels, round(overdispersion, 6))
