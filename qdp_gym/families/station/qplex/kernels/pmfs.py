"""The pmfs that both passes build for one count: of those who stay, of the arrivals, and of the next count.

Each is written into a vector, and its window is returned. The package's docstring defines the notation.
"""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline
from qdp_gym._support.compilation.simd import SPARE, combine
from qdp_gym.families.station.qplex.kernels.tables import KernelTables, Window
from qdp_gym.numerics.vectors import total_of


@inline
def leave_and_stay(xi: Floats, x: int) -> tuple[float, float]:
    """Return (p, 1 - p), or (1, 0) if nobody is in service. 1 - p is summed, so that it can be exactly 0."""
    return (xi[0], total_of(xi, 1, len(xi))) if x else (np.float64(1), np.float64(0))


@inline
def add_customer(pmf: Floats, window: Window, leave: float, stay: float, top: int, result: Floats) -> Window:
    """The pmf of min(X + 1, top) if one more customer stays, and of X if not."""
    low, high = window
    result[low], result[high] = leave * pmf[low], stay * pmf[high - 1]
    for i in range(high - low - 1):
        result[np.uint64(low + i + 1)] = leave * pmf[np.uint64(low + i + 1)] + stay * pmf[np.uint64(low + i)]
    if high > top:
        result[top] += result[high]
        return low, high
    return low, high + 1


@inline
def next_count(
    queue: KernelTables,
    t: int,
    theta: Floats,
    waiting: int,
    staying: Floats,
    window: Window,
    least: float,
    arrivals: Floats,
    result: Floats,
) -> Window:
    """The pmf of min(waiting + staying + arrivals, K)."""
    fewest = waiting + window[0]
    taps = window[1] - window[0]
    margin = (taps + SPARE - 2) // SPARE * SPARE  # of zeros on either side of the arrivals, in whole blocks
    low, high = _mix_arrivals(queue, queue.demand_row[t], theta, queue.capacity - fewest, margin, arrivals)
    low, high = trimmed(arrivals, margin, (low, high), least)
    nothing = arrivals, 0  # with no taps, `combine` writes zeros
    combine((arrivals, low), margin, nothing, 0, nothing, 0, False)
    combine((arrivals, margin + high), margin, nothing, 0, nothing, 0, False)
    start, end = fewest + low, fewest + high + taps - 1
    combine((result, start), end - start, (arrivals, margin + low), -1, (staying, window[0]), taps, False)
    if end > queue.capacity:
        result[queue.capacity] = total_of(result, queue.capacity, end)
    return start, min(end, queue.capacity + 1)


@inline
def _mix_arrivals(queue: KernelTables, row: int, theta: Floats, top: int, margin: int, result: Floats) -> Window:
    """The pmf of min(arrivals, top) under the policy, at result[margin + y]."""
    _, actions, counts = queue.arrival_tail.shape
    low = top
    high = 0
    first = actions
    last = 0
    full = 0.0
    for action in range(actions):
        if theta[action] > 0:
            low, high = min(low, queue.arrival_window[row, action, 0]), max(high, queue.arrival_window[row, action, 1])
            first, last = min(first, action), action
            full += theta[action] * queue.arrival_tail[row, action, top]
    pmfs = queue.arrival_pmf, (row * actions + first) * counts + low
    combine((result, margin + low), min(high, top) - low, pmfs, counts, (theta, first), last + 1 - first, False)
    result[margin + top] = full
    return low, min(high, top + 1)


@inline
def trimmed(pmf: Floats, margin: int, window: Window, least: float) -> Window:
    """The window of pmf[margin:] without the terms below `least` at either end."""
    low, high = window
    while high - low > 1 and pmf[np.uint64(margin + low)] < least:
        low += 1
    while high - low > 1 and pmf[np.uint64(margin + high - 1)] < least:
        high -= 1
    return low, high
