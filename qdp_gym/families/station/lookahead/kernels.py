"""The Q-values of full states and their best actions, from the tables of `q_tables.py`, whose notation this shares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inline_ordered, inplace_kernel
from qdp_gym.families.station.lookahead.q_tables import PeriodQTables
from qdp_gym.policy.departures import fill_departures

_TIE = 1e-13  # Q-values that differ by a smaller share are equal


class SparseHistograms(NamedTuple):
    """States with sparse histograms of service times.

    State i has `numbers[j]` customers in histogram entry `entries[j]`, for j from `starts[i]` to `starts[i + 1]`.
    """

    counts: Ints  # [state]
    starts: Ints  # [state + 1]
    entries: Ints
    numbers: Ints

    @classmethod
    def of(cls, rows: Ints) -> "SparseHistograms":
        """Convert validated rows [t, z, h...]."""
        states, entries = np.nonzero(rows[:, 2:])
        starts = states.searchsorted(np.arange(len(rows) + 1))
        return cls(rows[:, 1].copy(), starts, entries.copy(), rows[states, entries + 2])

    @classmethod
    def empty(cls, states: int, servers: int) -> "SparseHistograms":
        """Allocate room for this many states."""
        sizes = states, states + 1, states * servers + 1, states * servers + 1
        return cls(*(np.zeros(size, dtype=np.int64) for size in sizes))


def choose(
    period_tables: PeriodQTables, services: SparseHistograms, servers: int, actions: Ints, q: Floats | None = None
) -> None:
    """Fill each state's best action, the first of equals, and its Q-values [state, action] if they are wanted."""
    hazards, base, per_customer, per_pair, shares = period_tables
    tables = hazards, base.ravel(), per_customer.reshape(-1, base.size), per_pair.reshape(-1, base.size), shares
    scratch = np.empty((3, (servers + 2) * base.shape[1]))
    _choose_unchecked(*tables, *services, scratch, actions, np.empty((1, base.shape[1])) if q is None else q)


@inplace_kernel
def _choose(
    hazards: Floats,
    base: Floats,
    per_customer: Floats,
    per_pair: Floats,
    shares: Floats,
    counts: Ints,
    starts: Ints,
    entries: Ints,
    numbers: Ints,
    scratch: Floats,
    actions: Ints,
    q: Floats,
) -> None:
    own_hazards = scratch[0]
    departures = scratch[1]
    values = scratch[2]
    width = q.shape[1]
    for i in range(len(counts)):
        own_entries = entries[starts[i] : starts[i + 1]]
        own_numbers = numbers[starts[i] : starts[i + 1]]
        for j in range(len(own_entries)):
            own_hazards[j] = hazards[np.uint64(own_entries[j])]
        low, high = fill_departures(own_numbers, own_hazards, departures)

        first = np.uint64((counts[i] - high + 1) * width)
        cells = np.uint64((high - low) * width)
        for cell in range(cells):
            values[cell] = base[first + cell]
        for j in range(len(own_entries)):
            entry = np.uint64(own_entries[j])
            number = float(own_numbers[j])
            for cell in range(cells):
                values[cell] += number * per_customer[entry, first + cell]
        for band in range(len(per_pair)):
            pairs = _pair_sum(own_entries, own_numbers, shares, band)
            for cell in range(cells):
                values[cell] += pairs * per_pair[band, first + cell]

        own_q = q[min(i, len(q) - 1)]
        best = 0
        best_value = -np.inf
        for action in range(width):
            total = 0.0
            for d in range(low, high):
                total += departures[np.uint64(d)] * values[np.uint64((high - 1 - d) * width + action)]
            own_q[action] = total
            if total - _TIE * abs(total) > best_value:
                best = action
                best_value = total
        actions[i] = best


@inline_ordered
def _pair_sum(entries: Ints, numbers: Ints, shares: Floats, band: int) -> float:
    """`pair_sums` for one sparse histogram and one band."""
    total = 0.0
    squares = 0.0
    for j in range(len(entries)):
        share = shares[np.uint64(entries[j]), band]
        total += numbers[j] * share
        squares += numbers[j] * share * share
    return total * total - squares


@inplace_kernel
def _list_remaining(
    calendar: NDArray[np.int32],
    far: NDArray[np.int32],
    far_counts: NDArray[np.int32],
    now: int,
    last_entry: int,
    starts: Ints,
    entries: Ints,
    numbers: Ints,
) -> None:
    """Fill sparse histograms from a batch's calendar. Writing even the empty entries avoids an unpredictable branch."""
    listed = np.uint64(0)
    slots = len(calendar)
    for i in range(len(far_counts)):
        slot = now % slots
        for k in range(slots):
            number = calendar[np.uint64(slot), i]
            entries[listed], numbers[listed] = min(k, last_entry), number
            listed += np.uint64(number > 0)
            slot = slot + 1 if slot + 1 < slots else 0
        for customer in range(far_counts[i]):
            entries[listed], numbers[listed] = min(far[i, customer] - now, last_entry), 1
            listed += np.uint64(1)
        starts[i + 1] = listed


@inplace_kernel
def _list_elapsed(
    records: NDArray[np.int32], counts: Ints, now: int, starts: Ints, entries: Ints, numbers: Ints
) -> None:
    """Fill sparse histograms from `records[episode, customer, 0]`, the first period of each service.

    Neighbouring customers who began together share an entry.
    """
    listed = 0
    for i in range(len(counts)):
        age = -1
        number = 0
        for customer in range(min(counts[i], records.shape[1])):
            own_age = now - records[i, customer, 0]
            is_new = own_age != age
            listed += is_new
            age = own_age
            number = 1 if is_new else number + 1
            entries[np.uint64(listed - 1)], numbers[np.uint64(listed - 1)] = age, number
        starts[i + 1] = listed


_choose_unchecked = fixed_signature(_choose)
list_remaining = fixed_signature(_list_remaining)
list_elapsed = fixed_signature(_list_elapsed)
