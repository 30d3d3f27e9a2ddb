"""How uncertain a forecast is, from the errors that it would have made in the log's own past.

Poisson arrivals and independent departures explain some of the squared error in the number present. The rest is put
down to the forecast of demand, as a coefficient of variation on the mean number of later arrivals who are present.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.fitting.forecasting.demand import MIN_ORIGINS, DemandForecast
from qdp_gym.fitting.forecasting.history import ArrivalHistory, count_present
from qdp_gym.fitting.forecasting.life_table import LifeTable
from qdp_gym.fitting.stays import Stays

_MAX_ORIGINS = 150
_HALF_LIFE = 60  # of the weight of past errors, in origins
_WIDENING = 4  # a variance from n independent errors is multiplied by 1 + _WIDENING / n
_LEAD_RATIO = 1.07  # between the leads at which errors are measured
_MAX_CV = 1.5


class Uncertainty(NamedTuple):
    """The coefficient of variation `cv` [step], and for how many steps ahead it could be `measured`."""

    cv: Floats
    measured: int


def calibrate(stays: Stays, history: ArrivalHistory, table: LifeTable, demand: DemandForecast) -> Uncertainty:
    """Measure the uncertainty. It is at least the sampling error of the level."""
    steps = len(demand.rates)
    origins = demand.origins[-_MAX_ORIGINS:]
    if len(origins) < MIN_ORIGINS:
        return Uncertainty(np.sqrt(demand.sampling_variance), 0)
    spans = len(history.arrivals) - origins  # the steps that followed each origin
    measured = int(min(steps, spans[MIN_ORIGINS - 1], max(spans[0] // 2, 1)))
    ladder = _LEAD_RATIO ** np.arange(np.log(measured) / np.log(_LEAD_RATIO))
    leads = np.unique(np.append(ladder.round(), measured)).astype(np.int64)

    grid = history.grid
    actual = count_present(stays, grid.now + grid.step * (leads - spans[:, None]))
    survivors, variance = _past_survivors(stays, history, table, spans, leads)
    newcomers = _past_newcomers(history, table, demand, origins, leads)
    unexplained = (actual - survivors - newcomers) ** 2 - variance - newcomers

    known = leads <= spans[:, None]
    weights = known * 0.5 ** (np.arange(len(origins))[::-1, None] / _HALF_LIFE)
    # Few errors give heavy tails, as in Student's t, and are too small because the model was fitted to the same past.
    widening = 1 + _WIDENING / np.minimum(known.sum(axis=0), spans[0] / leads)
    every_lead = np.arange(1, steps + 1)
    excess = np.interp(every_lead, leads, widening * (weights * unexplained).sum(axis=0))
    scale = np.interp(every_lead, leads, (weights * newcomers**2).sum(axis=0))
    growth = np.maximum(every_lead / measured, 1)  # beyond what was measured, as in a random walk
    return Uncertainty(np.sqrt(np.clip(growth * excess / (scale + 1), demand.sampling_variance, _MAX_CV**2)), measured)


def _past_survivors(
    stays: Stays, history: ArrivalHistory, table: LifeTable, spans: Ints, leads: Ints
) -> tuple[Floats, Floats]:
    """[origin, lead]: the mean and the variance of how many remain, of those present at each origin."""
    grid = history.grid
    arrived = grid.ages(stays.start)
    left = np.where(stays.open, -1, grid.ages(stays.start + stays.length))
    mean, variance = np.zeros((2, len(spans), len(leads)))
    for origin, span in enumerate(spans):
        ages, cohorts = np.unique(arrived[(arrived >= span) & (left < span)], return_counts=True)
        staying = table.staying(grid.slots(-1 - ages), ages - span, leads)
        mean[origin], variance[origin] = cohorts @ staying, cohorts @ (staying * (1 - staying))
    return mean, variance


def _past_newcomers(
    history: ArrivalHistory, table: LifeTable, demand: DemandForecast, origins: Ints, leads: Ints
) -> Floats:
    """[origin, lead]: the forecast mean number present, of those who arrived after each origin."""
    slots = history.grid.slots(history.steps)
    exposure = history.exposure * demand.factors[slots]
    survival = table.survival(leads[-1])
    levels = demand.past_levels[-len(origins) :]
    newcomers = np.zeros((len(origins), len(leads)))
    for index, lead in enumerate(leads):
        ages = np.arange(min(lead, survival.shape[1]))
        arrival = np.minimum(origins[:, None] + lead - 1 - ages, len(slots) - 1)
        rates = levels[:, lead - 1 - ages] * exposure[arrival]
        newcomers[:, index] = (rates * survival[slots[arrival], ages]).sum(axis=1)
    return newcomers
