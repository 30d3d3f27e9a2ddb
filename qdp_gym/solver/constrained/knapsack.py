"""A multiple-choice, multidimensional knapsack problem with soft capacities, solved by simulated annealing.

The items in our problems are nearly indifferent. On those, annealing finds as good a set as branch and bound does in
fifteen times as long.
"""

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel

_STAGES = 40  # each has a constant temperature and penalty
_COOLING = 300.0  # the first temperature over the last
_FIRST_PENALTY = 0.04  # a share of the full penalty, so that the early search can pass through infeasible sets
_BLOCK = 32  # the knapsacks are padded to a multiple of this, so that the vectorised loop leaves no remainder


def best_subset(
    groups: Ints,
    gains: Floats,
    weights: Floats,
    capacities: Floats,
    penalty: float,
    temperature: float,
    moves: int,
    rng: np.random.Generator,
) -> Ints:
    """Choose items, at most one of each group, to maximise their `gains` less `penalty` for each unit of overflow.

    `groups` and `gains` are [item], `weights` is [item, knapsack] and `capacities` is [knapsack]. Weights and
    capacities may be negative. The annealing makes so many `moves`, and starts at this `temperature`.
    """
    no_item = len(gains)  # a further item, which stands for taking none of a group
    groups = np.unique(groups, return_inverse=True)[1]
    gains = np.append(gains, 0.0)
    padding = -len(capacities) % _BLOCK
    loads = np.pad(weights, ((0, 1), (0, padding))).astype(np.float32, order="C")
    overflow = np.pad(-capacities, (0, padding)).astype(np.float32)
    taken = np.full(groups.max() + 1, no_item)
    best = taken.copy()
    progress = np.linspace(0, 1, _STAGES)
    penalties = penalty * _FIRST_PENALTY ** np.maximum(1 - 2 * progress, 0)
    items = rng.integers(no_item, size=(_STAGES, moves // _STAGES))
    thresholds = rng.standard_exponential(items.shape) * (temperature / _COOLING ** progress[:, None])
    _anneal(groups, gains, loads, penalties, items, thresholds, taken, overflow, best)
    return np.asarray(best[best != no_item])


@inplace_kernel
def _anneal(
    groups: Ints,
    gains: Floats,
    loads: NDArray[np.float32],
    penalties: Floats,
    items: Ints,
    thresholds: Floats,
    taken: Ints,
    overflow: NDArray[np.float32],
    best: Ints,
) -> None:
    """Run the stages in turn. `best` is the best of what is `taken` at first and after each, at the last penalty."""
    best_score = _score(gains, taken, overflow, penalties[-1])
    for stage in range(len(penalties)):
        _metropolis(groups, gains, loads, penalties[stage], items[stage], thresholds[stage], taken, overflow)
        score = _score(gains, taken, overflow, penalties[-1])
        if score > best_score:
            best_score = score
            for group in range(len(taken)):
                best[group] = taken[group]


@inline
def _score(gains: Floats, taken: Ints, overflow: NDArray[np.float32], penalty: float) -> float:
    score = 0.0
    for item in taken:
        score += gains[item]
    for excess in overflow:
        score -= penalty * max(excess, 0)
    return score


@inplace_kernel
def _metropolis(
    groups: Ints,
    gains: Floats,
    loads: NDArray[np.float32],
    penalty: float,
    items: Ints,
    thresholds: Floats,
    taken: Ints,
    overflow: NDArray[np.float32],
) -> None:
    """Toggle each of `items` in turn, unless that loses more than its threshold. Updates `taken` and `overflow`."""
    for move in range(len(items)):
        item = np.uint64(items[move])
        group = np.uint64(groups[item])
        old = np.uint64(taken[group])
        new = np.uint64(len(groups)) if old == item else item
        twice_added = np.float32(0)  # x + |x| is twice max(x, 0), and vectorises
        for knapsack in range(len(overflow)):
            before = overflow[knapsack]
            after = before + loads[new, knapsack] - loads[old, knapsack]
            twice_added += after + abs(after) - before - abs(before)
        if gains[old] - gains[new] + penalty * twice_added / 2 < thresholds[move]:
            taken[group] = new
            for knapsack in range(len(overflow)):
                overflow[knapsack] += loads[new, knapsack] - loads[old, knapsack]
