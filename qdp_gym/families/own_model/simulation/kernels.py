"""The dynamics that a model's tables state, for the first `size` episodes of a batch.

A completion is entered in the calendar when its service starts, so a period costs the same however long services last.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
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


class Episodes(NamedTuple):
    """The state of episodes that advance together, with one array for each field."""

    keys: Keys  # [episode]: determines all its random numbers
    states: Ints  # [episode]
    calendar: NDArray[np.int32]  # [episode, period modulo the labels]: the departures scheduled
    records: NDArray[np.int32]  # [episode, customer in service, (first, last) period]; kept only for elapsed times
    actions: Ints  # [episode]
    flows: Ints  # [FLOWS, episode], in the latest period
    money: Floats  # [MONEY, episode], in the latest period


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
def advance(tables: ModelTables, durations: Quantiles, batch: Episodes, size: int, now: int) -> None:
    """Play one period under `batch.actions`."""
    if batch.records.shape[1]:
        _remove_departed(tables.sizes, batch, size, now)
    _route(tables, batch, size, now)
    _start_services(tables.sizes, durations, batch, size, now)
    if now + 1 == len(tables.durations):
        for i in range(size):
            batch.money[REWARD, i] += tables.terminal_reward[batch.states[i]]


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
def _route(tables: ModelTables, batch: Episodes, size: int, now: int) -> None:
    """Draw the next state by inversion, so that policies on common random numbers stay close."""
    rows = tables.rows[tables.routing_of[now]]
    rewards = tables.rewards[tables.reward_of[now]]
    today = np.uint64(now % batch.calendar.shape[1])
    routing_salt = salt(_ROUTING, now, 0)
    for i in range(size):
        state = np.uint64(batch.states[i])
        action = np.uint64(batch.actions[i])
        departed = batch.calendar[i, today]
        batch.calendar[i, today] = 0
        cell = np.uint64(tables.first_cell[state] + departed)
        row = np.uint64(rows[cell, action])
        entry = np.uint64(tables.row_start[row])
        last = np.uint64(tables.row_start[row + np.uint64(1)] - 1)
        left = uniform(batch.keys[i], routing_salt) / 2.0**BITS - tables.chances[entry]
        while left >= 0 and entry < last:
            entry += np.uint64(1)
            left -= tables.chances[entry]
        target = batch.states[i] = tables.targets[entry]
        batch.flows[_STARTED, i] = tables.sizes[target] - tables.sizes[state] + departed
        batch.flows[_DEPARTED, i] = departed
        batch.money[REWARD, i] = batch.money[REVENUE, i] = rewards[cell, action]


@inplace_kernel
def _start_services(sizes: Ints, durations: Quantiles, batch: Episodes, size: int, now: int) -> None:
    slots = batch.calendar.shape[1]
    tomorrow = (now + 1) % slots
    for i in range(size):
        started = batch.flows[_STARTED, i]
        for draw in range(started):
            label = invert(durations, now, uniform(batch.keys[i], salt(_DURATIONS, now, draw)))
            slot = tomorrow + label
            batch.calendar[i, np.uint64(slot - slots if slot >= slots else slot)] += 1
            if batch.records.shape[1]:
                customer = sizes[batch.states[i]] - started + draw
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
    batch: Episodes,
    policy: Quantiles,
    seed: np.uint64,
    first_episode: int,
    histograms: Ints,
    flows: Ints,
    money: Floats,
) -> None:
    """Play and tally an episode for each column of `money`. `policy` has a row for each (period, state)."""
    for first in range(0, money.shape[1], len(batch.keys)):
        size = min(len(batch.keys), money.shape[1] - first)
        fill_keys(batch.keys, size, seed, first_episode + first)
        reset(tables.sizes, start_tables, batch, size)
        tally_states(batch, size, histograms[0])
        for now in range(len(tables.durations)):
            _choose(policy, now * len(tables.sizes), batch, size, now)
            advance(tables, durations, batch, size, now)
            tally(batch, size, histograms[now + 1], flows, money, first)


@inplace_kernel
def _choose(policy: Quantiles, first_row: int, batch: Episodes, size: int, now: int) -> None:
    pure = policy.guide.shape[1] == 1
    action_salt = salt(_ACTIONS, now, 0)
    for i in range(size):
        row = np.uint64(first_row + batch.states[i])
        batch.actions[i] = policy.guide[row, 0] if pure else invert(policy, row, uniform(batch.keys[i], action_salt))
