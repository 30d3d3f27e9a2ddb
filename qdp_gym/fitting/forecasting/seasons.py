"""The daily and weekly pattern of arrivals, as a factor for each slot of the week.

The factors are ratios to a centred moving average of one week, so that a drift in demand is not taken for a pattern.
They are built up from coarse to fine. Each stage is shrunk towards 1 by a one-way analysis of variance, which sets the
differences between its groups against those between the days within a group.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.forecasting.history import ArrivalHistory
from qdp_gym.fitting.units import DAY, HOUR, WEEK

_PASSES = 2  # the second has a moving average that allows for the pattern, which matters beside gaps


def seasonal_factors(history: ArrivalHistory, cycle: int) -> Floats:
    """[slot of the week]: the factors, with mean 1, that repeat within a `cycle` of a day or a week, or 0."""
    grid = history.grid
    slots = grid.slots(history.steps)
    days = (grid.times(history.steps) // DAY).astype(np.int64)
    factors = np.ones(len(grid.slot_times))
    for _ in range(_PASSES):
        baseline = history.exposure * _moving_level(history, factors[slots])
        factors = np.ones_like(factors)
        for groups in _groupings(grid.slot_times, cycle):
            factors *= _shrunk_ratios(history.arrivals, baseline * factors[slots], groups[slots], days, groups)
        factors /= factors.mean()
    return factors


def _moving_level(history: ArrivalHistory, factors: Floats) -> Floats:
    """[step]: the arrivals over the seasonal exposure in the week around it, or in the nearest whole week."""
    size = len(factors)
    width = min(WEEK // history.grid.step, size)
    first = (np.arange(size) - width // 2).clip(0, size - width)
    arrivals, exposure = (np.append(0, np.cumsum(each)) for each in (history.arrivals, history.exposure * factors))
    return np.asarray((arrivals[first + width] - arrivals[first]) / (exposure[first + width] - exposure[first] + 1e-9))


def _groupings(times: Ints, cycle: int) -> list[Ints]:
    """For each stage, the group of each slot that begins at these times of the week."""
    hour, weekday = times % DAY // HOUR, times // DAY
    weekend = (weekday >= 5).astype(np.int64)
    daily = [hour, times % DAY]
    weekly = [weekend, weekday, 2 * hour + weekend, 7 * hour + weekday]
    stages = daily * (cycle >= DAY) + weekly * (cycle > DAY)
    return [np.unique(groups, return_inverse=True)[1] for groups in stages]


def _shrunk_ratios(observed: Floats, expected: Floats, groups: Ints, days: Ints, wanted: Ints) -> Floats:
    """The ratio of observed to expected arrivals in each `wanted` group, under a gamma prior with mean 1."""
    size = wanted.max() + 1
    cells = (days - days[0]) * size + groups
    shape = (days[-1] - days[0] + 1, size)
    sums = [np.bincount(cells, each, shape[0] * size) for each in (observed, expected)]
    observed, expected = np.asarray(sums, dtype=np.float64).reshape(2, *shape)
    totals, means = observed.sum(axis=0), expected.sum(axis=0)
    seen = means > 0
    if seen.sum() < 2:
        return np.ones(len(wanted))
    ratios = totals / np.where(seen, means, np.inf)
    fitted = expected * ratios
    freedom = (fitted > 0).sum() - (ratios > 0).sum()
    within = ((observed - fitted)[fitted > 0] ** 2 / fitted[fitted > 0]).sum()
    dispersion = max(within / freedom, 1.0) if freedom else 1.0
    variance = (means @ (ratios - 1) ** 2 - dispersion * (seen.sum() - 1)) / means.sum()
    if variance <= 0:
        return np.ones(len(wanted))
    strength = dispersion / variance
    return np.asarray((totals + strength) / (means + strength))[wanted]
