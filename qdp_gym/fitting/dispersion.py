"""Whether arrivals vary more than the model allows, from period to period or from day to day."""

import calendar
from itertools import compress
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.arrivals import Arrivals, Grid
from qdp_gym.fitting.doubts import OVERDISPERSED, Doubt, Remedy
from qdp_gym.fitting.stays import DAY, WEEK, Stays

STEADIER = "Fit a steadier stretch, if the log has one."
_MUCH_QUIETER = 0.6  # times the arrivals of the busier weekdays
_STANDARD_ERRORS = 4


class Variability(NamedTuple):
    """The variance of the model's `levels`, its `overdispersion`, and the `remedies` that would add to them."""

    levels: float
    overdispersion: float
    remedies: list[Remedy]


def dispersion_doubts(
    model: Variability, stays: Stays, stretches: Floats, grid: Grid, arrivals: Arrivals
) -> list[Doubt]:
    return _between_periods(model, arrivals) + _between_days(model, stays, stretches, grid, arrivals.rates)


def _between_periods(model: Variability, arrivals: Arrivals) -> list[Doubt]:
    if not arrivals.significant or model.overdispersion:
        return []
    if (unexplained := (arrivals.dispersion - 1) * (1 - model.levels / arrivals.overdispersion)) <= 0.1:
        return []
    finding = (
        "Arrivals are more variable than Poisson: the variance in a period is "
        f"{arrivals.dispersion:.2f} times the mean."
    )
    return [Doubt("dispersion", finding, unexplained, model.remedies)]


def _between_days(model: Variability, stays: Stays, stretches: Floats, grid: Grid, rates: Floats) -> list[Doubt]:
    days = np.column_stack([np.ceil(stretches[:, 0] / DAY), stretches[:, 1] // DAY]) * DAY
    days = days[days[:, 0] < days[:, 1]]
    if grid.period >= DAY or np.diff(days).sum() < 2 * WEEK:
        return []
    starts = np.concatenate([stays.sorted_starts[slice(*ends)] for ends in np.searchsorted(stays.sorted_starts, days)])
    daily = Arrivals.of(starts, days, Grid(DAY, max(grid.length, DAY), DAY))
    if not daily.significant:
        return []
    explained = (daily.dispersion - 1) * model.levels / daily.overdispersion
    explained += model.overdispersion * (rates @ rates) / rates.sum()
    if (unexplained := daily.dispersion - 1 - explained) <= max(0.5, explained / 2):
        return []
    finding = (
        f"Days differ more than the model allows: the variance of a day's arrivals is {daily.dispersion:.1f} times the "
        f"mean.{'' if grid.length == WEEK else _quiet_weekdays(starts, days)}"
    )
    remedies = [remedy for remedy in model.remedies if remedy is not OVERDISPERSED]  # which is about single periods
    return [Doubt("days", finding, unexplained, remedies, otherwise=STEADIER)]


def _quiet_weekdays(starts: Floats, days: Floats) -> str:
    """A sentence on the weekdays that have far fewer arrivals than the rest, if there are any."""
    week = Grid(DAY, WEEK, DAY)
    totals, seen = week.totals(starts), week.exposure(days) / DAY
    means = totals / np.maximum(seen, 1)
    usual = np.median(means[seen > 0])
    quiet = (means < _MUCH_QUIETER * usual) & (usual * seen - totals > _STANDARD_ERRORS * np.sqrt(usual * seen))
    if not quiet.any():
        return ""
    names = " and ".join(f"{name}s" for name in compress(calendar.day_name, quiet))
    low, high = (totals[some].sum() / seen[some].sum() for some in (quiet, ~quiet))
    return (
        f" {'Weekends' if names == 'Saturdays and Sundays' else names} are much quieter, with {low:,.1f} arrivals a "
        f"day against {high:,.1f}."
    )
