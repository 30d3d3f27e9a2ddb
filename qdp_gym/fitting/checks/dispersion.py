"""Whether arrivals vary more than the model allows, from period to period or from day to day."""

import calendar
from itertools import compress

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.fitting.diagnostics import LEVELS, OVERDISPERSED, WEEKLY, Diagnostic, Remedy
from qdp_gym.fitting.estimation.arrivals import estimate_arrivals
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.timing import WEEKDAY_GRID, RateGrid
from qdp_gym.fitting.estimation.windows import shows_weeks
from qdp_gym.fitting.options import GivenFlags
from qdp_gym.fitting.units import DAY, WEEK

STEADIER_ADVICE = "Fit a steadier stretch, if the log has one."
_NOTABLE_PERIOD_DISPERSION = 0.1  # unexplained variance of a period's arrivals, over their mean
_NOTABLE_DAY_DISPERSION = 0.5  # the same for a day
_QUIET_RATIO = 0.6  # a weekday is much quieter below this share of the usual arrivals
_STANDARD_ERRORS = 4  # and this many standard errors below them


def weekly_remedy(estimates: Estimates) -> list[Remedy]:
    """A weekly cycle, if the fit has none and the log is long enough to judge one."""
    return [WEEKLY] if estimates.grid.cycle != WEEK and shows_weeks(estimates.windows) else []


def variability_remedies(estimates: Estimates, given: GivenFlags) -> list[Remedy]:
    """The ways to model more variable demand that the user has not yet taken."""
    untried = [remedy for remedy in (OVERDISPERSED, LEVELS) if remedy.flags.split()[0] not in given]
    return weekly_remedy(estimates) + untried


def check_dispersion(estimates: Estimates, given: GivenFlags) -> list[Diagnostic]:
    """Compare the variance of arrivals with what the levels and the overdispersion explain."""
    remedies = variability_remedies(estimates, given)
    remedies_for_days = [remedy for remedy in remedies if remedy is not OVERDISPERSED]  # that is about single periods
    return _check_periods(estimates, remedies) + _check_days(estimates, remedies_for_days)


def _check_periods(estimates: Estimates, remedies: list[Remedy]) -> list[Diagnostic]:
    arrivals = estimates.arrivals
    if not arrivals.significant or estimates.overdispersion:
        return []
    explained = (arrivals.dispersion - 1) * estimates.level_variance / arrivals.overdispersion
    unexplained = arrivals.dispersion - 1 - explained
    if unexplained <= max(_NOTABLE_PERIOD_DISPERSION, explained / 2):
        return []
    finding = (
        "Arrivals are more variable than Poisson: the variance in a period is "
        f"{arrivals.dispersion:.2f} times the mean."
    )
    return [Diagnostic("dispersion", finding, unexplained, remedies)]


def _check_days(estimates: Estimates, remedies: list[Remedy]) -> list[Diagnostic]:
    grid = estimates.grid
    whole_days = np.column_stack([np.ceil(estimates.windows[:, 0] / DAY), estimates.windows[:, 1] // DAY]) * DAY
    whole_days = whole_days[whole_days[:, 0] < whole_days[:, 1]]
    if grid.period >= DAY or np.diff(whole_days).sum() < 2 * WEEK:
        return []
    all_starts = estimates.log.stays.sorted_starts
    starts = np.concatenate([all_starts[first:stop] for first, stop in np.searchsorted(all_starts, whole_days)])
    daily = estimate_arrivals(starts, whole_days, RateGrid(DAY, max(grid.cycle, DAY), DAY))
    if not daily.significant:
        return []
    rates = estimates.arrivals.rates
    explained = (daily.dispersion - 1) * estimates.level_variance / daily.overdispersion
    explained += estimates.overdispersion * (rates @ rates) / rates.sum()
    unexplained = daily.dispersion - 1 - explained
    if unexplained <= max(_NOTABLE_DAY_DISPERSION, explained / 2):
        return []
    finding = (
        f"Days differ more than the model allows: the variance of a day's arrivals is {daily.dispersion:.1f} times the "
        f"mean.{'' if grid.cycle == WEEK else _describe_quiet_weekdays(starts, whole_days)}"
    )
    return [Diagnostic("days", finding, unexplained, remedies, fallback_advice=STEADIER_ADVICE)]


def _describe_quiet_weekdays(starts: Floats, windows: Floats) -> str:
    """A sentence on the weekdays that have far fewer arrivals than the rest, if there are any."""
    totals = WEEKDAY_GRID.counts(starts)
    days = WEEKDAY_GRID.exposure(windows) / DAY
    means = totals / np.maximum(days, 1)
    usual = np.median(means[days > 0])
    quiet = (means < _QUIET_RATIO * usual) & (usual * days - totals > _STANDARD_ERRORS * np.sqrt(usual * days))
    if not quiet.any():
        return ""
    names = " and ".join(f"{name}s" for name in compress(calendar.day_name, quiet))
    low, high = (totals[some].sum() / days[some].sum() for some in (quiet, ~quiet))
    return (
        f" {'Weekends' if names == 'Saturdays and Sundays' else names} are much quieter, with {low:,.1f} arrivals a "
        f"day against {high:,.1f}."
    )
