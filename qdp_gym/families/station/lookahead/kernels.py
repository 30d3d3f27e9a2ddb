"""One exact step ahead of full states, from the tables of `outlook`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from qdp_gym.families.station.lookahead.q_tables import Prospects
from qdp_gym.policy.departures import fill_departures

_TIE = 1e-13  # of a Q-value


class Services(NamedTuple):
    """States with sparse histograms: state i has `numbers[j]` customers in `entries[j]`, for j from `starts[i]` on."""

    counts: Ints  # [state]
    starts: Ints  # [state + 1]
    entries: Ints
    numbers: Ints

    @classmethod
    def of(cls, rows: Ints) -> "Services":
        """From validated rows [t, z, h...]."""
        states, entries = np.nonzero(rows[:, 2:])
        starts = states.searchsorted(np.arange(len(rows) + 1))
        return cls(rows[:, 1].copy(), starts, entries.copy(), rows[states, entries + 2])

    @classmethod
    def empty(cls, states: int, servers: int) -> "Services":
        sizes = states, states + 1, states * servers + 1, states * servers + 1
        return cls(*(np.zeros(size, dtype=np.int64) for size in sizes))


def choose(prospects: Prospects, services: Services, servers: int, actions: Ints, q: Floats | None = None) -> None:
    """Fill each state's best action, the first of equals, and its Q-values [state, action] if they are wanted."""
    hazards, base, per_customer = prospects
    tables = hazards, base.ravel(), per_customer.reshape(len(hazards), -1)
    scratch = np.empty((3, (servers + 2) * base.shape[1]))
    _choose_directly(*tables, *services, scratch, actions, np.empty((1, base.shape[1])) if q is None else q)


@inplace_kernel
def _choose(
    hazards: Floats,
    base: Floats,
    per_customer: Floats,
    counts: Ints,
    starts: Ints,
    entries: Ints,
    numbers: Ints,
    scratch: Floats,
    actions: Ints,
    q: Floats,
) -> None:
    own_hazards, departures, worth, width = scratch[0], scratch[1], scratch[2], q.shape[1]
    for i in range(len(counts)):
        own_entries, own_numbers = entries[starts[i] : starts[i + 1]], numbers[starts[i] : starts[i + 1]]
        for j in range(len(own_entries)):
            own_hazards[j] = hazards[np.uint64(own_entries[j])]
        low, high = fill_departures(own_numbers, own_hazards, departures)

        first, cells = np.uint64((counts[i] - high + 1) * width), np.uint64((high - low) * width)
        for cell in range(cells):
            worth[cell] = base[first + cell]
        for j in range(len(own_entries)):
            entry, number = np.uint64(own_entries[j]), float(own_numbers[j])
            for cell in range(cells):
                worth[cell] += number * per_customer[entry, first + cell]

        own_q, best, most = q[min(i, len(q) - 1)], 0, -np.inf
        for action in range(width):
            total = 0.0
            for d in range(low, high):
                total += departures[np.uint64(d)] * worth[np.uint64((high - 1 - d) * width + action)]
            own_q[action] = total
            if total - _TIE * abs(total) > most:
                best, most = action, total
        actions[i] = best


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
    """Always writing to the list spares a branch that cannot be predicted."""
    listed, slots = np.uint64(0), len(calendar)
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
    ledger: NDArray[np.int32], counts: Ints, now: int, starts: Ints, entries: Ints, numbers: Ints
) -> None:
    """`ledger[episode, customer, 0]` is the first period of a service. Neighbours who began together are merged."""
    listed = 0
    for i in range(len(counts)):
        age, number = -1, 0
        for customer in range(min(counts[i], ledger.shape[1])):
            is_new = now - ledger[i, customer, 0] != age
            listed, age, number = listed + is_new, now - ledger[i, customer, 0], 1 if is_new else number + 1
            entries[np.uint64(listed - 1)], numbers[np.uint64(listed - 1)] = age, number
        starts[i + 1] = listed


_choose_directly, list_remaining, list_elapsed = (
    fixed_signature(_choose),
    fixed_signature(_list_remaining),
    fixed_signature(_list_elapsed),
)
