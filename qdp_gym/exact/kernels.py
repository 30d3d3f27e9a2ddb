"""The inner loops of the exact chain. A step that carries values backwards has a transpose that carries mass forwards.

Histograms h go by their rank, and `successors[h, j]` is the rank of h with one more customer in h[j]; only histograms
with a free server have successors. `busy[h]` is the number of customers in h.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import kernel

_TIE = 1e-13


@kernel
def expect_starts(table: Floats, successors: Ints, busy: Ints, pmf: Floats) -> None:
    """Fill `table[h, z]` for z > busy[h], where a free server starts a service, from the histograms with one more."""
    labels = np.flatnonzero(pmf)
    for h in range(len(successors) - 1, -1, -1):
        for j in labels:
            joined, chance = successors[h, j], pmf[j]
            for z in range(busy[h] + 1, table.shape[1]):
                table[h, z] += chance * table[joined, z]


@kernel
def advance_starts(table: Floats, successors: Ints, busy: Ints, pmf: Floats) -> None:
    """The transpose of `expect_starts`. The mass that has moved on is left behind as well."""
    labels = np.flatnonzero(pmf)
    for h in range(len(successors)):
        for j in labels:
            joined, chance = successors[h, j], pmf[j]
            for z in range(busy[h] + 1, table.shape[1]):
                table[joined, z] += chance * table[h, z]


@kernel
def expect_departures(table: Floats, ladders: Ints, ends: Ints, hazard: float) -> None:
    """Replace `table[h]` by its mean once each customer of one age has left with chance `hazard`, one at a time.

    A *ladder* lists histograms that differ only in holding 0, 1, 2, ... customers of that age. `ladders` holds them end
    to end, and ladder i runs from `ends[i]` to `ends[i + 1]`.
    """
    for i in range(len(ends) - 1):
        for customer in range(ends[i] + 1, ends[i + 1]):
            for rung in range(ends[i + 1] - 1, customer - 1, -1):
                stays, leaves = table[ladders[rung]], table[ladders[rung - 1]]
                for column in range(len(stays)):
                    stays[column] = (1 - hazard) * stays[column] + hazard * leaves[column]


@kernel
def advance_departures(table: Floats, ladders: Ints, ends: Ints, hazard: float) -> None:
    """The transpose of `expect_departures`."""
    for i in range(len(ends) - 1):
        for customer in range(ends[i + 1] - 1, ends[i], -1):
            for rung in range(customer, ends[i + 1]):
                stays, leaves = table[ladders[rung]], table[ladders[rung - 1]]
                for column in range(len(stays)):
                    leaves[column] += hazard * stays[column]
                    stays[column] *= 1 - hazard


@kernel
def list_ladders(successors: Ints, label: int, ranks: int) -> tuple[Ints, Ints]:
    """The `ladders` and `ends` of one age."""
    ladders, ends = np.empty(2 * len(successors), np.int64), np.zeros(len(successors) + 1, np.int64)
    listed = np.zeros(ranks, np.bool_)
    rungs = found = 0
    for foot in range(len(successors)):
        if not listed[foot]:
            h = ladders[rungs] = foot
            rungs += 1
            while h < len(successors):
                h = ladders[rungs] = successors[h, label]
                listed[h] = True
                rungs += 1
            found += 1
            ends[found] = rungs
    return ladders[:rungs], ends[: found + 1]


@kernel
def spread(pmf: Floats, positions: Ints, rules: Ints, probabilities: Floats, mass: Floats) -> None:
    """Add each state's probability to `mass[position, action]`, shared as `probabilities[rule, action]` says."""
    for state in range(len(pmf)):
        if pmf[state] > 0:
            position, rule, chance = positions[state], rules[state], pmf[state]
            for action in range(mass.shape[1]):
                mass[position, action] += chance * probabilities[rule, action]


@kernel
def choose_best(q: Floats, positions: Ints, preference: Ints, actions: NDArray[Any], values: Floats) -> None:
    """Each state's best action and its `q[position, action]`. A tie, to rounding, goes to the first in `preference`."""
    order = preference.astype(np.uint64)  # unsigned indices need no test for wrapping round
    for state in range(len(positions)):
        position, choice = np.uint64(positions[state]), order[0]
        best = q[position, choice]
        margin = _TIE * abs(best)
        bar = best + margin
        for action in order:
            if q[position, action] > bar:
                choice, bar = action, q[position, action] + margin
        actions[state], values[state] = choice, q[position, choice]
