"""The QPLEX forward pass, which carries the pmfs of the count and of the labels from each time to the next.

The package's docstring defines the notation.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel, subroutine
from qdp_gym._support.compilation.simd import SPARE, aligned_zeros, combine, quotient
from qdp_gym.families.station.qplex.kernels.pmfs import leave_and_stay, next_count, trimmed
from qdp_gym.families.station.qplex.kernels.tables import KernelTables, Window, vector_length
from qdp_gym.numerics.vectors import add_scaled, binomial, clear

_CANCELLATION = 1e-14  # a difference that is a smaller share of its operands is rounding error

# The outcomes of the tagged customer: P(leaves), P(stays), x P(stays), and x P(stays with label l) for each l.
_LEAVES, _STAYS, _CARRIED_OVER, _LABELS = range(4)
_BATCH = 8  # counts whose outcomes are added up together


class ForwardScratch(NamedTuple):
    """Working space for the forward pass. Tables are flat, and everything is padded for `combine` to overrun."""

    all_but_one: Floats  # the pmf of how many of x - 1 customers stay in service
    by_room: Floats  # that of all x, backwards
    arrivals: Floats  # the policy's mixture of arrival pmfs, after a run of zeros
    without_one: Floats  # the pmf of j
    theta: Floats  # [action]: a copy, of the same type as the backward pass's, so that `next_count` is compiled once
    onward: Floats  # [j, count of the batch]: the same
    outcome: Floats  # [count of the batch, outcome]
    outcomes: Floats  # [j, outcome], summed over the counts


def new_forward_scratch(queue: KernelTables) -> ForwardScratch:
    """Allocate working space for one thread's forward passes."""
    outcome, counts = -((_LABELS + queue.duration_pmf.shape[1]) // -SPARE) * SPARE, queue.capacity + 1  # whole blocks
    tables = aligned_zeros((_BATCH + counts) * outcome)
    vectors = np.zeros((5, vector_length(queue) + queue.arrival_tail.shape[1]))
    return ForwardScratch._make(
        [*vectors, np.zeros(counts * _BATCH), tables[: _BATCH * outcome], tables[_BATCH * outcome :]]
    )


@inplace_kernel
def forward(
    queue: KernelTables,
    scratch: ForwardScratch,
    policy: Floats,
    first: int,
    last: int,
    mass: Floats,
    xi: Floats,
    occupation_row: Ints,
    occupation: Floats,
) -> None:
    """From time `first`, fill mass[t, z] and xi[t, z, l] up to time `last`. They must hold zeros.

    occupation[occupation_row[t], a, r] gains the probability of action a with room for r after the departures.
    """
    counts = mass.shape[1]
    width = len(scratch.outcome) // _BATCH
    for t in range(first, last):
        for batch in range(0, counts, _BATCH):
            lowest, highest = counts, 0
            for z in range(batch, min(batch + _BATCH, counts)):
                if mass[t, z] > 0:
                    low, high = _forward_count(
                        queue, scratch, t, z, policy[t, z], mass[t, z], xi[t, z], occupation[occupation_row[t]]
                    )
                    lowest, highest = min(lowest, low), max(highest, high)
            for j in range(lowest, highest):
                combine(
                    (scratch.outcomes, j * width),
                    width,
                    (scratch.outcome, 0),
                    width,
                    (scratch.onward, j * _BATCH),
                    _BATCH,
                    True,
                )
            clear(scratch.onward, lowest * _BATCH, highest * _BATCH)
        g = queue.duration_pmf[queue.duration_row[t]]
        _gather(queue.servers, queue.negligible, g, scratch.outcomes, width, mass[t + 1], xi[t + 1])


@subroutine
def _forward_count(
    queue: KernelTables,
    scratch: ForwardScratch,
    t: int,
    z: int,
    theta: Floats,
    mass: float,
    xi: Floats,
    occupation: Floats,
) -> Window:
    """Add one count's occupation measure, and fill its `outcome` and `onward` entries. Return the window of j."""
    x = min(z, queue.servers)
    outcome = scratch.outcome
    staying = scratch.all_but_one
    onward = scratch.without_one
    leave, stay = leave_and_stay(xi, x)
    least = queue.least_share / mass
    place = z % _BATCH
    others = binomial(queue.reciprocals, max(x - 1, 0), stay, leave, max(least, queue.negligible), staying)
    start = place * (len(outcome) // _BATCH)
    outcome[start + _LEAVES], outcome[start + _STAYS], outcome[start + _CARRIED_OVER] = (
        mass * leave,
        mass * stay,
        mass * x * stay,
    )
    for label in range(len(xi) - 1):
        outcome[np.uint64(start + _LABELS + label)] = mass * x * xi[np.uint64(label + 1)]
    low, high = others
    one_more = 0.0
    for i in range(high - low):
        chance = staying[np.uint64(high - 1 - i)]
        scratch.by_room[i] = stay * chance + leave * one_more
        one_more = chance
    scratch.by_room[high - low] = leave * one_more
    for action in range(len(theta)):
        scratch.theta[action] = theta[action]
        if theta[action] > 0:
            room = queue.capacity - (z - x + high)
            add_scaled(occupation[action], room, scratch.by_room, 0, high - low + 1, mass * theta[action])
    window = next_count(queue, t, scratch.theta, z - x, staying, others, least, scratch.arrivals, onward)
    low, high = trimmed(onward, 0, window, least)
    for j in range(low, high):
        scratch.onward[np.uint64(j * _BATCH + place)] = onward[np.uint64(j)]
    return low, high


@subroutine
def _gather(servers: int, negligible: float, g: Floats, outcomes: Floats, width: int, mass: Floats, xi: Floats) -> None:
    """Move `outcomes` into the next count's mass and labels. Any service that did not carry over has just begun."""
    capacity = len(mass) - 1
    add_scaled(outcomes, (capacity - 1) * width + _STAYS, outcomes, capacity * width + _STAYS, len(mass) * width, 1.0)
    for z in range(len(mass)):
        row = max(z - 1, 0) * width
        total = outcomes[z * width + _LEAVES] + (outcomes[row + _STAYS] if z else 0.0)
        if total > negligible:
            old = outcomes[row + _CARRIED_OVER] if z else 0.0
            labels = xi[z]
            new = total * max(min(z, servers), 1) - old
            if new < _CANCELLATION * old:
                new = 0.0
            mass[z] = total
            scale = quotient(1.0, old + new)
            of_old = scale if z else 0.0
            of_new = new * scale
            for label in range(len(labels)):
                share = of_old * outcomes[np.uint64(row + _LABELS + label)] + of_new * g[label]
                labels[label] = share if share > negligible else 0.0
    clear(outcomes, 0, len(mass) * width)
