"""The number of departures in a period, which has a Poisson binomial distribution.

Each of the `histogram[k]` customers in entry k departs independently, with probability `hazards[k]`. The pmf is built
by convolving in one customer at a time, and the customers who stay are found by deconvolving one out again.
"""

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline

_NEGLIGIBLE = 1e-13  # probabilities below this are dropped from the ends of the pmf


@inline
def fill_departures(histogram: Ints, hazards: Floats, pmf: Floats) -> tuple[int, int]:
    """Fill `pmf[low:high]` with P(d depart), and return (low, high). The rest of the pmf is negligible."""
    certain = 0
    for k in range(len(histogram)):
        certain += histogram[k] * (hazards[k] == 1)
    low, high = certain, certain + 1
    pmf[low] = 1.0
    for k in range(len(histogram)):
        hazard = hazards[k]
        for _ in range(histogram[k] if 0 < hazard < 1 else 0):
            moving_up = 0.0
            for d in range(low, high):
                pmf[d], moving_up = (1 - hazard) * pmf[d] + moving_up, hazard * pmf[d]
            pmf[high] = moving_up
            high += moving_up > _NEGLIGIBLE
            low += pmf[low] <= _NEGLIGIBLE
    return low, high


@inline
def fill_stayers(histogram: Ints, hazards: Floats, departures: Floats, low: int, high: int, stayers: Floats) -> None:
    """Fill `stayers[d, k]` with E[the number of entry k who stay; d depart], for d from `low` up to `high`.

    `departures` is the pmf from `fill_departures`. For one customer, whose odds of departing are `odds`,
    P(d) = P(d, this one stays) + odds * P(d - 1, this one stays). That is solved in the direction that damps errors.
    """
    for k in range(len(histogram)):
        hazard, number = hazards[k], histogram[k]
        if number == 0 or hazard == 0 or hazard == 1:
            for d in range(low, high):
                stayers[d, k] = number * (1 - hazard) * departures[d]
        elif hazard <= 0.5:
            odds, staying = hazard / (1 - hazard), 0.0
            for d in range(low, high):
                staying = departures[d] - odds * staying
                stayers[d, k] = number * staying
        else:
            inverse_odds, staying = (1 - hazard) / hazard, 0.0
            for d in range(high - 1, low - 1, -1):
                stayers[d, k] = number * staying
                staying = inverse_odds * (departures[d] - staying)
