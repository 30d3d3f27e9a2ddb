"""Kernels that measure waits. An episode is visited only in the periods in which a waiting customer starts service.

Service is in order of arrival. Times are periods of the measured cycle, and row t + 1 is for period t's arrivals. Row 0
is for those who were waiting when the cycle began, and is discarded.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel, subroutine
from qdp_gym._support.compilation.simd import list_above
from qdp_gym.families.station.simulation.kernels import DURATIONS
from qdp_gym.families.station.simulation.tables import COUNT, FAR, STARTS, WAITED
from qdp_gym.simulation.draws import Keys, Quantiles, invert, salt, uniform

# The rows of `Queues.work`.
_OLDEST = 0  # no earlier row of `waiting` holds anybody
_SERVED = 1  # the waiting customers who start service in this period
_LIST = 2  # a list of the episodes that have such customers
WORK_ROWS = (_OLDEST, _SERVED, _LIST)

MEAN_WAIT = -1  # in `Queues.within`, marks a target on the mean wait


class Queues(NamedTuple):
    """Who is waiting in each episode, by period of arrival, and the totals of the waits that have ended."""

    waiting: NDArray[np.int32]  # [row, episode]: who still wait
    work: NDArray[np.int32]  # [WORK_ROWS, episode]
    waits: Ints  # [wait, row]: the customers. The last wait holds longer ones too, and wait 0 their total excess
    within: Ints  # [target]: the longest wait that is not late, or MEAN_WAIT where the wait itself is added
    scores: Floats  # [target, row, episode]: the numerator of its ratio
    free: Ints  # [server]: room for a heap


@subroutine
def open_queues(queues: Queues, counts: NDArray[np.int32], servers: int, size: int) -> None:
    """Record those who are waiting when the measured cycle begins."""
    for i in range(size):
        queues.waiting[0, i], queues.work[_OLDEST, i] = max(counts[i] - servers, 0), 0


@subroutine
def follow_queues(queues: Queues, state: NDArray[np.int32], servers: int, size: int, period: int) -> None:
    """Add the arrivals who wait after the period just played, and record the waits that ended in it."""
    counts = state[COUNT]
    waited = state[WAITED]
    starts = state[STARTS]
    joined = queues.waiting[period + 1]
    oldest = queues.work[_OLDEST]
    served = queues.work[_SERVED]
    active = queues.work[_LIST]
    any_served = np.int32(0)
    for i in range(size):
        served[i] = min(starts[i], waited[i])
        joined[i] = counts[i] - min(counts[i], np.int32(servers)) - waited[i] + served[i]
        any_served = np.int32(any_served | served[i])
    for i in range(size):
        oldest[i] = max(oldest[i], np.int32((waited[i] == 0) * (period + 1)))
    if not any_served:
        return
    kept = np.uint64(list_above(active, served, size, 0))
    while kept:
        listed = np.int64(kept)
        kept = np.uint64(0)
        for place in range(listed):
            episode = np.uint32(active[place])
            left = served[episode] - _serve(queues, episode, served[episode], period)
            served[episode], active[kept] = left, episode
            kept += np.uint64(left > 0)


@inline
def _serve(queues: Queues, episode: np.uint32, most: np.int32, period: int) -> np.int32:
    """Start up to `most` of the oldest row, and return how many."""
    row = np.uint32(queues.work[_OLDEST, episode])
    waiting = queues.waiting[row, episode]
    number = min(most, waiting)
    wait = period + 1 - row
    longest = len(queues.waits) - 1
    queues.waiting[row, episode] = waiting - number
    queues.work[_OLDEST, episode] = row + (number == waiting)
    if wait > longest:
        queues.waits[0, row] += number * (wait - longest)
    queues.waits[np.uint64(min(wait, longest)), row] += number  # type: ignore[arg-type, index]
    for target in range(len(queues.within)):
        within = queues.within[target]
        queues.scores[target, row, episode] += number * (wait if within == MEAN_WAIT else wait > within)
    return number


@inplace_kernel
def drain_queues(
    durations: Quantiles,
    rows: Ints,
    keys: Keys,
    state: NDArray[np.int32],
    calendar: NDArray[np.int32],
    far: NDArray[np.int32],
    queues: Queues,
    size: int,
    end: int,
    shift: int,
) -> None:
    """Serve whoever still waits after `end` periods, with no more arrivals, and with duration `rows` that repeat.

    The simulation jumps from one departure to the next, using a heap of departure periods. It takes from the calendar
    only as many departures as there are customers waiting.
    """
    free = queues.free
    horizon = len(queues.waiting) - 1
    for i in range(size):
        waiting = state[COUNT, i] - len(free)
        servers = np.int64(0)
        if waiting <= 0:
            continue
        beyond = state[FAR, i]
        period = end
        slot = np.uint64(end % len(calendar))
        while servers < beyond:
            free[servers] = -1  # so that _replace_least can add one
            servers += 1
        while servers < min(beyond + waiting, len(free)):
            until = servers + calendar[slot, i]
            while servers < until:
                free[servers] = period
                servers += 1
            period = period + 1
            slot = np.uint64((np.int64(slot) + 1) * (slot + 1 < len(calendar)))
        for customer in range(beyond):
            _replace_least(free, servers, np.int64(far[i, customer]))
        latest = -1
        draw = 0
        for _ in range(waiting):
            now = free[0]
            draw = draw + 1 if now == latest else 0
            latest = now
            while not _serve(queues, np.uint32(i), np.int32(1), now - end + horizon):
                pass
            chance = uniform(keys[i], salt(DURATIONS, now + shift, draw))
            _replace_least(free, servers, now + 1 + invert(durations, rows[(now - end) % len(rows)], chance))


@subroutine
def _replace_least(heap: Ints, size: int | np.int64, value: int | np.int64) -> None:
    """Replace the least entry of a binary min-heap by `value`."""
    place, child = np.int64(0), np.int64(1)
    while child < size:
        child += child + 1 < size and heap[child + 1] < heap[child]
        if value <= heap[child]:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = value
