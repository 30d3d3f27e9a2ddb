"""One exact step ahead of full states.

A customer in histogram entry k leaves with probability hazard[k], independently. The next state z' is then worth
fresh[z'] plus staying[z', k] for each customer of entry k who stayed. The mean of that over the routing depends on the
full state only through its cell, so it is computed once for each cell met.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.own_model.tables import Tables
from qdp_gym.policy.departures import fill_departures, fill_stayers

_STATES_PER_CALL = 8192


class Outlook(NamedTuple):
    hazards: Floats  # [period, k]
    fresh: Floats  # [period, z']
    staying: Floats  # [period, z', k]


class _Scratch(NamedTuple):
    known: Bools  # [cell]: whether the next two hold this period's figures
    base: Floats  # [cell, action]: the reward and the mean of `fresh`
    per_stayer: Floats  # [cell, action, k]: the mean of `staying`
    departures: Floats  # [d]
    stayers: Floats  # [d, k]: the expected number of entry k who stay, on the event that d depart


def q_values(tables: Tables, outlook: Outlook, states: Ints) -> Floats:
    """[row, action], for validated rows [t, z, h...]."""
    (cells, actions), labels, most = tables.rows.shape[1:], outlook.hazards.shape[1], tables.sizes.max()
    scratch = _Scratch(
        known=np.zeros(cells, dtype=np.bool_),
        base=np.empty((cells, actions)),
        per_stayer=np.empty((cells, actions, labels)),
        departures=np.empty(most + 2),
        stayers=np.empty((most + 1, labels)),
    )
    order, q = np.argsort(states[:, 0], kind="stable"), np.zeros((len(states), actions))
    for first in range(0, len(order), _STATES_PER_CALL):
        _add_q(tables, outlook, scratch, states, order[first : first + _STATES_PER_CALL], q)
    return q


@inplace_kernel
def _add_q(tables: Tables, outlook: Outlook, scratch: _Scratch, states: Ints, order: Ints, q: Floats) -> None:
    period = -1
    for i in order:
        if states[i, 0] != period:
            period = states[i, 0]
            scratch.known[:] = False
        histogram, hazards = states[i, 2:], outlook.hazards[period]
        low, high = fill_departures(histogram, hazards, scratch.departures)
        fill_stayers(histogram, hazards, scratch.departures, low, high, scratch.stayers)
        for d in range(low, high):
            cell, stayers = tables.first_cell[states[i, 1]] + d, scratch.stayers[d]
            if not scratch.known[cell]:
                _average_over_routing(tables, outlook, scratch, period, cell)
            for action in range(q.shape[1]):
                worth, per_stayer = scratch.departures[d] * scratch.base[cell, action], scratch.per_stayer[cell, action]
                for k in range(len(stayers)):
                    worth += stayers[k] * per_stayer[k]
                q[i, action] += worth


@inplace_kernel
def _average_over_routing(tables: Tables, outlook: Outlook, scratch: _Scratch, period: int, cell: int) -> None:
    for action in range(scratch.base.shape[1]):
        row, per_stayer = tables.rows[tables.routing_of[period], cell, action], scratch.per_stayer[cell, action]
        base = tables.rewards[tables.reward_of[period], cell, action]
        per_stayer[:] = 0.0
        for entry in range(tables.row_start[row], tables.row_start[row + 1]):
            target, chance = tables.targets[entry], tables.chances[entry]
            base += chance * outlook.fresh[period, target]
            staying = outlook.staying[period, target]
            for k in range(len(staying)):
                per_stayer[k] += chance * staying[k]
        scratch.base[cell, action] = base
    scratch.known[cell] = True
