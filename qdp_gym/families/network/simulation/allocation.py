"""Who gets a place or a server at one moment: steps 3 to 7 of a period, as docs/reference/network.md numbers them."""

from typing import Any

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation import moves
from qdp_gym.families.network.simulation.containers import head_of, unlink
from qdp_gym.families.network.simulation.model import NetworkArrays
from qdp_gym.families.network.simulation.state import HELD, NOBODY, SEEKING, WAITING, Ledger, States


@inline
def allocate_room(model: NetworkArrays, state: States, ledger: Ledger) -> bool:
    """Apply the steps at the stations that have been touched. Returns whether anybody overflowed."""
    episode = state.episode
    if episode.held:
        _move_held(model, state, ledger)
    for i in range(episode.touched):
        j = state.touched[i]
        if episode.seeking:
            _take_places(model, state, ledger, j)
        _start_services(model, state, ledger, j)
    overflowed = episode.overflowed
    for route in range(len(model.routes)):
        _overflow(model, state, ledger, route)
    for i in range(episode.touched):
        j = state.touched[i]
        state.stations[j].is_touched = False
        if episode.seeking:
            _lose_the_rest(model, state, ledger, j)
    episode.touched = 0
    return bool(episode.overflowed > overflowed)


@inline
def _move_held(model: NetworkArrays, state: States, ledger: Ledger) -> None:
    """Each move frees a place upstream, so repeat until nobody can move. The result is as if downstream went first."""
    has_moved = True
    while has_moved:
        has_moved = False
        for i in range(state.episode.touched):
            j = state.touched[i]
            station = state.stations[j]
            while station.held_for and station.count < station.places:
                c, k = _first_in_line(model, state, j, HELD)
                moves.end_hold(model, state, ledger, c, k)
                has_moved = state.episode.held > 0


@inline
def _take_places(model: NetworkArrays, state: States, ledger: Ledger, j: Any) -> None:
    for member in range(model.stations[j].first_member, model.stations[j].end_member):
        _fill_places(model, state, ledger, state.order[member])


@inline
def _fill_places(model: NetworkArrays, state: States, ledger: Ledger, k: Any) -> None:
    """Let those of one class who have no place take what is free, apart from any reserve."""
    station, head = state.stations[model.classes[k].station], head_of(k, SEEKING)
    while state.customers[head].next != head:
        c = state.customers[head].next
        customer = state.customers[c]
        if station.places - station.count <= (0 if customer.is_transfer else state.classes[k].reserve):
            return
        _stop_seeking(state, c)
        moves.take_place(model, state, ledger, c, k)


@inline
def _start_services(model: NetworkArrays, state: States, ledger: Ledger, j: Any) -> None:
    station = state.stations[j]
    while station.busy < min(station.servers, station.count):
        c, k = _first_in_line(model, state, j, WAITING)
        moves.leave_queue(model, state, ledger, c)
        moves.start_service(model, state, ledger, c, j, k)


@inline
def _overflow(model: NetworkArrays, state: States, ledger: Ledger, position: int) -> None:
    episode, route = state.episode, model.routes[position]
    k, placement = route.customer_class, len(model.classes) + position
    station, allowance = state.stations[route.station], state.placements[placement]
    while station.busy < station.servers and allowance.quota > 0:
        if state.classes[k].waiting:
            c = state.customers[head_of(k, WAITING)].next
            moves.leave_queue(model, state, ledger, c)
            _fill_places(model, state, ledger, k)
        elif state.customers[head_of(k, SEEKING)].next != head_of(k, SEEKING):
            c = state.customers[head_of(k, SEEKING)].next
            _stop_seeking(state, c)
            moves.admit(model, state, ledger, state.customers[c])
        else:
            return
        allowance.quota -= 1
        episode.overflowed += 1
        episode.overflow += route.cost
        moves.start_service(model, state, ledger, c, route.station, placement)


@inline
def _lose_the_rest(model: NetworkArrays, state: States, ledger: Ledger, j: Any) -> None:
    for member in range(model.stations[j].first_member, model.stations[j].end_member):
        head = head_of(model.members[member], SEEKING)
        while state.customers[head].next != head:
            c = state.customers[head].next
            _stop_seeking(state, c)
            moves.lose(model, state, ledger, c)


@inline
def _stop_seeking(state: States, c: Any) -> None:
    unlink(state.customers, c)
    state.episode.seeking -= 1


@inline
def _first_in_line(model: NetworkArrays, state: States, j: Any, status: int) -> tuple[Any, Any]:
    """Of those who wait at a station, or are held for it, the first by priority and then by time, with their class."""
    best = best_class = NOBODY
    for member in range(model.stations[j].first_member, model.stations[j].end_member):
        k = model.members[member]
        if best and model.classes[k].priority > model.classes[best_class].priority:
            break
        head = head_of(k, status)
        c = state.customers[head].next
        if c != head and (not best or state.customers[c].sequence < state.customers[best].sequence):
            best, best_class = c, k
    return best, best_class
