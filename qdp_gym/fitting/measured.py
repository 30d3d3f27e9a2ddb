"""What every model takes from a log: the durations, the arrival rates, and how demand varies around them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.arrivals import Arrivals, Grid, observed_stretches, weekly_remedy
from qdp_gym.fitting.assumptions import Draft, Stated
from qdp_gym.fitting.coverage import gap_doubts, lead_in_doubts, sample_doubts
from qdp_gym.fitting.dispersion import Variability, dispersion_doubts
from qdp_gym.fitting.doubts import LEVELS, OVERDISPERSED, Doubt, Remedy
from qdp_gym.fitting.durations import Durations, duration_doubts
from qdp_gym.fitting.estimation import timing
from qdp_gym.fitting.levels import Levels, measure_levels
from qdp_gym.fitting.opening_hours import uneven_hours
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.stays import Log

_STAYS_IN_A_SPAN = 2  # a level must last this long for occupancy to follow it


@dataclass(frozen=True, eq=False)
class Measured:
    """`repeats` says whether the plan is a cycle. `overdispersion` is what the problem has: 0 unless asked for."""

    log: Log
    durations: Durations
    grid: Grid
    stretches: Floats
    arrivals: Arrivals
    repeats: bool
    levels: Levels | None
    overdispersion: float
    remedies: list[Remedy]  # the ways to model more variable demand that the user has not yet taken

    @classmethod
    def of(cls, log: Log, stated: Stated, period: Callable[[Log, float], int], resolution: int) -> Self:
        """`period`, of the log and the mean duration, and `resolution` are the model's defaults."""
        if log.measured and stated.duration_cv is not None:
            raise ProblemError("this log shows each duration, so their spread is measured", "--duration-cv")
        durations = Durations.of(log.served)
        step = stated.period or period(log, durations.mean)
        grid = timing.choose_grid(log, step, stated.cycle, stated.resolution or log.interval or resolution)
        stretches = observed_stretches(log, grid)
        arrivals = Arrivals.of(log.stays.sorted_starts, stretches, grid)
        repeats = grid.length > grid.period and stated.horizon is None and stated.start_count is None
        overdispersion, levels = max(arrivals.overdispersion, 0) if stated.overdispersed else 0.0, None
        if stated.levels is not None and stated.levels > 1:
            plan = timing.periods_planned(grid, stated.horizon, log) * grid.period
            span = max(plan, _STAYS_IN_A_SPAN * durations.mean)
            levels = measure_levels(
                log.stays.start, stretches, grid, arrivals.rates, overdispersion, span, int(stated.levels)
            )
            overdispersion = max((1 + overdispersion) / (1 + levels.variance) - 1, 0)
        remedies = weekly_remedy(stretches, grid)
        remedies += [remedy for remedy in (OVERDISPERSED, LEVELS) if remedy.flags.split()[0] not in stated.given]
        return cls(log, durations, grid, stretches, arrivals, repeats, levels, round(overdispersion, 6), remedies)

    @property
    def variation(self) -> dict[str, Any]:
        """The keys of `demand` that say how it varies."""
        keys: dict[str, Any] = {"overdispersion": self.overdispersion} if self.overdispersion else {}
        if self.levels and self.levels.variance:
            keys |= {"levels": self.levels.values.tolist(), "level_probabilities": self.levels.probabilities.tolist()}
        return keys

    @property
    def variability(self) -> Variability:
        return Variability(self.levels.variance if self.levels else 0.0, self.overdispersion, self.remedies)

    @property
    def notes(self) -> list[str]:
        return [str(self.levels)] if self.levels else []

    def add_demand(self, draft: Draft, key: str, rates: float | list[float]) -> None:
        draft.measure(key, rates, "mean arrivals per period. Whoever was turned away, or never came, is not in a log.")
        meanings = {
            "overdispersion": "a period's arrivals have variance mean + overdispersion * mean^2.",
            "levels": f"each episode draws one, which multiplies the arrivals. {self.levels}",
            "level_probabilities": "the share of such spans at each level.",
        }
        for name, value in self.variation.items():
            draft.measure(f"demand.{name}", value, meanings[name])

    def doubts(self, reading: Reading) -> list[Doubt]:
        log, grid, stretches = self.log, self.grid, self.stretches
        doubts = []
        if log.measured:
            doubts += lead_in_doubts(log.served, self.durations, reading)
            doubts += duration_doubts(log.served, self.durations, reading)
        doubts += uneven_hours(log, stretches, grid)
        doubts += sample_doubts(log.stays, stretches, grid, self.durations.mean)
        doubts += dispersion_doubts(self.variability, log.stays, stretches, grid, self.arrivals)
        return doubts + gap_doubts(log, stretches, grid)
