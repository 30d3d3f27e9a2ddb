"""The dynamics of the queue, for the first `size` episodes of a batch at once.

A departure is entered in the calendar when its service starts, so a period costs the same however long services last.
`now` counts periods from the start of the episode, through every turn. Loops are short, so that most of them vectorise.
"""

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inplace_kernel, subroutine
from qdp_gym._support.compilation.simd import LANES, put_count
from qdp_gym.families.station.simulation.tables import (
    ADMITTED,
    BLOCKED,
    COUNT,
    DECLINED,
    DEPARTED,
    DRAWN,
    FAR,
    GROUP,
    KEYS,
    LEVEL_ROW,
    NUMBERS,
    SALTS,
    SEEKING,
    SERVICES,
    STARTS,
    TABLE_ROWS,
    URGENT,
    URGENT_BLOCKED,
    WAITED,
    Batch,
    Dynamics,
    Opening,
)
from qdp_gym.simulation.draws import Quantiles, draw_each, invert, salt, stream, uniform
from qdp_gym.simulation.sampler import REVENUE, REWARD

DURATIONS, REMAINING = stream("durations"), stream("remaining")
_URGENT, _REQUESTS, _LEVEL = stream("urgent"), stream("requests"), stream("level")


@inplace_kernel
def draw_opening(opening: Opening, batch: Batch) -> None:
    """Draw the level, and the times of those in service, into a batch that has been cleared."""
    keys, state, calendar, size = batch.keys, batch.state, batch.calendar, len(batch.keys)
    for i in range(size):
        state[COUNT, i] = opening.present
        state[LEVEL_ROW, i] = invert(opening.levels, 0, uniform(keys[i], salt(_LEVEL, 0, 0))) * opening.demand_rows
    for customer in range(len(opening.row)):
        salted = salt(REMAINING, 0, customer)
        for i in range(size):
            last = invert(opening.remaining, opening.row[customer], uniform(keys[i], salted))
            if last < len(calendar):
                calendar[last, i] += 1
            else:
                batch.far[i, state[FAR, i]] = last
                state[FAR, i] += 1


@subroutine
def arrive(dynamics: Dynamics, batch: Batch, size: int, now: int) -> None:
    """The first step of a period, under `batch.actions`."""
    row, keys, level_rows = dynamics.rows[now % len(dynamics.rows), 0], batch.keys, batch.state[LEVEL_ROW]
    urgent, seeking, declined = batch.state[URGENT], batch.state[SEEKING], batch.counted[DECLINED]
    rows, actions, payments = batch.wide[TABLE_ROWS], batch.actions, dynamics.payments[row]
    for i in range(size):
        batch.prices[i] = payments[np.uint64(actions[i])]
    for i in range(size):
        rows[i] = np.uint32((level_rows[i] + row) * len(payments)) + np.uint64(actions[i])
    draw_each(dynamics.requests, rows, keys, salt(_REQUESTS, now + dynamics.shift, 0), size, seeking)
    if dynamics.has_quotas:
        for i in range(size):
            rows[i] = level_rows[i] + row
        draw_each(dynamics.urgent, rows, keys, salt(_URGENT, now + dynamics.shift, 0), size, urgent)
        for i in range(size):
            declined[i] = max(seeking[i] - dynamics.quotas[np.uint64(actions[i])], 0)
            seeking[i] += urgent[i] - declined[i]


@subroutine
def depart_and_admit(dynamics: Dynamics, batch: Batch, size: int, now: int) -> None:
    servers, capacity = np.int32(dynamics.servers), np.int32(dynamics.capacity)
    counts, due = batch.state[COUNT], batch.calendar[now % len(batch.calendar)]
    admitted, blocked, departed = batch.counted[ADMITTED], batch.counted[BLOCKED], batch.counted[DEPARTED]
    seeking, waited, starts = batch.state[SEEKING], batch.state[WAITED], batch.state[STARTS]
    for i in range(size):
        departed[i], due[i] = due[i], 0
        waited[i] = counts[i] - min(counts[i], servers)
    for i in range(size):
        admitted[i] = min(seeking[i], np.int32(capacity - counts[i] + departed[i]))
        blocked[i] = seeking[i] - admitted[i]
    for i in range(size):
        count = np.int32(counts[i] - departed[i] + admitted[i])
        starts[i] = min(count, servers) - min(counts[i], servers) + departed[i]
        counts[i] = count


@subroutine
def settle_accounts(dynamics: Dynamics, batch: Batch, size: int, now: int) -> None:
    admitted, urgent_blocked = batch.counted[ADMITTED], batch.counted[URGENT_BLOCKED]
    urgent, waited, counts = batch.state[URGENT], batch.state[WAITED], batch.state[COUNT]
    costly = batch.counted[URGENT_BLOCKED if dynamics.has_quotas else BLOCKED]
    rewards, revenue = batch.money[REWARD], batch.money[REVENUE]
    paying = batch.state[SEEKING] if dynamics.has_quotas else admitted
    if dynamics.has_quotas:
        for i in range(size):
            paying[i] = max(admitted[i] - urgent[i], 0)
            urgent_blocked[i] = max(urgent[i] - admitted[i], 0)
    for i in range(size):
        paid = batch.prices[i] * paying[i]
        revenue[i] += paid
        rewards[i] += paid - dynamics.waiting_cost * waited[i]
    if dynamics.blocking_cost:
        _charge(rewards, dynamics.blocking_cost, costly, size)
    if now + 1 == len(dynamics.rows):
        _charge(rewards, dynamics.terminal_cost, counts, size)


@subroutine
def _charge(rewards: Floats, cost: float, customers: NDArray[np.int32], size: int) -> None:
    for i in range(size):
        rewards[i] -= cost * customers[i]


@subroutine
def start_services(durations: Quantiles, row: int, batch: Batch, size: int, now: int, shift: int) -> None:
    """List the services of a group of episodes, draw their durations, and enter their departures.

    A list has up to `LANES` services of each episode, as episode * LANES + lane. Writing that many, for the next to
    overwrite, spares branches that cannot be predicted.
    """
    starts, calendar, lanes = batch.state[STARTS], batch.calendar, np.uint32(LANES)
    cells, keys, salts = batch.wide[TABLE_ROWS], batch.wide[KEYS], batch.wide[SALTS]
    drawn, services, numbers = batch.narrow[DRAWN], batch.narrow[SERVICES], batch.narrow[NUMBERS]
    slots, today, group, draw = np.int32(len(calendar)), now % len(calendar), 0, 0
    while group < size:
        left, members, most = starts[group:], min(GROUP, size - group), np.int32(0)
        for i in range(members):
            numbers[i] = min(max(np.int32(left[i] - draw), np.int32(0)), np.int32(LANES))
            most = max(most, left[i])
        for lane in range(LANES):
            salts[lane] = salt(DURATIONS, now + shift, draw + lane)
        listed, own_keys = 0, batch.keys[group:]
        for i in range(members):
            put_count(services, listed, i * LANES)
            listed += numbers[i]
        for place in range(listed):
            service = np.uint32(services[place])
            keys[place], cells[place] = own_keys[service // lanes] + salts[service % lanes], row
        draw_each(durations, cells, keys, np.uint64(0), listed, drawn)
        for place in range(listed if batch.far.shape[1] else 0):
            if drawn[place] >= slots:
                episode = np.uint32(group + services[place] // LANES)
                batch.far[episode, np.uint32(batch.state[FAR, episode])] = now + 1 + drawn[place]
                batch.state[FAR, episode] += 1
                calendar[today, episode] -= 1  # where it is about to be entered
        for place in range(listed):
            slot = np.int32(today + min(np.int32(drawn[place] + 1), slots))
            slot = np.int32(slot - slots) if slot >= slots else slot
            episode = np.uint32(group + np.uint32(services[place]) // lanes)
            cells[place] = np.uint32(slot) * np.uint32(calendar.shape[1]) + episode
        departures = calendar.flat
        for place in range(listed):
            departures[cells[place]] += 1
        group, draw = (group, draw + LANES) if most > draw + LANES else (group + GROUP, 0)


@inplace_kernel
def observe(batch: Batch, now: int, period: int, observations: NDArray[np.float32]) -> None:
    """Fill rows [t, z] or, if they are wider, [t, z, the histogram of remaining times]."""
    calendar, longest = batch.calendar, observations.shape[1] - 2
    for i in range(len(observations)):
        observations[i, 0], observations[i, 1] = period, batch.state[COUNT, i]
    for k in range(longest):
        due = calendar[(now + k) % longest]
        for i in range(len(observations)):
            observations[i, 2 + k] = due[i]


@inplace_kernel
def step(dynamics: Dynamics, batch: Batch, now: int, next_period: int, observations: NDArray[np.float32]) -> None:
    """Play a period and `observe`, in one call, as calls from Python are dear."""
    size = len(observations)
    for i in range(size):
        batch.money[REWARD, i] = batch.money[REVENUE, i] = 0
    arrive(dynamics, batch, size, now)
    depart_and_admit(dynamics, batch, size, now)
    settle_accounts(dynamics, batch, size, now)
    start_services(dynamics.durations, dynamics.rows[now % len(dynamics.rows), 1], batch, size, now, dynamics.shift)
    observe(batch, now + 1, next_period, observations)
