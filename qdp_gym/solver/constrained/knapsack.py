"""Choosing switches: a multiple-choice knapsack with soft capacities, by simulated annealing.

On these programmes, whose items are all but indifferent, annealing finds as good a set as branch and bound does in
fifteen times as long.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel

_STAGES = 40
_COOLING = 300.0  # the first temperature over the last
_FIRST_PRICE = 0.04  # of the last: overflow is cheap at first, so that the search can pass through it


def best_subset(
    groups: Ints,
    gains: Floats,
    weights: Floats,
    room: Floats,
    price: float,
    temperature: float,
    moves: int,
    rng: np.random.Generator,
) -> Ints:
    """Items, at most one of each group, that maximise their `gains` less `price` for each unit of overflow.

    `weights` is [item, knapsack] and `room` is [knapsack]; either may be negative.
    """
    none = len(gains)  # a further item, that stands for taking none of a group
    groups = np.unique(groups, return_inverse=True)[1]
    gains, weights = np.append(gains, 0.0), np.ascontiguousarray(np.vstack([weights, np.zeros_like(room)]))
    taken, overflow = np.full(groups.max() + 1, none), -room
    best, best_score = taken.copy(), -price * np.maximum(overflow, 0).sum()
    for progress in np.linspace(0, 1, _STAGES):
        items, thresholds = rng.integers(none, size=moves // _STAGES), rng.standard_exponential(moves // _STAGES)
        stage_price = price * _FIRST_PRICE ** max(1 - 2 * progress, 0)
        _wander(
            groups, gains, weights, stage_price, items, thresholds * temperature / _COOLING**progress, taken, overflow
        )
        if (score := gains[taken].sum() - price * np.maximum(overflow, 0).sum()) > best_score:
            best, best_score = taken.copy(), score
    return np.asarray(best[best != none])


@inplace_kernel
def _wander(
    groups: Ints,
    gains: Floats,
    weights: Floats,
    price: float,
    items: Ints,
    thresholds: Floats,
    taken: Ints,
    overflow: Floats,
) -> None:
    """Toggle each of `items` in turn, unless that loses more than its threshold."""
    for move in range(len(items)):
        item = items[move]
        old = taken[groups[item]]
        new = len(groups) if old == item else item
        twice_added = 0.0  # x + |x| is twice max(x, 0), and vectorises
        for knapsack in range(len(overflow)):
            before = overflow[knapsack]
            after = before + weights[new, knapsack] - weights[old, knapsack]
            twice_added += after + abs(after) - before - abs(before)
        if gains[old] - gains[new] + price * twice_added / 2 < thresholds[move]:
            taken[groups[item]] = new
            for knapsack in range(len(overflow)):
                overflow[knapsack] += weights[new, knapsack] - weights[old, knapsack]
