"""The heap of pending events and the lists of customers. A customer is a position in `States.customers`."""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation.model import Records
from qdp_gym.families.network.simulation.state import LISTS, WAITING, States

_ONE = np.uint64(1)
_STATUS_SHIFT = np.uint64(56)
_PLACEMENT_SHIFT = np.uint64(32)

# An event is one integer: the status that it ends, a placement if that is a service, and a customer. The next outside
# arrival of a class has the status `SEEKING`, and the class in place of a customer.


@inline
def event(status: int, placement: Any, subject: Any) -> Any:
    """Pack an event."""
    return np.uint64(status) << _STATUS_SHIFT | np.uint64(placement) << _PLACEMENT_SHIFT | np.uint64(subject)


@inline
def status_of(event: Any) -> Any:
    """The status that an event ends."""
    return np.int64(event >> _STATUS_SHIFT)


@inline
def placement_of(event: Any) -> Any:
    """The placement of a service."""
    return np.uint32(event >> _PLACEMENT_SHIFT) & np.uint32(2**24 - 1)


@inline
def subject_of(event: Any) -> Any:
    """The customer of an event, or the class of an outside arrival."""
    return np.uint32(event)


# The heap is binary, with its root at position 1. Position 0 has a time before all others, and the position after the
# last has one after all others, so that the loops need no other bounds. Only the end of a patience is ever cancelled
# before its time, so only a waiting customer keeps track of their event's position.


@inline
def schedule(state: States, time: float, event: Any) -> None:
    """Add an event to the heap."""
    state.episode.events += 1
    size = np.uint64(state.episode.events)
    state.heap[size + _ONE].time = np.inf
    _sift_up(state.heap, state.customers, size, time, event)


@inline
def cancel(state: States, position: Any) -> None:
    """Remove an event. Its gap sinks to a leaf, which takes one comparison a level, and the last event fills it."""
    heap, slot, size = state.heap, np.uint64(position), np.uint64(state.episode.events)
    state.episode.events -= 1
    time, last = heap[size].time, heap[size].event
    heap[size].time = np.inf
    if slot < size:
        while slot + slot < size:
            child = slot + slot
            child += np.uint64(heap[child + _ONE].time < heap[child].time)
            _put(heap, state.customers, slot, heap[child].time, heap[child].event)
            slot = child
        _sift_up(heap, state.customers, slot, time, last)


@inline
def _sift_up(heap: Records, customers: Records, slot: Any, time: float, event: Any) -> None:
    while time < heap[slot >> _ONE].time:
        parent = slot >> _ONE
        _put(heap, customers, slot, heap[parent].time, heap[parent].event)
        slot = parent
    _put(heap, customers, slot, time, event)


@inline
def _put(heap: Records, customers: Records, slot: Any, time: float, event: Any) -> None:
    heap[slot].time = time
    heap[slot].event = event
    if status_of(event) == WAITING:
        customers[subject_of(event)].slot = slot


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
