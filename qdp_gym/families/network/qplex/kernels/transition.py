"""The move of a station from each count to the next: departures, and then the stages of admissions in order.

The arguments that the kernels share are:

    state [z, column]: with the expected departures in the column `LEAVING`, and the labels that remain in the others.
    slots [z], tagged: how many customers may leave, and the range of the columns that hold their labels.
    stages [stage, 3]: each one's first column of actions, its number of actions, and its channel. A stage without a
        control has the one action in column 0.
    orders [order, position]: the orders of the stages, which are equally likely.
    pools [channel - 2]: the column to which each channel's newcomers are added.
    ceilings [stage, action] and pmfs [stage, action, m]: as in `admissions.py`.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel, kernel
from qdp_gym.families.network.qplex.kernels.admissions import Window, admit, admit_adjoint, count_newcomers
from qdp_gym.families.network.qplex.kernels.departures import binomial_scratch, binomials, chance_of_leaving
from qdp_gym.numerics.vectors import add_scaled, clear, dot

LEAVING = 1

_SKIPPED = 1e-3  # the forward pass skips a count whose probability is below this share of the negligible one


class _Workspace(NamedTuple):
    """The stages' arrivals, and the working space for one starting count."""

    tails: Floats  # [stage, action, m]
    supports: Ints  # [stage]
    departures: Floats  # for `binomials`
    theta: Floats  # [column]: the probabilities of the actions
    tables: Floats  # [position, y * channel]: before each stage, and after the last
    highs: Ints  # [position]: the end of each table's window


@kernel
def transition(
    state: Floats,
    pmfs: Floats,
    slots: Ints,
    tagged: Window,
    stages: Ints,
    orders: Ints,
    pools: Ints,
    ceilings: Ints,
    negligible: float,
) -> tuple[Floats, Floats]:
    """Return the next state, and the joint pmf [stage, action, room] of each action and the places open to it."""
    counts, channels = len(state), 2 + len(pools)
    result = np.zeros(state.shape)
    rooms = np.zeros((len(stages), pmfs.shape[1], counts))
    work = _workspace(state, pmfs, stages, channels, negligible)
    moved = np.zeros(counts * channels)
    for z in range(counts):
        mass = state[z, 0]
        if mass <= _SKIPPED * negligible:
            continue
        _, fewest, most = _begin(work, state[z], slots[z], negligible)
        low = z - most + 1
        for order in orders:
            _run(work, z, slots[z], (fewest, most), stages, order, ceilings, channels, counts)
            add_scaled(
                moved, low * channels, work.tables[-1], low * channels, work.highs[-1] * channels, 1 / len(orders)
            )
            for position, stage in enumerate(order):
                for a in range(stages[stage, 1]):
                    weight = state[z, stages[stage, 0] + a] / len(orders)
                    for y in range(low, work.highs[position] if weight > 0 else low):
                        rooms[stage, a, max(ceilings[stage, a] - y, 0)] += weight * work.tables[position, y * channels]
        for y in range(low, work.highs[-1]):
            if moved[y * channels] > 0 or moved[y * channels + 1] > 0:
                _add_carried(result[y], state[z], tagged, moved[y * channels], moved[y * channels + 1])
                for pool in range(len(pools)):
                    result[y, pools[pool]] += mass * moved[y * channels + 2 + pool]
        clear(moved, low * channels, work.highs[-1] * channels)
    for z in range(counts):
        result[z, LEAVING] = 0.0
    return result, rooms


@kernel
def transition_adjoint(
    state: Floats,
    pmfs: Floats,
    slots: Ints,
    tagged: Window,
    stages: Ints,
    orders: Ints,
    pools: Ints,
    ceilings: Ints,
    negligible: float,
    result_adjoint: Floats,
    rooms_adjoint: Floats,
) -> tuple[Floats, Floats]:
    """Return the adjoints of the state and the pmfs in `transition`. That of the result's `LEAVING` must be 0."""
    counts, channels = len(state), 2 + len(pools)
    adjoint, pmfs_adjoint = np.zeros(state.shape), np.zeros(pmfs.shape)
    work = _workspace(state, pmfs, stages, channels, negligible)
    scratch = np.zeros((6, work.tables.shape[1]))
    moved_adjoint, later, earlier, q = scratch[2], scratch[3], scratch[4], np.zeros(pmfs.shape[1])
    moved = scratch[5]
    share = 1 / len(orders)
    for z in range(counts):
        # The adjoints of the tables are divided by this count's probability.
        mass, row = state[z, 0], adjoint[z]
        p, fewest, most = _begin(work, state[z], slots[z], negligible)
        low = z - most + 1
        for number, order in enumerate(orders):
            _run(work, z, slots[z], (fewest, most), stages, order, ceilings, channels, counts)
            first, end = low * channels, work.highs[-1] * channels
            if number == 0:
                _gather(state[z], result_adjoint, tagged, pools, (low, work.highs[-1]), moved_adjoint)
            add_scaled(moved, first, work.tables[-1], first, end, share)
            clear(later, first, end)
            add_scaled(later, first, moved_adjoint, first, end, share)
            for position in range(len(order) - 1, -1, -1):
                stage = order[position]
                column, actions, channel = stages[stage, 0], stages[stage, 1], stages[stage, 2]
                window, before, theta = (low, work.highs[position]), work.tables[position], work.theta[column:]
                count_newcomers(later, (low, work.highs[position + 1]), channels, channel, 0, 1.0)
                admit_adjoint(
                    before, window, channels, theta[:actions], ceilings[stage], work.tails[stage], work.supports[stage],
                    later, scratch, earlier, q, pmfs_adjoint[stage], mass,
                )  # fmt: skip
                count_newcomers(earlier, window, channels, channel, 0, -1.0)
                for a in range(actions):
                    of_rooms = 0.0
                    for y in range(low, window[1]):
                        worth = share * rooms_adjoint[stage, a, max(ceilings[stage, a] - y, 0)]
                        of_rooms += worth * before[y * channels]
                        earlier[y * channels] += worth * theta[a]
                    row[column + a] += q[a] + of_rooms
                    row[0] -= theta[a] * q[a]
                later, earlier = earlier, later
            slope = _slope(work.departures, z, slots[z], (fewest, most), channels, later)
            row[LEAVING] += slope
            row[0] -= slope * slots[z] * p
        for y in range(low, work.highs[-1]):
            _add_carried(row, result_adjoint[y], tagged, moved[y * channels], moved[y * channels + 1])
            for pool in range(len(pools)):
                row[0] += moved[y * channels + 2 + pool] * result_adjoint[y, pools[pool]]
        clear(moved, low * channels, work.highs[-1] * channels)
    return adjoint, pmfs_adjoint


@kernel
def _workspace(state: Floats, pmfs: Floats, stages: Ints, channels: int, negligible: float) -> _Workspace:
    count, actions, width = pmfs.shape
    tails = np.zeros((count, actions, width + 1))
    supports = np.zeros(count, dtype=np.int64)
    for stage in range(count):
        for a in range(stages[stage, 1]):
            last = 0
            for m in range(width - 1, 0, -1):
                tails[stage, a, m] = tails[stage, a, m + 1] + pmfs[stage, a, m]
                if last == 0 and tails[stage, a, m] > negligible:
                    last = m
            tails[stage, a, 0] = 1.0
            # One more than is needed, because the adjoint needs the worth of another customer even if none come.
            supports[stage] = max(supports[stage], min(last + 2, width))
        for a in range(actions):
            clear(tails[stage, a], supports[stage], width)
    tables = np.zeros((count + 1, (len(state) + width + 1) * channels))
    highs = np.zeros(count + 1, dtype=np.int64)
    return _Workspace(tails, supports, binomial_scratch(len(state)), np.zeros(state.shape[1]), tables, highs)


@inline
def _begin(work: _Workspace, row: Floats, slots: int, negligible: float) -> tuple[float, int, int]:
    """Find one count's probabilities of actions and pmfs of departures. Return p, and the range of the departures."""
    for column in range(len(row)):
        work.theta[column] = row[column] / row[0]
    p = chance_of_leaving(row[LEAVING], slots, row[0])
    fewest, most = binomials(slots, p, negligible, work.departures)
    return p, fewest, most


@inplace_kernel
def _run(
    work: _Workspace,
    z: int,
    slots: int,
    departures: Window,
    stages: Ints,
    order: Ints,
    ceilings: Ints,
    channels: int,
    counts: int,
) -> None:
    """Fill the tables of one starting count, for one order of the stages."""
    low, high = z - departures[1] + 1, z - departures[0] + 1
    clear(work.tables[0], low * channels, high * channels)
    for d in range(departures[0], departures[1]):
        work.tables[0, (z - d) * channels] = work.departures[0, d]
        work.tables[0, (z - d) * channels + 1] = work.departures[1, d] if slots else 0.0
    work.highs[0] = high
    for position, stage in enumerate(order):
        column, actions, channel = stages[stage, 0], stages[stage, 1], stages[stage, 2]
        before, after, support = work.tables[position], work.tables[position + 1], work.supports[stage]
        count_newcomers(before, (low, high), channels, 0, channel, -1.0)
        theta = work.theta[column : column + actions]
        admit(before, (low, high), channels, theta, ceilings[stage], work.tails[stage], support, after)
        high = min(high + support - 1, counts)
        count_newcomers(after, (low, high), channels, 0, channel, 1.0)
        work.highs[position + 1] = high


@inline
def _add_carried(target: Floats, source: Floats, tagged: Window, of_others: float, of_tagged: float) -> None:
    first, end = tagged
    add_scaled(target, 0, source, 0, first, of_others)
    add_scaled(target, first, source, first, end, of_tagged)
    add_scaled(target, end, source, end, len(source), of_others)


@inplace_kernel
def _gather(row: Floats, result_adjoint: Floats, tagged: Window, pools: Ints, window: Window, adjoint: Floats) -> None:
    """Fill the adjoint of one starting count's last table."""
    channels = 2 + len(pools)
    first, end = tagged
    for y in range(window[0], window[1]):
        later = result_adjoint[y]
        adjoint[y * channels] = (dot(later, 0, row, 0, first) + dot(later, end, row, end, len(row))) / row[0]
        adjoint[y * channels + 1] = dot(later, first, row, first, end) / row[0]
        for pool in range(len(pools)):
            adjoint[y * channels + 2 + pool] = later[pools[pool]]


@inline
def _slope(pmfs: Floats, z: int, slots: int, departures: Window, channels: int, adjoint: Floats) -> float:
    """The derivative in the expected number of departures, given the adjoint of the first table."""
    slope = 0.0
    for d in range(departures[0], departures[1] - 1):
        here = (z - d) * channels
        slope += pmfs[1, d] * (adjoint[here - channels] - adjoint[here])
        if slots > 1:
            slope += (slots - 1) / slots * pmfs[2, d] * (adjoint[here - channels + 1] - adjoint[here + 1])
    return slope
