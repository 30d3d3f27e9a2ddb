"""The dynamics that a model's tables state, for the first `size` episodes of a batch.

A completion is entered in the calendar when its service starts, so a period costs the same however long services last.
`now` counts periods from the start of the episode, through every cycle. Random numbers are those of `now + shift`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline_ordered, inplace_kernel
from qdp_gym.families.own_model.tables import ModelTables
from qdp_gym.simulation.draws import BITS, Keys, Quantiles, fill_keys, invert, salt, stream, uniform
from qdp_gym.simulation.sampler import REVENUE, REWARD

FLOWS = ("started", "departed")

_STARTED, _DEPARTED = range(len(FLOWS))
_FIRST = 0  # the columns of a service's record: its first and last periods
_LAST = 1

_START = stream("start")
_REMAINING = stream("remaining")
_ROUTING = stream("routing")
_DURATIONS = stream("durations")
_ACTIONS = stream("actions")


class ModelStartTables(NamedTuple):
    """The distributions of the first state, and of the labels of its customers in service."""

    states: Quantiles  # one row
    labels: Quantiles  # by state


class OutcomeTables(NamedTuple):
    """What a period yields besides the rewards in `ModelTables`: each measure, and then a reward by next state.

    The value for entry e of a routing row is `values[first[table, cell, action] + e * stride[amount]]`.
    """

    table_of: Ints  # [amount, period]
    first: Ints  # [table, cell, action]
    stride: Ints  # [amount]: 0 if it does not depend on the next state, or else 1
    values: Floats
    measures: int  # how many of the amounts are measures


class Episodes(NamedTuple):
    """The state of episodes that advance together, with one array for each field."""

    keys: Keys  # [episode]: determines all its random numbers
    states: Ints  # [episode]
    calendar: NDArray[np.int32]  # [episode, period modulo the labels]: the departures scheduled
    records: NDArray[np.int32]  # [episode, customer in service, (first, last) period]; kept only for elapsed times
    actions: Ints  # [episode]
    flows: Ints  # [FLOWS, episode], in the latest period
    money: Floats  # [MONEY, episode], in the latest period


class ModelSums(NamedTuple):
    """Totals over episodes."""

    histograms: Ints  # [t = 0..T, state]
    flows: Ints  # [FLOWS]
    measures: Floats  # [measure]


@inplace_kernel
def reset(sizes: Ints, start_tables: ModelStartTables, batch: Episodes, size: int) -> None:
    """Draw each episode's first state, and the remaining times of its customers in service."""
    for i in range(size):
        key = batch.keys[i]
        state = batch.states[i] = invert(start_tables.states, 0, uniform(key, salt(_START, 0, 0)))
        for slot in range(batch.calendar.shape[1]):
            batch.calendar[i, slot] = 0
        for customer in range(sizes[state]):
            last = invert(start_tables.labels, state, uniform(key, salt(_REMAINING, 0, customer)))
            batch.calendar[i, last] += 1
            if batch.records.shape[1]:
                batch.records[i, customer, _FIRST], batch.records[i, customer, _LAST] = 0, last


@inplace_kernel
def advance(tables: ModelTables, durations: Quantiles, batch: Episodes, size: int, now: int, shift: int) -> None:
    """Play one period under `batch.actions`."""
    if batch.records.shape[1]:
        _remove_departed(tables.sizes, batch, size, now)
    _route(tables, batch, size, now, shift)
    _start_services(tables, durations, batch, size, now, shift)
    if now + 1 == len(tables.durations):
        for i in range(size):
            batch.money[REWARD, i] += tables.terminal_reward[batch.states[i]]


@inplace_kernel
def advance_with_outcomes(
    tables: ModelTables,
    durations: Quantiles,
    batch: Episodes,
    size: int,
    now: int,
    shift: int,
    outcomes: OutcomeTables,
    amounts: Floats,
) -> None:
    """As `advance`, and fill `amounts` [amount, episode]. The next state is drawn twice, from one random number."""
    period = now % len(tables.durations)
    rows = tables.rows[tables.routing_of[period]]
    routing_salt = salt(_ROUTING, now + shift, 0)
    for i in range(size):
        cell = tables.first_cell[batch.states[i]] + batch.calendar[i, now % batch.calendar.shape[1]]
        action = batch.actions[i]
        row = np.uint64(rows[cell, action])
        entry = np.int64(_draw_entry(tables, row, uniform(batch.keys[i], routing_salt)) - tables.row_start[row])
        for k in range(len(amounts)):
            first = outcomes.first[outcomes.table_of[k, period], cell, action]
            amounts[k, i] = outcomes.values[first + entry * outcomes.stride[k]]
    advance(tables, durations, batch, size, now, shift)
    for k in range(outcomes.measures, len(amounts)):
        for i in range(size):
            batch.money[REWARD, i] += amounts[k, i]
            batch.money[REVENUE, i] += amounts[k, i]


@inplace_kernel
def _remove_departed(sizes: Ints, batch: Episodes, size: int, now: int) -> None:
    for i in range(size):
        records = batch.records[i]
        kept = 0
        for customer in range(sizes[batch.states[i]]):
            first, last = records[customer, _FIRST], records[customer, _LAST]
            records[kept, _FIRST], records[kept, _LAST] = first, last
            kept += last != now


@inplace_kernel
def _route(tables: ModelTables, batch: Episodes, size: int, now: int, shift: int) -> None:
    period = now % len(tables.durations)
    rows = tables.rows[tables.routing_of[period]]
    rewards = tables.rewards[tables.reward_of[period]]
    today = np.uint64(now % batch.calendar.shape[1])
    routing_salt = salt(_ROUTING, now + shift, 0)
    for i in range(size):
        state = np.uint64(batch.states[i])
        action = np.uint64(batch.actions[i])
        departed = batch.calendar[i, today]
        batch.calendar[i, today] = 0
        cell = np.uint64(tables.first_cell[state] + departed)
        entry = _draw_entry(tables, np.uint64(rows[cell, action]), uniform(batch.keys[i], routing_salt))
        target = batch.states[i] = tables.targets[entry]
        batch.flows[_STARTED, i] = tables.sizes[target] - tables.sizes[state] + departed
        batch.flows[_DEPARTED, i] = departed
        batch.money[REWARD, i] = batch.money[REVENUE, i] = rewards[cell, action]


@inline_ordered
def _draw_entry(tables: ModelTables, row: np.uint64, number: np.int64) -> np.uint64:
    """Draw an entry of a row by inversion, so that policies on common random numbers stay close."""
    entry = np.uint64(tables.row_start[row])
    last = np.uint64(tables.row_start[row + np.uint64(1)] - 1)
    left = number / 2.0**BITS - tables.chances[entry]
    while left >= 0 and entry < last:
        entry += np.uint64(1)
        left -= tables.chances[entry]
    return entry


@inplace_kernel
def _start_services(
    tables: ModelTables, durations: Quantiles, batch: Episodes, size: int, now: int, shift: int
) -> None:
    period = now % len(tables.durations)
    slots = batch.calendar.shape[1]
    tomorrow = (now + 1) % slots
    for i in range(size):
        started = batch.flows[_STARTED, i]
        for draw in range(started):
            label = invert(durations, period, uniform(batch.keys[i], salt(_DURATIONS, now + shift, draw)))
            slot = tomorrow + label
            batch.calendar[i, np.uint64(slot - slots if slot >= slots else slot)] += 1
            if batch.records.shape[1]:
                customer = tables.sizes[batch.states[i]] - started + draw
                batch.records[i, customer, _FIRST], batch.records[i, customer, _LAST] = now + 1, now + 1 + label


@inplace_kernel
def observe(sizes: Ints, batch: Episodes, now: int, period: int, observations: NDArray[np.float32]) -> None:
    """Fill rows [t, z, h...]. The batch's records, and the width of the rows, decide what h is."""
    labels = observations.shape[1] - 2
    today = now % batch.calendar.shape[1]
    for i in range(len(observations)):
        row = observations[i]
        row[0], row[1] = period, batch.states[i]
        if batch.records.shape[1]:
            for k in range(labels):
                row[2 + k] = 0
            for customer in range(sizes[batch.states[i]]):
                row[2 + now - batch.records[i, customer, _FIRST]] += 1
        else:
            for k in range(labels):
                row[2 + k] = batch.calendar[i, today + k - labels if today + k >= labels else today + k]


@inplace_kernel
def tally(batch: Episodes, size: int, histogram: Ints, flows: Ints, money: Floats, first: int) -> None:
    """Add the latest period to `histogram` [state], `flows` [FLOWS] and `money` [MONEY, first:first + size]."""
    tally_states(batch, size, histogram)
    for kind in range(len(flows)):
        total = 0
        for i in range(size):
            total += batch.flows[kind, i]
        flows[kind] += total
    for kind in range(len(money)):
        totals = money[kind, first : first + size]
        for i in range(size):
            totals[i] += batch.money[kind, i]


@inplace_kernel
def tally_states(batch: Episodes, size: int, histogram: Ints) -> None:
    """Add the episodes' current states to `histogram` [state]."""
    for i in range(size):
        histogram[np.uint64(batch.states[i])] += 1


@inplace_kernel
def play_count_policy(
    tables: ModelTables,
    durations: Quantiles,
    start_tables: ModelStartTables,
    outcomes: OutcomeTables,
    batch: Episodes,
    amounts: Floats,
    policy: Quantiles,
    seed: np.uint64,
    first_episode: int,
    warm_up: int,
    shift: int,
    sums: ModelSums,
    money: Floats,
) -> None:
    """Play and tally an episode for each column of `money`. `policy` has a row for each (period, state)."""
    horizon = len(tables.durations)
    histograms, flows, measures = sums
    for first in range(0, money.shape[1], len(batch.keys)):
        size = min(len(batch.keys), money.shape[1] - first)
        fill_keys(batch.keys, size, seed, first_episode + first)
        reset(tables.sizes, start_tables, batch, size)
        for now in range(warm_up + horizon):
            if now == warm_up:
                tally_states(batch, size, histograms[0])
            _choose(policy, now % horizon * len(tables.sizes), batch, size, now + shift)
            if len(amounts) and now >= warm_up:
                advance_with_outcomes(tables, durations, batch, size, now, shift, outcomes, amounts)
                for k in range(len(measures)):
                    for i in range(size):
                        measures[k] += amounts[k, i]
            else:
                advance(tables, durations, batch, size, now, shift)
            if now >= warm_up:
                tally(batch, size, histograms[now - warm_up + 1], flows, money, first)


@inplace_kernel
def _choose(policy: Quantiles, first_row: int, batch: Episodes, size: int, now: int) -> None:
    pure = policy.guide.shape[1] == 1
    action_salt = salt(_ACTIONS, now, 0)
    for i in range(size):
        row = np.uint64(first_row + batch.states[i])
        batch.actions[i] = policy.guide[row, 0] if pure else invert(policy, row, uniform(batch.keys[i], action_salt))
