"""The dynamics of a staffed queue, customer by customer, by the Kiefer-Wolfowitz recursion.

Service is first come first served, so a customer's wait depends only on earlier customers, and each is *resolved* in
turn: it starts service or abandons. Periods 0 to T - 1 are recorded, and those of a warm-up have negative numbers.

With s servers, a service may start when fewer than s are busy, that is, once the s-th latest completion has passed. The
s latest completions are the leaves of a tournament tree, whose root is that moment. The earlier ones belong to servers
who are off duty, and lie in order on a stack. Each entry is a tick with its leaf's number in the low bits.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.simulation.customers import (
    ARRIVAL,
    BLOCK,
    BLOCK_ROWS,
    CURSOR_WIDTH,
    HEAD,
    LEVEL,
    NEVER,
    NEXT_PERIOD,
    PATIENCE,
    PERIOD,
    SERVICE,
    SIZE,
    TICK_BITS,
    TICKS,
    WAIT,
    CustomerStream,
    draw_block,
    rewind,
)
from qdp_gym.simulation.draws import Keys

# The rows of the records. The first six are sums over the customers who arrive in each period.
ARRIVALS = 0
ABANDONED = 1
QUICK = 2  # those who abandon within the problem's quick_abandon
WAITED = 3  # those who find no server free
WAITS = 4  # the total wait, in periods
WAITS_ANSWERED = 5  # the same for those who are served
SERVERS = 6
WORKED = 7  # the time for which the period's servers are busy, in periods
PRESENT = 8  # the count at the start of the period
IN_TIME = 9  # from here on, a row for each of `Desk.within` counts the arrivals who are answered in that time

_LEAF_BITS = 16
_LEAF_MASK = (1 << _LEAF_BITS) - 1
_LATEST = (NEVER >> _LEAF_BITS) - 1  # services end by this tick
_LONGEST_BACKLOG = 1000  # the periods, beyond two more cycles, for which `finish` follows the plan


class Desk(NamedTuple):
    """The state of one episode, and what is recorded of it. In a batch, the first five have a row for each."""

    tree: Ints  # [2 * leaves]: the number of servers, the root, and so on down to the leaves
    stack: Ints  # [leaves]: the next to come on duty is at the number of servers
    cursor: Ints  # the place in the stream of customers
    block: Ints  # [BLOCK_ROWS, BLOCK]: the customers drawn last
    records: Floats  # [row, t = 0..T]; the last column also takes the customers of unrecorded periods
    quick: int  # the problem's quick_abandon in ticks, or -1
    within: Ints  # the threshold of each target on the share answered, in ticks


def new_desk(problem: StaffingProblem, most_servers: int, *episodes: int) -> Desk:
    """Allocate one desk or, given a number of `episodes`, a batch of them."""

    def ticks(length: float | str) -> int:
        return round(min(problem.periods(length) * TICKS, _LATEST))

    leaves = 1 << max(most_servers - 1, 1).bit_length()
    within = np.array([ticks(each.within) for each in problem.targets if each.within is not None], dtype=np.int64)
    shapes = (2 * leaves,), (leaves,), (CURSOR_WIDTH,), (BLOCK_ROWS, BLOCK)
    tree, stack, cursor, block = (np.zeros(episodes + shape, dtype=np.int64) for shape in shapes)
    records = np.zeros((*episodes, IN_TIME + len(within), problem.horizon + 1))
    quick = -1 if problem.quick_abandon is None else ticks(problem.quick_abandon)
    return Desk(tree, stack, cursor, block, records, quick, within)


@inline
def _replace(tree: Ints, leaf: int, entry: int) -> int:
    """Put an entry in a leaf of the tournament tree, and return the new root."""
    node = np.uint64(len(tree) // 2 + leaf)
    while node > 1:
        tree[node] = entry
        entry = min(entry, tree[node ^ np.uint64(1)])
        node >>= np.uint64(1)
    tree[1] = entry
    return entry


@inplace_kernel
def begin(stream: CustomerStream, desk: Desk, key: np.uint64, period: int) -> None:
    """An empty queue at the start of `period`, with everybody off duty."""
    tree = desk.tree
    leaves = len(desk.stack)
    for leaf in range(leaves):
        tree[leaf] = tree[leaves + leaf] = NEVER
        desk.stack[leaf] = leaf - NEVER
    tree[0] = 0
    rewind(stream, desk.cursor, key, period)


@inplace_kernel
def advance(stream: CustomerStream, desk: Desk, now: int, servers: int, ends: int, last_arrivals: int) -> None:
    """Play period `now` with `servers`, until tick `ends`. Nobody arrives after period `last_arrivals`."""
    cursor = desk.cursor
    begins = now * TICKS
    _set_servers(desk, servers)
    present = busy(desk, begins)
    idle = 0
    while cursor[HEAD] < cursor[SIZE] or cursor[NEXT_PERIOD] <= min(now, last_arrivals):
        if cursor[HEAD] == cursor[SIZE]:
            draw_block(stream, cursor, desk.block)
        first = cursor[HEAD]
        idle += _serve(desk, begins, ends)
        _record(desk, first, now)
        if cursor[HEAD] < cursor[SIZE]:
            break
    if 0 <= now < desk.records.shape[1]:
        desk.records[PRESENT, now] += present
    if 0 <= now < desk.records.shape[1] - 1:
        for node in range(np.uint64(len(desk.stack)), np.uint64(len(desk.tree))):
            idle += max(ends - max(desk.tree[node] >> _LEAF_BITS, begins), 0)
        desk.records[SERVERS, now] = servers
        desk.records[WORKED, now] = servers - idle / TICKS


@inline
def _set_servers(desk: Desk, servers: int) -> None:
    tree, stack = desk.tree, desk.stack
    while tree[0] < servers:
        _replace(tree, stack[tree[0]] & _LEAF_MASK, stack[tree[0]])
        tree[0] += 1
    while tree[0] > servers:
        tree[0] -= 1
        stack[tree[0]] = tree[1]
        _replace(tree, tree[1] & _LEAF_MASK, NEVER)


@inline
def busy(desk: Desk, tick: int) -> int:
    """The number of services that end after `tick`, on duty or off."""
    tree = desk.tree
    leaves = np.uint64(len(desk.stack))
    count = 0
    later = (tick + 1) << _LEAF_BITS
    for leaf in range(leaves):
        count += (later <= tree[leaves + leaf]) & (tree[leaves + leaf] < NEVER)
        count += (later <= desk.stack[leaf]) & (np.int64(leaf) >= tree[0])
    return count


@inplace_kernel
def _serve(desk: Desk, begins: int, ends: int) -> int:
    """Resolve the block's customers, up to one who still waits at `ends`. Returns the ticks that servers stood idle.

    WAIT is the offered wait. A customer whose patience is shorter abandons.
    """
    tree, block = desk.tree, desk.block
    i = np.uint64(desk.cursor[HEAD])
    size = np.uint64(desk.cursor[SIZE])
    root = tree[1]
    idle = 0
    while i < size:
        arrival = block[ARRIVAL, i]
        free = max(root >> _LEAF_BITS, begins)
        start = max(arrival, free)
        deadline = arrival + block[PATIENCE, i]
        if min(start, deadline) >= ends:
            break
        block[WAIT, i] = start - arrival
        if start <= deadline:
            idle += start - free
            leaf = root & _LEAF_MASK
            completion = min(start + block[SERVICE, i], _LATEST)
            root = _replace(tree, leaf, (completion << _LEAF_BITS) | leaf)
        i += np.uint64(1)
    desk.cursor[HEAD] = i
    return idle


@inplace_kernel
def _record(desk: Desk, first: int, now: int) -> None:
    """Add the block's customers, from `first` to its head, to the records."""
    block, records = desk.block, desk.records
    period = desk.cursor[PERIOD]
    resolved = range(np.uint64(first), np.uint64(desk.cursor[HEAD]))
    if period < now:  # they may have been waiting at the start of later periods
        for i in resolved:
            last = (block[ARRIVAL, i] + min(block[WAIT, i], block[PATIENCE, i])) >> TICK_BITS
            crossed = max(period + 1, 0)
            while crossed <= min(last, records.shape[1] - 1):
                records[PRESENT, crossed] += 1
                crossed += 1
    if not 0 <= period < records.shape[1]:
        period = records.shape[1] - 1
    abandoned = quick = waited = waits = waits_answered = 0
    for i in resolved:
        wait, patience = block[WAIT, i], block[PATIENCE, i]
        abandoned += wait > patience
        quick += (wait > patience) & (patience <= desk.quick)
        waited += wait > 0
        waits += min(wait, patience)
        waits_answered += wait * (wait <= patience)
    records[ARRIVALS, period] += desk.cursor[HEAD] - first
    records[ABANDONED, period] += abandoned
    records[QUICK, period] += quick
    records[WAITED, period] += waited
    records[WAITS, period] += waits / TICKS
    records[WAITS_ANSWERED, period] += waits_answered / TICKS
    for target in range(len(desk.within)):
        within = desk.within[target]
        in_time = 0
        for i in resolved:
            in_time += block[WAIT, i] <= min(within, block[PATIENCE, i])
        records[IN_TIME + target, period] += in_time


@inplace_kernel
def finish(stream: CustomerStream, desk: Desk, repeats: bool) -> None:
    """Resolve those who still wait at T, under the same servers again or, if nothing repeats, under the last.

    A backlog that outlasts many cycles goes to the mean number of servers. If nobody leaves, that is at least one.
    """
    horizon = now = desk.records.shape[1] - 1
    servers = desk.records[SERVERS]
    staying = servers[horizon - 1]  # in a cycle, this becomes the running mean
    while repeats and now < 3 * horizon + _LONGEST_BACKLOG:
        advance(stream, desk, now, int(servers[now % horizon]), (now + 1) * TICKS, horizon - 1)
        if desk.cursor[HEAD] == desk.cursor[SIZE]:
            return
        staying += (servers[now % horizon] - staying) / (now - horizon + 1)
        now += 1
    advance(stream, desk, now, max(int(staying + 0.5), int(len(stream.patience) == 0)), NEVER, horizon - 1)


@inplace_kernel
def play_plan(
    stream: CustomerStream,
    desk: Desk,
    servers: Ints,
    repeats: bool,
    warm_up: int,
    keys: Keys,
    records: Floats,
    levels: Ints,
) -> None:
    """Play an episode for each key, into `records` [episode, row, t] and `levels` [episode]."""
    for episode in range(len(keys)):
        own = Desk(desk.tree, desk.stack, desk.cursor, desk.block, records[episode], desk.quick, desk.within)
        begin(stream, own, keys[episode], -warm_up)
        for now in range(-warm_up, len(servers)):
            advance(stream, own, now, servers[now % len(servers)], (now + 1) * TICKS, now)
        finish(stream, own, repeats)
        levels[episode] = desk.cursor[LEVEL]
