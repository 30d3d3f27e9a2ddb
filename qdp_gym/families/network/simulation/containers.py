"""The heap of pending events and the lists of customers. A customer is a position in `States.customers`."""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation.model import Records
from qdp_gym.families.network.simulation.state import LISTS

_ONE = np.uint64(1)

# The heap is binary, with its root at position 1. Position 0 has a time before all others, and the position after the
# last has one after all others, so that the loops need no other bounds. A customer has at most one event.


@inline
def schedule(episode: Any, heap: Records, customers: Records, customer: Any, time: float) -> None:
    """Add an event for a customer who has none."""
    episode.events += 1
    heap[np.uint64(episode.events + 1)].time = np.inf
    _sift_up(heap, customers, np.uint64(episode.events), np.uint64(customer), time)


@inline
def cancel(episode: Any, heap: Records, customers: Records, customer: Any) -> None:
    """Remove a customer's event. Its gap sinks to a leaf, which takes one comparison a level, and the last fills it."""
    size = np.uint64(episode.events)
    episode.events -= 1
    slot = np.uint64(customers[customer].slot)
    time, last = heap[size].time, heap[size].customer
    heap[size].time = np.inf
    if slot < size:
        while slot + slot < size:
            child = slot + slot
            child += np.uint64(heap[child + _ONE].time < heap[child].time)
            _put(heap, customers, slot, heap[child].customer, heap[child].time)
            slot = child
        _sift_up(heap, customers, slot, last, time)
    customers[customer].slot = 0


@inline
def _sift_up(heap: Records, customers: Records, slot: Any, customer: Any, time: float) -> None:
    while time < heap[slot >> _ONE].time:
        parent = slot >> _ONE
        _put(heap, customers, slot, heap[parent].customer, heap[parent].time)
        slot = parent
    _put(heap, customers, slot, customer, time)


@inline
def _put(heap: Records, customers: Records, slot: Any, customer: Any, time: float) -> None:
    heap[slot].time = time
    heap[slot].customer = customer
    customers[customer].slot = slot


# A list is circular and doubly linked, through a head that is a record like a customer's.


@inline
def head_of(customer_class: Any, status: int) -> Any:
    """The head of the list of a class's customers who have this status."""
    return np.uint32(LISTS * customer_class + status)


@inline
def link_before(customers: Records, customer: Any, successor: Any) -> None:
    """Insert a customer into a list. Before its head is at its end."""
    predecessor = customers[successor].previous
    customers[customer].next = successor
    customers[customer].previous = predecessor
    customers[predecessor].next = customer
    customers[successor].previous = customer


@inline
def unlink(customers: Records, customer: Any) -> None:
    """Remove a customer from their list."""
    predecessor, successor = customers[customer].previous, customers[customer].next
    customers[predecessor].next = successor
    customers[successor].previous = predecessor


@inline
def allocate(episode: Any, customers: Records) -> Any:
    """Return a record for a new customer. There must be one that is free or unused."""
    customer = episode.free
    if customer:
        episode.free = customers[customer].next
    else:
        customer = episode.unused
        episode.unused += 1
    return customer


@inline
def release(episode: Any, customers: Records, customer: Any) -> None:
    """Give back the record of a customer who is in no list."""
    customers[customer].next = episode.free
    episode.free = customer
