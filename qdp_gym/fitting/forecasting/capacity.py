"""The number present where the servers may run out, by simulating the same model with a limit.

Each path draws one quantile of the error in demand. Within a step, arrivals and departures come in random order. In a
log of whole days the departures come first, since the log cannot show that a day was ever fuller than at its end.
"""

import numpy as np
from scipy.special import gammaincinv

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, kernel
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.forecasting.occupancy import OccupancyModel

_DEMAND_QUANTILES = 100  # each has an equal share of the paths
_MIN_PATHS = 300
_MAX_PATHS = 10_000


def simulated_count_pmf(
    model: OccupancyModel, every: int, servers: int, buffer: int, whole_days: bool, events: float
) -> Floats:
    """[time, count]: the distribution of the number present after `every` steps, from about this many `events`."""
    present = int(model.cohorts.sum())
    steps = len(model.rates)
    paths = np.clip(events / (present + steps + model.rates.sum()), _MIN_PATHS, _MAX_PATHS)
    shape = (steps // every + 1, max(servers + buffer, present) + 1)
    require_memory(16 * shape[0] * shape[1], f"{shape[0]:,} periods of {shape[1]:,} counts")
    tally = np.zeros(shape, dtype=np.int64)
    rng = np.random.default_rng(0)
    gone = np.repeat(1 - model.staying[:, 1:], model.cohorts, axis=0)
    length_cdf = 1 - model.survival
    limits = (servers, servers + buffer, every, int(paths) // _DEMAND_QUANTILES)
    for rates in _rates_by_quantile(model):
        _simulate(rng, gone, rates, model.slots, length_cdf, limits, whole_days, tally)
    return np.asarray(tally / tally[0].sum())


def _rates_by_quantile(model: OccupancyModel) -> Floats:
    """[quantile, step]: the arrival rates.

    The error in the load is an average of the errors in earlier steps' rates, so it lags behind them. One step of a
    multiplicative deconvolution makes up for that.
    """
    cv = model.cv.clip(1e-3)
    lagged = (model.load(model.rates * cv)[1:] + 1e-9 * cv) / (model.load(model.rates)[1:] + 1e-9)
    variance = (cv * (cv / lagged).clip(0.5, 2)) ** 2
    distinct, column = np.unique(np.exp(np.log(variance).round(1)), return_inverse=True)  # the quantiles are slow
    factors = gammaincinv(1 / distinct, (np.arange(_DEMAND_QUANTILES)[:, None] + 0.5) / _DEMAND_QUANTILES)
    return np.ascontiguousarray(model.rates * (factors / factors.mean(axis=0))[:, column])


@kernel
def _simulate(
    rng: np.random.Generator,
    gone: Floats,
    rates: Floats,
    slots: Ints,
    length_cdf: Floats,
    limits: tuple[int, int, int, int],
    whole_days: bool,
    tally: Ints,
) -> None:
    """Add some paths to `tally`. `gone` [customer, step] is the cdf of the departure of each who is present now."""
    servers, capacity, every, paths = limits
    steps = len(rates)
    for _ in range(paths):
        departures = np.zeros(steps + length_cdf.shape[1] + 1, dtype=np.int64)
        for customer in range(len(gone)):
            departures[_draw(rng, gone[customer])] += 1
        busy, waiting = len(gone), 0
        tally[0, busy] += 1
        for step in range(steps):
            arrivals = rng.poisson(rates[step])
            while arrivals or departures[step]:
                due = departures[step]
                if due and (whole_days or rng.random() * (arrivals + due) < due):
                    departures[step] -= 1
                    busy -= 1
                else:
                    arrivals -= 1
                    waiting += busy + waiting < capacity
                if waiting and busy < servers:
                    waiting -= 1
                    busy += 1
                    departures[step + _draw(rng, length_cdf[slots[step]])] += 1
            if (step + 1) % every == 0:
                tally[(step + 1) // every, busy + waiting] += 1


@inline
def _draw(rng: np.random.Generator, cdf: Floats) -> int:
    return int(np.searchsorted(cdf, rng.random(), side="right"))
