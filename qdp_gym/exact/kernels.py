"""The inner loops of the exact chain.

Each `expect_` kernel carries values backwards, and the `advance_` kernel of the same name is its transpose, which
carries probability forwards. A histogram h of service times is indexed by its rank (see `ranking.py`), and `busy[h]` is
the number of customers in it. `successors[h, j]` is the rank of h with one more customer in entry j; only histograms
with a free server have successors.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import kernel

_TIE = 1e-13  # Q-values that differ by a smaller share are equal


@kernel
def expect_starts(table: Floats, successors: Ints, busy: Ints, pmf: Floats) -> None:
    """Fill `table[h, z]` for z > busy[h], where a free server starts a service, from the histograms with one more."""
    labels = np.flatnonzero(pmf)
    for h in range(len(successors) - 1, -1, -1):
        for j in labels:
            joined = successors[h, j]
            chance = pmf[j]
            for z in range(busy[h] + 1, table.shape[1]):
                table[h, z] += chance * table[joined, z]


@kernel
def advance_starts(table: Floats, successors: Ints, busy: Ints, pmf: Floats) -> None:
    """The transpose of `expect_starts`. Entries with z > busy[h] are not cleared once their mass has moved on."""
    labels = np.flatnonzero(pmf)
    for h in range(len(successors)):
        for j in labels:
            joined = successors[h, j]
            chance = pmf[j]
            for z in range(busy[h] + 1, table.shape[1]):
                table[joined, z] += chance * table[h, z]


@kernel
def expect_departures(table: Floats, groups: Ints, ends: Ints, hazard: float) -> None:
    """Replace `table[h]` by its mean once each customer of one age has left with probability `hazard`.

    A *group* lists histograms that differ only in holding 0, 1, 2, ... customers of that age. `groups` holds them end
    to end, and group i runs from `ends[i]` to `ends[i + 1]`. Customers are taken one at a time.
    """
    for i in range(len(ends) - 1):
        for customer in range(ends[i] + 1, ends[i + 1]):
            for member in range(ends[i + 1] - 1, customer - 1, -1):
                stays, leaves = table[groups[member]], table[groups[member - 1]]
                for column in range(len(stays)):
                    stays[column] = (1 - hazard) * stays[column] + hazard * leaves[column]


@kernel
def advance_departures(table: Floats, groups: Ints, ends: Ints, hazard: float) -> None:
    """The transpose of `expect_departures`."""
    for i in range(len(ends) - 1):
        for customer in range(ends[i + 1] - 1, ends[i], -1):
            for member in range(customer, ends[i + 1]):
                stays, leaves = table[groups[member]], table[groups[member - 1]]
                for column in range(len(stays)):
                    leaves[column] += hazard * stays[column]
                    stays[column] *= 1 - hazard


@kernel
def list_groups(successors: Ints, label: int, ranks: int) -> tuple[Ints, Ints]:
    """Return the `groups` and `ends` that `expect_departures` takes, for entry `label` of the histograms."""
    groups = np.empty(2 * len(successors), np.int64)
    ends = np.zeros(len(successors) + 1, np.int64)
    listed = np.zeros(ranks, np.bool_)
    members = found = 0
    for smallest in range(len(successors)):
        if not listed[smallest]:
            h = groups[members] = smallest
            members += 1
            while h < len(successors):
                h = groups[members] = successors[h, label]
                listed[h] = True
                members += 1
            found += 1
            ends[found] = members
    return groups[:members], ends[: found + 1]


@kernel
def spread(pmf: Floats, positions: Ints, rules: Ints, probabilities: Floats, mass: Floats) -> None:
    """Add each state's probability to `mass[position, action]`, shared among actions by its decision rule."""
    for state in range(len(pmf)):
        if pmf[state] > 0:
            position = positions[state]
            rule = rules[state]
            chance = pmf[state]
            for action in range(mass.shape[1]):
                mass[position, action] += chance * probabilities[rule, action]


@kernel
def choose_best(q: Floats, positions: Ints, preference: Ints, actions: NDArray[Any], values: Floats) -> None:
    """Fill each state's best action and its value, from `q[position, action]`. Ties go to the first in `preference`."""
    order = preference.astype(np.uint64)  # unsigned indices need no test for wrapping round
    for state in range(len(positions)):
        position = np.uint64(positions[state])
        choice = order[0]
        best = q[position, choice]
        margin = _TIE * abs(best)
        to_beat = best + margin
        for action in order:
            if q[position, action] > to_beat:
                choice = action
                to_beat = q[position, action] + margin
        actions[state], values[state] = choice, q[position, choice]
