"""The pending events and the lists of customers. A customer is a position in `States.customers`."""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation.model import Records
from qdp_gym.families.network.simulation.state import LISTS, States

_ONE = np.uint64(1)
_STATUS_SHIFT = np.uint64(56)
_PLACEMENT_SHIFT = np.uint64(32)

# An event is one integer: the status that it ends, a placement if that is a service, and a subject. The subject is a
# customer or, for the next outside arrival of a class, which has the status `SEEKING`, that class.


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


# The events are in a tournament tree. Each subject has a leaf, and each node above has the earlier of its children's
# events, so the next event is at the root, position 1. Unlike a heap, it takes the same steps whatever the times, so a
# processor does not mispredict them. There are `episode.leaves` leaves, a power of two.


@inline
def schedule(state: States, time: float, event: Any) -> None:
    """Set the one pending event of a subject."""
    _set_leaf(state.events, np.uint64(state.episode.leaves + subject_of(event)), time, event)


@inline
def cancel(state: States, subject: Any) -> None:
    """Remove a subject's pending event."""
    _set_leaf(state.events, np.uint64(state.episode.leaves + subject), np.inf, np.uint64(0))


@inline
def _set_leaf(tree: Records, node: Any, time: float, event: Any) -> None:
    tree[node].time = time
    tree[node].event = event
    while node > _ONE:
        other_time = tree[node ^ _ONE].time
        event = tree[node ^ np.uint64(other_time < time)].event
        time = other_time if other_time < time else time
        node >>= _ONE
        tree[node].time = time
        tree[node].event = event


@inline
def clear_events(state: States) -> None:
    """Make an empty tree with a leaf for each record that is in use."""
    state.episode.leaves = 1
    state.events[1].time = np.inf
    state.events[1].event = 0
    while state.episode.leaves < state.episode.unused:
        _double_leaves(state.episode, state.events)


@inline
def _double_leaves(episode: Any, tree: Records) -> None:
    """Make the tree the left half of a new one. Each level moves down, and the root stays as it is."""
    width = episode.leaves
    episode.leaves = 2 * width
    while width:
        for node in range(width, 2 * width):
            tree[node + width] = tree[node]
            tree[node + 2 * width].time = np.inf
            tree[node + 2 * width].event = 0
        width //= 2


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
def allocate(state: States) -> Any:
    """Return a record for a new customer. There must be one that is free or unused."""
    episode = state.episode
    customer = episode.free
    if customer:
        episode.free = state.customers[customer].next
    else:
        customer = episode.unused
        episode.unused += 1
        if customer == episode.leaves:
            _double_leaves(episode, state.events)
    return customer


@inline
def release(episode: Any, customers: Records, customer: Any) -> None:
    """Give back the record of a customer who is in no list."""
    customers[customer].next = episode.free
    episode.free = customer
