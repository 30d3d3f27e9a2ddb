"""What can happen to one customer, with its effect on the state and the money.

In these kernels `c` is a customer's position, `k` a class and `j` a station.
"""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation import containers as box
from qdp_gym.families.network.simulation import customers as draws
from qdp_gym.families.network.simulation import recording
from qdp_gym.families.network.simulation.model import TIE, NetworkArrays
from qdp_gym.families.network.simulation.state import HELD, NOBODY, SEEKING, SERVING, WAITING, Ledger, States


@inline
def arrive(model: NetworkArrays, state: States, ledger: Ledger, k: Any) -> Any:
    """Bring in the next outside arrival of a class. Returns the customer, or `NOBODY` if they are declined."""
    episode, source = state.episode, state.classes[k]
    c = NOBODY
    source.quota -= 1
    if source.quota < 0:
        episode.declined += 1
        recording.declined(episode, ledger, k, source.key)
    elif not episode.free and episode.unused == len(state.customers):
        episode.is_exhausted = True
    else:
        c = box.allocate(state)
        customer = state.customers[c]
        customer.key = source.key
        customer.customer_class = customer.entry_class = k
        customer.entered = episode.now
        customer.is_transfer = False
    draws.next_arrival(model.lengths, ledger.visits, source)
    return c


@inline
def end_service(model: NetworkArrays, state: States, ledger: Ledger, c: Any, is_alone: bool) -> Any:
    """End a service. Returns the customer if they now need a place, and `NOBODY` if they leave or are held."""
    episode, customer = state.episode, state.customers[c]
    state.placements[customer.placement].serving -= 1
    customer.since = episode.now
    drawn, key = draws.next_visit(model.transfers, ledger.visits, customer, model.classes[customer.customer_class])
    k = np.uint32(drawn)
    if drawn >= 0 and model.classes[k].holds and not is_uncontested(model, state, k, True, is_alone):
        _hold(model, state, ledger, c, k)
        return NOBODY
    _leave_server(model, state, ledger, customer)
    if drawn < 0:
        episode.departed += 1
        _leave_network(model, state, ledger, c)
        return NOBODY
    _become(model, episode, ledger, customer, k, key)
    return c


@inline
def is_uncontested(model: NetworkArrays, state: States, k: Any, is_transfer: bool, is_alone: bool) -> bool:
    """Whether a customer is sure of a place at once, so that they need not go through the allocation of room.

    That is so if one is open to them, and either nothing else happens at this moment (`is_alone`), or a server is free
    and nobody else could go before them. It saves most of the time of a simulation.
    """
    j = model.classes[k].station
    station = state.stations[j]
    has_one_class = model.stations[j].end_member == model.stations[j].first_member + 1
    is_first = is_alone | (is_transfer & has_one_class & (station.count < station.servers))
    is_open = station.places - station.count > state.classes[k].reserve * (not is_transfer)
    return bool(is_first & is_open & (station.held_for == 0))


@inline
def take_place(model: NetworkArrays, state: States, ledger: Ledger, c: Any, k: Any) -> None:
    """Admit a customer of class `k` to their own station, which has a place for them."""
    j = model.classes[k].station
    admit(model, state, ledger, state.customers[c])
    if state.stations[j].count < state.stations[j].servers:  # there are servers for all who could go first, too
        start_service(model, state, ledger, c, j, k)
    else:
        join_queue(model, state, ledger, c)
        if len(model.routes):
            touch(state, j)


@inline
def seek_place(model: NetworkArrays, state: States, c: Any) -> None:
    """Put a customer among those who need a place. Transfers go before the outside arrivals of their class."""
    customers, k = state.customers, state.customers[c].customer_class
    head = box.head_of(k, SEEKING)
    box.link_before(customers, c, customers[head].next if customers[c].is_transfer else head)
    state.episode.seeking += 1
    touch(state, model.classes[k].station)


@inline
def _hold(model: NetworkArrays, state: States, ledger: Ledger, c: Any, k: Any) -> None:
    episode, customer = state.episode, state.customers[c]
    customer.sequence = episode.sequence = episode.sequence + 1
    box.link_before(state.customers, c, box.head_of(k, HELD))
    _count_held(model, state, ledger, customer, k, 1)
    touch(state, model.classes[k].station)
    if customer.station == model.classes[k].station:
        end_hold(model, state, ledger, c, k)  # they have a place at that station already


@inline
def end_hold(model: NetworkArrays, state: States, ledger: Ledger, c: Any, k: Any) -> None:
    """Move a held customer from their server to a place in the class `k`."""
    customer = state.customers[c]
    box.unlink(state.customers, c)
    _count_held(model, state, ledger, customer, k, -1)
    _leave_server(model, state, ledger, customer)
    _, key = draws.next_visit(model.transfers, ledger.visits, customer, model.classes[customer.customer_class])
    _become(model, state.episode, ledger, customer, k, key)
    admit(model, state, ledger, customer)
    join_queue(model, state, ledger, c)


@inline
def _count_held(model: NetworkArrays, state: States, ledger: Ledger, customer: Any, k: Any, change: int) -> None:
    episode = state.episode
    episode.held += change
    episode.waiting_rate += change * model.classes[k].waiting_cost
    state.classes[k].held += change
    state.stations[model.classes[k].station].held_for += change
    state.placements[customer.placement].held += change
    recording.holds_changed(episode, ledger, customer.placement, change)


@inline
def _become(model: NetworkArrays, episode: Any, ledger: Ledger, customer: Any, k: Any, key: Any) -> None:
    customer.customer_class = k
    customer.key = key
    customer.is_transfer = True
    recording.transferred(model, episode, ledger, customer)


@inline
def admit(model: NetworkArrays, state: States, ledger: Ledger, customer: Any) -> None:
    """Let a customer in. They go on to join the queue, or to start service."""
    episode = state.episode
    customer.joined = episode.now
    episode.admitted += not customer.is_transfer
    episode.revenue += state.classes[customer.customer_class].payment * (not customer.is_transfer)
    recording.admitted(model, state, ledger, customer)


@inline
def lose(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Turn away a customer who has found no place."""
    episode, customer = state.episode, state.customers[c]
    episode.blocked += 1
    episode.blocking += model.classes[customer.customer_class].blocking_cost
    recording.blocked(model, state, ledger, customer)
    if customer.is_transfer:
        recording.exited(model, episode, ledger, customer)
    box.release(episode, state.customers, c)


@inline
def join_queue(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Give a customer a place at their own station, behind the others of their class."""
    episode, customer = state.episode, state.customers[c]
    k = customer.customer_class
    customer.sequence = episode.sequence = episode.sequence + 1
    box.link_before(state.customers, c, box.head_of(k, WAITING))
    _count_waiting(model, state, ledger, k, 1)
    patience = draws.patience_time(model.lengths, ledger.visits, customer, model.classes[k])
    customer.is_impatient = patience < np.inf
    if customer.is_impatient:
        # Even one who will not wait at all stays until this moment's servers have been given out.
        box.schedule(state, c, episode.now + max(patience, 2 * TIE), WAITING)


@inline
def leave_queue(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Take a waiting customer out of their place."""
    customer = state.customers[c]
    box.unlink(state.customers, c)
    _count_waiting(model, state, ledger, customer.customer_class, -1)
    if customer.is_impatient:
        box.cancel(state, c)


@inline
def _count_waiting(model: NetworkArrays, state: States, ledger: Ledger, k: Any, change: int) -> None:
    state.episode.waiting_rate += change * model.classes[k].waiting_cost
    state.classes[k].waiting += change
    state.stations[model.classes[k].station].count += change
    recording.queue_changed(state.episode, ledger, k, change)


@inline
def abandon(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Let a waiting customer give up, whose event has been removed."""
    episode, customer = state.episode, state.customers[c]
    constants = model.classes[customer.customer_class]
    customer.is_impatient = False
    leave_queue(model, state, ledger, c)
    touch(state, constants.station)
    episode.abandoned += 1
    episode.abandonment += constants.abandonment_cost
    recording.abandoned(model, state, ledger, customer)
    _leave_network(model, state, ledger, c)


@inline
def start_service(model: NetworkArrays, state: States, ledger: Ledger, c: Any, j: Any, placement: Any) -> None:
    """Give a free server of station `j` to a customer who is in no list."""
    episode, customer = state.episode, state.customers[c]
    customer.since = episode.now
    customer.station = j
    customer.placement = state.events[c].placement = placement
    state.stations[j].count += 1
    state.stations[j].busy += 1
    state.placements[placement].serving += 1
    recording.started(model, state, ledger, customer, j)
    duration = draws.service_time(model, ledger.visits, customer, episode.phase)
    box.schedule(state, c, episode.now + duration, SERVING)


@inline
def _leave_server(model: NetworkArrays, state: States, ledger: Ledger, customer: Any) -> None:
    station = state.stations[customer.station]
    station.count -= 1
    station.busy -= 1
    if (station.count > station.busy) | (station.held_for > 0) | (len(model.routes) > 0):
        touch(state, customer.station)
    recording.departed(model, state.episode, ledger, customer)


@inline
def _leave_network(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    recording.exited(model, state.episode, ledger, state.customers[c])
    box.release(state.episode, state.customers, c)


@inline
def touch(state: States, j: Any) -> None:
    """Note that room may have to be allocated at a station before time moves on."""
    if not state.stations[j].is_touched:
        state.stations[j].is_touched = True
        state.touched[np.uint64(state.episode.touched)] = j
        state.episode.touched += 1
