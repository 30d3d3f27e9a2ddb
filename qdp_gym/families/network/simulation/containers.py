"""The pending events and the lists of customers. A customer is a position in `States.customers`."""

from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation.model import Records
from qdp_gym.families.network.simulation.state import LISTS, SEEKING, States

_ONE = np.uint64(1)

# The subject of an event is a customer or, for the next outside arrival of a class, that class. A subject has at most
# one pending event, which is at its own position in `States.events`. The episode has the next event's subject and time.
#
# A tournament tree finds the next event. Each subject has a leaf, and each node above has the lesser of its children's
# keys, so the least is at the root, position 1. Unlike a heap, it takes the same steps whatever the times, so a
# processor does not mispredict them. There are `episode.leaves` leaves, a power of two.
#
# A key is the event's time with the subject in place of its last bits, so that each step is a single minimum. Events
# whose times differ only in those bits may come in either order. If that is the wrong one, they are simultaneous.


@inline
def schedule(state: States, subject: Any, time: float, status: int) -> None:
    """Set the pending event of a subject, which will end this `status` at a finite `time`."""
    episode = state.episode
    state.events[subject].time = time
    state.events[subject].status = status
    _set_leaf(state.tree, episode.leaves + subject, _key(episode.leaves, subject, time))
    if time < episode.next_time:  # rare, so a processor can begin the next event before it knows this time
        episode.next_subject = subject
        episode.next_time = time


@inline
def cancel(state: States, subject: Any) -> None:
    """Remove a subject's pending event."""
    episode = state.episode
    _forget(state.events[subject])
    least = _set_leaf(state.tree, episode.leaves + subject, np.inf)
    episode.next_subject = np.float64(least).view(np.uint64) & np.uint64(episode.leaves - 1)
    episode.next_time = state.events[episode.next_subject].time  # in an empty tree, subject 0 has no event


@inline
def _forget(event: Any) -> None:
    event.time = np.inf
    event.status = SEEKING


@inline
def _key(leaves: Any, subject: Any, time: float) -> Any:
    bits = np.float64(time).view(np.uint64) & ~np.uint64(leaves - 1)
    return np.uint64(bits | np.uint64(subject)).view(np.float64)


@inline
def _set_leaf(tree: Floats, leaf: Any, key: float) -> float:
    """Set the key of a leaf, and return the least key of all."""
    node = np.uint64(leaf)
    tree[node] = key
    while node > _ONE:
        other = tree[node ^ _ONE]
        key = other if other < key else key
        node >>= _ONE
        tree[node] = key
    return key


@inline
def clear_events(state: States) -> None:
    """Make an empty tree with a leaf for each record that is in use."""
    for subject in range(state.episode.unused):
        _forget(state.events[subject])
    state.episode.leaves = 1
    state.episode.next_time = np.inf
    _build_tree(state.episode, state.events, state.tree)


@inline
def _build_tree(episode: Any, events: Records, tree: Floats) -> None:
    """Build the tree afresh, with enough leaves for the records that are in use."""
    while episode.leaves < episode.unused:
        episode.leaves *= 2
    for subject in range(episode.leaves):
        is_pending = subject < episode.unused and events[subject].time < np.inf
        tree[episode.leaves + subject] = _key(episode.leaves, subject, events[subject].time) if is_pending else np.inf
    for node in range(episode.leaves - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])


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
        _forget(state.events[customer])
        if customer == episode.leaves:
            _build_tree(episode, state.events, state.tree)
    return customer


@inline
def release(episode: Any, customers: Records, customer: Any) -> None:
    """Give back the record of a customer who is in no list."""
    customers[customer].next = episode.free
    episode.free = customer
