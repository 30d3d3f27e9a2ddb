"""One-step Q-values: the exact mean of a period's reward plus the value of the next full state.

A customer in entry k of the histogram of service times leaves with probability hazards[k], independently of the others.
The value of the next state z' is fresh[z'], its value if every service were new, plus staying[z', k] for each customer
of entry k who stayed. The mean of that over the routing depends on the full state only through its cell (the state and
the number of departures), so it is computed once for each cell that occurs. The weights of the second-order terms
(`policy/second_order.py`) are averaged in the same way, as further columns of `staying`.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.own_model.tables import ModelTables
from qdp_gym.policy.departures import fill_departures, fill_stayers
from qdp_gym.policy.second_order import pair_sums

_STATES_PER_CALL = 8192


class NextStateValues(NamedTuple):
    """The hazards of each period, and the terms of the next state's value."""

    hazards: Floats  # [period, k]
    fresh: Floats  # [period, z']
    staying: Floats  # [period, z', k and then band]
    shares: Floats  # [period, k, band]: the mean of a customer's next x, which is 0 for one who leaves


class _Scratch(NamedTuple):
    known: Bools  # [cell]: whether the next two hold this period's figures
    base: Floats  # [cell, action]: the reward and the mean of `fresh`
    per_stayer: Floats  # [cell, action, k and then band]: the mean of `staying`
    departures: Floats  # [d]
    stayers: Floats  # [d, k]: the expected number of entry k who stay, on the event that d depart


def q_values(tables: ModelTables, next_values: NextStateValues, states: Ints) -> Floats:
    """Return Q[row, action] for validated rows [t, z, h...]."""
    cells, actions = tables.rows.shape[1:]
    labels, bands = next_values.shares.shape[1:]
    most = tables.sizes.max()
    scratch = _Scratch(
        known=np.zeros(cells, dtype=np.bool_),
        base=np.empty((cells, actions)),
        per_stayer=np.empty((cells, actions, labels + bands)),
        departures=np.empty(most + 2),
        stayers=np.empty((most + 1, labels)),
    )
    order = np.argsort(states[:, 0], kind="stable")
    pairs = np.empty((len(states), bands))
    for period in np.unique(states[:, 0]) if bands else ():
        among = states[:, 0] == period
        pairs[among] = pair_sums(states[among, 2:], next_values.shares[period])
    q = np.zeros((len(states), actions))
    for first in range(0, len(order), _STATES_PER_CALL):
        _add_q(tables, next_values, scratch, states, pairs, order[first : first + _STATES_PER_CALL], q)
    return q


@inplace_kernel
def _add_q(
    tables: ModelTables,
    next_values: NextStateValues,
    scratch: _Scratch,
    states: Ints,
    pairs: Floats,
    order: Ints,
    q: Floats,
) -> None:
    period = -1
    for i in order:
        if states[i, 0] != period:
            period = states[i, 0]
            scratch.known[:] = False
        histogram = states[i, 2:]
        hazards = next_values.hazards[period]
        low, high = fill_departures(histogram, hazards, scratch.departures)
        fill_stayers(histogram, hazards, scratch.departures, low, high, scratch.stayers)
        for d in range(low, high):
            cell = tables.first_cell[states[i, 1]] + d
            stayers = scratch.stayers[d]
            if not scratch.known[cell]:
                _average_over_routing(tables, next_values, scratch, period, cell)
            for action in range(q.shape[1]):
                value = scratch.departures[d] * scratch.base[cell, action]
                per_stayer = scratch.per_stayer[cell, action]
                for k in range(len(stayers)):
                    value += stayers[k] * per_stayer[k]
                for band in range(pairs.shape[1]):
                    value += scratch.departures[d] * pairs[i, band] * per_stayer[len(stayers) + band]
                q[i, action] += value


@inplace_kernel
def _average_over_routing(
    tables: ModelTables, next_values: NextStateValues, scratch: _Scratch, period: int, cell: int
) -> None:
    for action in range(scratch.base.shape[1]):
        row = tables.rows[tables.routing_of[period], cell, action]
        per_stayer = scratch.per_stayer[cell, action]
        base = tables.rewards[tables.reward_of[period], cell, action]
        per_stayer[:] = 0.0
        for entry in range(tables.row_start[row], tables.row_start[row + 1]):
            target, chance = tables.targets[entry], tables.chances[entry]
            base += chance * next_values.fresh[period, target]
            staying = next_values.staying[period, target]
            for k in range(len(staying)):
                per_stayer[k] += chance * staying[k]
        scratch.base[cell, action] = base
    scratch.known[cell] = True
