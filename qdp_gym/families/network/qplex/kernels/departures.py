"""The binomial numbers of customers who leave a station, and the relabelling of those who do not."""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel, kernel
from qdp_gym.numerics.vectors import add_scaled, binomial, dot


@kernel
def binomial_scratch(most_trials: int) -> Floats:
    """Rows for `binomials` to fill, and then a row of the reciprocals of whole numbers."""
    scratch = np.zeros((4, most_trials + 3))
    for i in range(1, most_trials + 3):
        scratch[3, i] = 1 / i
    return scratch


@inplace_kernel
def binomials(trials: int, p: float, negligible: float, scratch: Floats) -> tuple[int, int]:
    """Fill scratch[i] with the pmf of Bin(trials - i, p), for i up to 2 and `trials`. Return the range in use."""
    fewest = min(trials, 2)
    low, high = binomial(scratch[3], trials - fewest, p, 1 - p, negligible, scratch[fewest])
    for row in range(fewest, 0, -1):
        for later in range(row, fewest + 1):
            scratch[later, high] = 0.0
        high += 1
        previous = 0.0
        for d in range(low, high):
            scratch[row - 1, d] = (1 - p) * scratch[row, d] + p * previous
            previous = scratch[row, d]
    return low, high


@inline
def chance_of_leaving(leaving: float, slots: int, mass: float) -> float:
    """p, given the expected number `leaving` times the indicator of a count whose probability is `mass`."""
    return min(max(leaving / (slots * mass), 0.0), 1.0) if slots else 0.0


@kernel
def outflow(state: Floats, slots: Ints, weights: Floats, negligible: float) -> Floats:
    """The pmf of the number of customers who are picked, if each is with the probability `weights[label]`."""
    pmf = np.zeros(slots[-1] + 1)
    scratch = binomial_scratch(slots[-1])
    for z in range(len(state)):
        p = chance_of_leaving(dot(state[z], 0, weights, 0, len(weights)), slots[z], state[z, 0])
        low, high = binomials(slots[z], p, negligible, scratch)
        add_scaled(pmf, low, scratch[0], low, high, state[z, 0])
    return pmf


@kernel
def outflow_adjoint(state: Floats, slots: Ints, weights: Floats, negligible: float, pmf_adjoint: Floats) -> Floats:
    """The adjoint of the state in `outflow`."""
    adjoint = np.zeros(state.shape)
    scratch = binomial_scratch(slots[-1])
    for z in range(len(state)):
        p = chance_of_leaving(dot(state[z], 0, weights, 0, len(weights)), slots[z], state[z, 0])
        low, high = binomials(slots[z], p, negligible, scratch)
        slope = 0.0  # in the expected number picked
        for d in range(low, high - 1):
            slope += scratch[1, d] * (pmf_adjoint[d + 1] - pmf_adjoint[d])
        add_scaled(adjoint[z], 0, weights, 0, len(weights), slope)
        adjoint[z, 0] = dot(pmf_adjoint, low, scratch[0], low, high) - slope * slots[z] * p
    return adjoint


@kernel
def relabelled(state: Floats, sources: Ints, targets: Ints, shares: Floats) -> Floats:
    """Move `shares[i]` of column `sources[i]` to column `targets[i]`. Swapping the two gives the adjoint."""
    result = np.zeros(state.shape)
    for z in range(len(state)):
        for i in range(len(shares)):
            result[z, np.uint64(targets[i])] += shares[i] * state[z, np.uint64(sources[i])]
    return result
