"""The dynamics of the queue, for the first `size` episodes of a batch at once.

A departure is entered in the calendar when its service starts, so a period costs the same however long services last.
`now` counts periods from the start of the episode, through every cycle. Loops are kept simple, so that they vectorise.
"""

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inplace_kernel, subroutine
from qdp_gym._support.compilation.simd import list_above
from qdp_gym.families.station.simulation.tables import (
    ADMITTED,
    BLOCKED,
    COUNT,
    DECLINED,
    DEPARTED,
    DRAWN,
    FAR,
    KEYS,
    LEVEL_ROW,
    SEEKING,
    SERVICES,
    STARTS,
    TABLE_ROWS,
    UNDECIDED,
    URGENT,
    URGENT_BLOCKED,
    WAITED,
    EpisodeArrays,
    SamplingTables,
    StartTables,
)
from qdp_gym.simulation.draws import Quantiles, draw_each, invert, salt, stream, uniform
from qdp_gym.simulation.sampler import REVENUE, REWARD

DURATIONS = stream("durations")
REMAINING = stream("remaining")
_URGENT = stream("urgent")
REQUESTS = stream("requests")
_LEVEL = stream("level")


@inplace_kernel
def draw_start(start_tables: StartTables, batch: EpisodeArrays) -> None:
    """Draw the level of demand, and the remaining times of those in service, into a batch that has been cleared."""
    keys = batch.keys
    state = batch.state
    calendar = batch.calendar
    size = len(batch.keys)
    for i in range(size):
        state[COUNT, i] = start_tables.present
        state[LEVEL_ROW, i] = (
            invert(start_tables.levels, 0, uniform(keys[i], salt(_LEVEL, 0, 0))) * start_tables.demand_rows
        )
    for customer in range(len(start_tables.row)):
        salted = salt(REMAINING, 0, customer)
        for i in range(size):
            last = invert(start_tables.remaining, start_tables.row[customer], uniform(keys[i], salted))
            if last < len(calendar):
                calendar[last, i] += 1
            else:
                batch.far[i, state[FAR, i]] = last
                state[FAR, i] += 1


@subroutine
def arrive(dynamics: SamplingTables, batch: EpisodeArrays, size: int, now: int) -> None:
    """Draw the period's arrivals under `batch.actions`, and apply the quotas."""
    row = dynamics.rows[now % len(dynamics.rows), 0]
    keys = batch.keys
    level_rows = batch.state[LEVEL_ROW]
    urgent = batch.state[URGENT]
    seeking = batch.state[SEEKING]
    declined = batch.counted[DECLINED]
    rows = batch.wide[TABLE_ROWS]
    undecided = batch.narrow[UNDECIDED]
    actions = batch.actions
    payments = dynamics.payments[row]
    for i in range(size):
        batch.prices[i] = payments[np.uint64(actions[i])]
    for i in range(size):
        rows[i] = np.uint32((level_rows[i] + row) * len(payments)) + np.uint64(actions[i])
    draw_each(dynamics.requests, rows, keys, salt(REQUESTS, now + dynamics.shift, 0), size, seeking, undecided)
    if dynamics.has_quotas:
        for i in range(size):
            rows[i] = level_rows[i] + row
        draw_each(dynamics.urgent, rows, keys, salt(_URGENT, now + dynamics.shift, 0), size, urgent, undecided)
        for i in range(size):
            declined[i] = max(seeking[i] - dynamics.quotas[np.uint64(actions[i])], 0)
            seeking[i] += urgent[i] - declined[i]


@subroutine
def depart_and_admit(dynamics: SamplingTables, batch: EpisodeArrays, size: int, now: int) -> None:
    """Remove the period's departures, admit as many arrivals as there is room for, and count the services to start."""
    servers = np.int32(dynamics.servers)
    capacity = np.int32(dynamics.capacity)
    counts = batch.state[COUNT]
    due = batch.calendar[now % len(batch.calendar)]
    admitted = batch.counted[ADMITTED]
    blocked = batch.counted[BLOCKED]
    departed = batch.counted[DEPARTED]
    seeking = batch.state[SEEKING]
    waited = batch.state[WAITED]
    starts = batch.state[STARTS]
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
def add_rewards(dynamics: SamplingTables, batch: EpisodeArrays, size: int, now: int) -> None:
    """Add the period's revenue and costs to `batch.money`."""
    admitted = batch.counted[ADMITTED]
    urgent_blocked = batch.counted[URGENT_BLOCKED]
    urgent = batch.state[URGENT]
    waited = batch.state[WAITED]
    counts = batch.state[COUNT]
    costly = batch.counted[URGENT_BLOCKED if dynamics.has_quotas else BLOCKED]
    rewards = batch.money[REWARD]
    revenue = batch.money[REVENUE]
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
def start_services(durations: Quantiles, row: int, batch: EpisodeArrays, size: int, now: int, shift: int) -> None:
    """Draw the durations of the services that start, and enter their departures in the calendar.

    It lists the episodes that start a first service, then those that start a second, and so on. Working on one long
    list avoids branches that cannot be predicted.
    """
    episodes = batch.narrow[SERVICES]
    listed = 0
    draw = 0
    while True:
        starting, keys = episodes[listed:], batch.wide[KEYS][listed:]
        number = list_above(starting, batch.state[STARTS], size, draw)
        salted = salt(DURATIONS, now + shift, draw)
        for place in range(number):
            keys[place] = batch.keys[np.uint32(starting[place])] + salted
        listed += number
        draw += 1
        if not number or listed + size > len(episodes):
            _schedule_departures(durations, row, batch, listed, now)
            listed = 0
        if not number:
            break


@subroutine
def _schedule_departures(durations: Quantiles, row: int, batch: EpisodeArrays, listed: int, now: int) -> None:
    """Draw the durations of the `listed` services, each of which has an episode and a key."""
    calendar = batch.calendar
    episodes = batch.narrow[SERVICES]
    drawn = batch.narrow[DRAWN]
    cells = batch.wide[TABLE_ROWS]
    slots = np.int32(len(calendar))
    today = now % len(calendar)
    for place in range(listed):
        cells[place] = row
    draw_each(durations, cells, batch.wide[KEYS], np.uint64(0), listed, drawn, batch.narrow[UNDECIDED])
    for place in range(listed if batch.far.shape[1] else 0):
        if drawn[place] >= slots:
            episode = np.uint32(episodes[place])
            batch.far[episode, np.uint32(batch.state[FAR, episode])] = now + 1 + drawn[place]
            batch.state[FAR, episode] += 1
            calendar[today, episode] -= 1  # cancels the entry that the next loops will make
    for place in range(listed):
        slot = np.int32(today + min(np.int32(drawn[place] + 1), slots))
        slot = np.int32(slot - slots) if slot >= slots else slot
        cells[place] = np.uint32(slot) * np.uint32(calendar.shape[1]) + np.uint32(episodes[place])
    departures = calendar.flat
    for place in range(listed):
        departures[cells[place]] += 1


@inplace_kernel
def observe(batch: EpisodeArrays, now: int, period: int, observations: NDArray[np.float32]) -> None:
    """Fill rows [t, z] or, if they are wider, [t, z, the histogram of remaining times]."""
    calendar = batch.calendar
    longest = observations.shape[1] - 2
    for i in range(len(observations)):
        observations[i, 0], observations[i, 1] = period, batch.state[COUNT, i]
    for k in range(longest):
        due = calendar[(now + k) % longest]
        for i in range(len(observations)):
            observations[i, 2 + k] = due[i]


@inplace_kernel
def step(
    dynamics: SamplingTables, batch: EpisodeArrays, now: int, next_period: int, observations: NDArray[np.float32]
) -> None:
    """Play a period and `observe`, in one call, as calls from Python are expensive."""
    size = len(observations)
    for i in range(size):
        batch.money[REWARD, i] = batch.money[REVENUE, i] = 0
    arrive(dynamics, batch, size, now)
    depart_and_admit(dynamics, batch, size, now)
    add_rewards(dynamics, batch, size, now)
    start_services(dynamics.durations, dynamics.rows[now % len(dynamics.rows), 1], batch, size, now, dynamics.shift)
    observe(batch, now + 1, next_period, observations)
