"""The forecast of arrivals: the seasonal pattern times a level.

Each candidate for the level is an exponentially weighted mean of past arrivals, with some half-life, and with or
without a trend. The candidates are averaged with Akaike weights, by how well each would have forecast the log's own
past (rolling-origin cross-validation). Near and distant steps have weights of their own: a quiet morning says much
about the afternoon, and may say little about next week. Few independent forecasts can judge the distant ones, so beyond
a day their weights are shrunk towards those of the nearer ones.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.forecasting.history import ArrivalHistory
from qdp_gym.fitting.units import DAY, HOUR, WEEK

MIN_ORIGINS = 5  # past forecasts that it takes to judge a lead
_MAX_ORIGINS = 365
_MIN_DAILY_ORIGINS = 14  # with fewer days, past forecasts are made at all times of day
_MAX_WARM_UP = 2 * WEEK  # before the first of them
_SHORTEST_HALF_LIFE = 2 * HOUR
_PRIOR_ARRIVALS = 2  # each level is drawn towards the mean of the whole past by this many arrivals
_TREND_PRIORS = (1, 0.5, 0.25)  # of no trend; of one that makes up for the mean's lag; of one that goes as far again
_SHRINKAGE = 2 / 3  # of the weights for a block of distant steps, towards those for the block before it
_MAX_GROWTH = 1.6  # of a mean over that with twice the half-life, as far as a trend follows it


@dataclass(frozen=True, eq=False)
class DemandForecast:
    """The arrivals in the coming steps, and what the same rule would have forecast in the past.

    Attributes:
        rates: [step]: the mean arrivals.
        factors: [slot]: the seasonal pattern.
        sampling_variance: [step]: the squared relative error of the rate that Poisson noise alone causes.
        half_life: The seconds over which the weight of past arrivals halves, on average, for the last step.
        origins: [origin]: the steps of the history that had passed at each past forecast, in increasing order.
        past_levels: [origin, step]: the levels that they forecast.
    """

    rates: Floats
    factors: Floats
    sampling_variance: Floats
    half_life: float
    origins: Ints
    past_levels: Floats


class _Level(NamedTuple):
    """A candidate: its `values` after 0, 1, ... steps, the last one's squared relative error, and its prior weight."""

    values: Floats
    variance: float
    half_life: float
    prior: float = 1.0


def forecast_demand(history: ArrivalHistory, factors: Floats, steps: int) -> DemandForecast:
    """Forecast this many steps, given the seasonal `factors` [slot]."""
    grid = history.grid
    exposure = history.exposure * factors[grid.slots(history.steps)]
    shortest = max(_SHORTEST_HALF_LIFE // grid.step, 1)
    values, variances, half_lives, priors = map(np.array, zip(*_candidates(history, exposure, shortest), strict=True))
    origins = _origins(history)
    weights = np.tile(priors / priors.sum(), (steps, 1))
    edges = [0, *(shortest * 2**power for power in range((steps // shortest).bit_length() + 1))]
    for near, far in pairwise(edges):  # a block that the past cannot judge keeps the weights of the one before
        if len(usable := origins[origins + far <= len(exposure)]) >= MIN_ORIGINS:
            evidence = _log_likelihoods(history.arrivals, exposure, values, usable, near, far)
            shrinkage = _SHRINKAGE if near * grid.step >= DAY else 0
            weights[near:] = shrinkage * weights[near:] + (1 - shrinkage) * softmax(np.log(priors) + evidence)
    return DemandForecast(
        rates=weights @ values[:, -1] * factors[grid.slots(np.arange(steps))],
        factors=factors,
        sampling_variance=weights @ variances,
        half_life=grid.step * float(np.exp(weights[-1] @ np.log(half_lives))),
        origins=origins,
        past_levels=values[:, origins].T @ weights.T,
    )


def _candidates(history: ArrivalHistory, exposure: Floats, shortest: int) -> list[_Level]:
    """Half-lives double from the `shortest`, in steps, until they are longer than the history."""
    doublings = (len(exposure) // shortest).bit_length() + 2
    means = [_weighted_mean(history.arrivals, exposure, shortest * 2**power) for power in range(doublings)]
    candidates = means[-1:]
    for fast, slow in pairwise(means):
        # Under steady growth a mean lags in proportion to its half-life, so the ratio of two of them measures the lag.
        growth = (fast.values / slow.values).clip(1 / _MAX_GROWTH, _MAX_GROWTH)
        candidates += [
            _Level(fast.values * growth**trend, fast.variance, fast.half_life, prior)
            for trend, prior in enumerate(_TREND_PRIORS)
        ]
    return candidates


def _weighted_mean(arrivals: Floats, exposure: Floats, half_life: int) -> _Level:
    decay = 0.5 ** (1 / half_life)
    overall = (np.cumsum(arrivals) + 1e-3) / (np.cumsum(exposure) + 1e-3)
    recent, recent_exposure = pd.DataFrame(np.c_[arrivals, exposure]).ewm(halflife=half_life).sum().to_numpy().T
    level = (recent + _PRIOR_ARRIVALS) / (recent_exposure + _PRIOR_ARRIVALS / overall)
    squares = exposure[::-1] @ decay ** (2 * np.arange(len(exposure)))
    variance = (level[-1] * squares + _PRIOR_ARRIVALS) / (recent[-1] + _PRIOR_ARRIVALS) ** 2
    return _Level(np.append(level[0], level), variance, half_life)


def _origins(history: ArrivalHistory) -> Ints:
    """Past forecasts are made at this time of day, if there are enough days."""
    size = len(history.arrivals)
    spacing = DAY // history.grid.step
    if size < _MIN_DAILY_ORIGINS * spacing:
        spacing = max(size // 100, 1)
    warm_up = max(min(size // 5, _MAX_WARM_UP // history.grid.step), 1)
    return np.arange(size - spacing, warm_up - 1, -spacing)[:_MAX_ORIGINS][::-1]


def _log_likelihoods(arrivals: Floats, exposure: Floats, levels: Floats, origins: Ints, near: int, far: int) -> Floats:
    """[candidate]: the Poisson quasi-likelihood of the arrivals from `near` to `far` steps after each origin.

    The dispersion is profiled out, and windows that overlap count as one.
    """
    totals = np.pad(np.cumsum([arrivals, exposure], axis=1), [(0, 0), (1, 0)])
    observed, exposed = totals[:, origins + far] - totals[:, origins + near]
    predicted = levels[:, origins] * exposed + 1e-9
    deviance = 2 * (xlogy(observed, observed / predicted) - observed + predicted).mean(axis=1)
    independent = min(len(origins), 1 + np.ptp(origins) / (far - near))
    return np.asarray(-independent / 2 * np.log(deviance + 1e-6))
