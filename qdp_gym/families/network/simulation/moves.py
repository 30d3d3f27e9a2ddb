"""What can happen to one customer, with its effect on the state, the money and the ledger.

In these kernels `c` is a customer's position, `k` a class and `j` a station.
"""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation import containers as box
from qdp_gym.families.network.simulation import customers as draws
from qdp_gym.families.network.simulation import model as outcome
from qdp_gym.families.network.simulation.model import TIE, NetworkArrays
from qdp_gym.families.network.simulation.state import (
    BLOCKED,
    DECLINED,
    GAVE_UP,
    HELD,
    SEEKING,
    SERVED,
    SERVING,
    WAITING,
    Ledger,
    States,
)


@inline
def arrive(model: NetworkArrays, state: States, ledger: Ledger, k: Any) -> None:
    """Bring in the outside arrivals of a class who are due, and schedule the period's next one."""
    episode, customers, source = state.episode, state.customers, state.classes[k]
    head = box.head_of(k, SEEKING)
    end = episode.period + 1 - TIE
    while source.time <= episode.now + TIE and source.time < end:
        source.quota -= 1
        if source.quota < 0:
            episode.declined += 1
            ledger.classes[episode.row, k].declined += 1
            if len(ledger.visits):
                ledger.visits[source.key].outcome = DECLINED
        elif not episode.free and episode.unused == len(customers):
            episode.is_exhausted = True
        else:
            c = box.allocate(episode, customers)
            customer = customers[c]
            customer.key = source.key
            customer.customer_class = customer.entry_class = k
            customer.entered = episode.now
            customer.entered_row = _arrival_row(episode)
            customer.is_transfer = False
            customer.slot = 0
            box.link_before(customers, c, head)
            episode.seeking += 1
            touch(state, model.classes[k].station)
        draws.next_arrival(model.lengths, ledger.visits, source)
    if source.time < end:
        box.schedule(episode, state.heap, customers, head, source.time)


@inline
def end_service(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """End a service. The customer leaves, or seeks a place in their next class, or is held until there is one."""
    episode, customers, customer = state.episode, state.customers, state.customers[c]
    state.placements[customer.placement].serving -= 1
    k, key = draws.next_visit(model.transfers, ledger.visits, customer, model.classes[customer.customer_class])
    customer.since = episode.now
    customer.since_row = _arrival_row(episode)
    if k >= 0 and model.classes[k].holds:
        _hold(model, state, ledger, c, k)
        return
    leave_server(state, ledger, customer)
    if k < 0:
        episode.departed += 1
        _leave_network(state, ledger, c)
        return
    _become(state, ledger, customer, k, key)
    head = box.head_of(k, SEEKING)
    box.link_before(customers, c, customers[head].next)  # transfers go before outside arrivals
    episode.seeking += 1
    touch(state, model.classes[k].station)


@inline
def _hold(model: NetworkArrays, state: States, ledger: Ledger, c: Any, k: int) -> None:
    episode, customer = state.episode, state.customers[c]
    destination = model.classes[k].station
    customer.status = HELD
    customer.sequence = episode.sequence = episode.sequence + 1
    box.link_before(state.customers, c, box.head_of(k, HELD))
    _count_held(model, state, ledger, customer, k, 1)
    if customer.station == destination:
        # They have a place at that station already, so they go ahead of those who are held elsewhere.
        end_hold(model, state, ledger, c, k)


@inline
def end_hold(model: NetworkArrays, state: States, ledger: Ledger, c: Any, k: Any) -> None:
    """Move a held customer from their server to a place in the class `k`."""
    customer = state.customers[c]
    box.unlink(state.customers, c)
    _count_held(model, state, ledger, customer, k, -1)
    leave_server(state, ledger, customer)
    _, key = draws.next_visit(model.transfers, ledger.visits, customer, model.classes[customer.customer_class])
    _become(state, ledger, customer, k, key)
    admit(model, state, ledger, customer)
    join_queue(model, state, ledger, c)
    touch(state, model.classes[k].station)


@inline
def _count_held(model: NetworkArrays, state: States, ledger: Ledger, customer: Any, k: Any, change: int) -> None:
    episode = state.episode
    episode.held += change
    episode.waiting_rate += change * model.classes[k].waiting_cost
    state.classes[k].held += change
    state.stations[model.classes[k].station].held_for += change
    state.placements[customer.placement].held += change
    ledger.placements[episode.row, customer.placement].held_time += change * episode.left


@inline
def _become(state: States, ledger: Ledger, customer: Any, k: Any, key: Any) -> None:
    customer.customer_class = k
    customer.key = key
    customer.is_transfer = True
    held = state.episode.now - customer.since
    flows = ledger.classes[_outcome_row(state.episode, customer.since_row), k]
    flows.transfers += 1
    flows.holds += held > 0
    flows.total_hold += held


@inline
def admit(model: NetworkArrays, state: States, ledger: Ledger, customer: Any) -> None:
    """Record that a customer has found room. They go on to join the queue, or to start service elsewhere."""
    episode, k = state.episode, customer.customer_class
    flows = ledger.classes[episode.row, k]
    flows.admitted += 1
    customer.joined = episode.now
    customer.joined_row = _arrival_row(episode)
    if not customer.is_transfer:
        flows.outside_admitted += 1
        episode.admitted += 1
        episode.revenue += state.classes[k].payment
    kind = outcome.TRANSFER_ADMITTED if customer.is_transfer else outcome.ARRIVAL_ADMITTED
    _count_for_targets(model.weights, state.ratios, episode.row, k, kind, 0.0)
    if len(ledger.visits):
        ledger.visits[customer.key].joined = episode.now


@inline
def lose(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Turn away a customer who has found no place."""
    episode, customer = state.episode, state.customers[c]
    k = customer.customer_class
    episode.blocked += 1
    episode.blocking += model.classes[k].blocking_cost
    ledger.classes[episode.row, k].blocked += 1
    kind = outcome.TRANSFER_BLOCKED if customer.is_transfer else outcome.ARRIVAL_BLOCKED
    _count_for_targets(model.weights, state.ratios, episode.row, k, kind, 0.0)
    _end_visit(episode, ledger, customer, BLOCKED)
    if customer.is_transfer:
        _leave_network(state, ledger, c)
    else:
        ledger.classes[episode.row, k].outside_blocked += 1
        box.release(episode, state.customers, c)


@inline
def join_queue(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Give a customer a place at their own station, behind the others of their class."""
    episode, customer = state.episode, state.customers[c]
    k = customer.customer_class
    customer.status = WAITING
    customer.sequence = episode.sequence = episode.sequence + 1
    box.link_before(state.customers, c, box.head_of(k, WAITING))
    _count_waiting(model, state, ledger, k, 1)
    patience = draws.patience_time(model.lengths, ledger.visits, customer, model.classes[k])
    if patience < np.inf:
        box.schedule(episode, state.heap, state.customers, c, episode.now + patience)


@inline
def leave_queue(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Take a waiting customer out of their place."""
    box.unlink(state.customers, c)
    _count_waiting(model, state, ledger, state.customers[c].customer_class, -1)
    if state.customers[c].slot:
        box.cancel(state.episode, state.heap, state.customers, c)


@inline
def _count_waiting(model: NetworkArrays, state: States, ledger: Ledger, k: Any, change: int) -> None:
    episode = state.episode
    episode.waiting_rate += change * model.classes[k].waiting_cost
    state.classes[k].waiting += change
    state.stations[model.classes[k].station].count += change
    ledger.classes[episode.row, k].waiting_time += change * episode.left


@inline
def abandon(model: NetworkArrays, state: States, ledger: Ledger, c: Any) -> None:
    """Let a waiting customer give up."""
    episode, customer = state.episode, state.customers[c]
    k = customer.customer_class
    leave_queue(model, state, ledger, c)
    touch(state, model.classes[k].station)
    episode.abandoned += 1
    episode.abandonment += model.classes[k].abandonment_cost
    ledger.classes[episode.row, k].abandoned += 1
    _end_wait(model, state, ledger, customer, outcome.ABANDONED)
    _end_stay(episode, ledger, customer, GAVE_UP)
    _leave_network(state, ledger, c)


@inline
def start_service(model: NetworkArrays, state: States, ledger: Ledger, c: Any, j: Any, placement: Any) -> None:
    """Give a free server of station `j` to a customer who is in no list."""
    episode, customer = state.episode, state.customers[c]
    customer.status = SERVING
    customer.since = episode.now
    customer.station = j
    customer.placement = placement
    state.stations[j].count += 1
    state.stations[j].busy += 1
    state.placements[placement].serving += 1
    ledger.placements[episode.row, placement].started += 1
    ledger.placements[episode.row, placement].busy_time += episode.left
    _end_wait(model, state, ledger, customer, outcome.STARTED)
    duration = draws.service_time(model, ledger.visits, customer, episode.phase)
    box.schedule(episode, state.heap, state.customers, c, episode.now + duration)
    if len(ledger.visits):
        ledger.visits[customer.key].started = episode.now
        ledger.visits[customer.key].station = j


@inline
def leave_server(state: States, ledger: Ledger, customer: Any) -> None:
    """Free the server of a customer whose service has ended."""
    episode, j = state.episode, customer.station
    state.stations[j].count -= 1
    state.stations[j].busy -= 1
    touch(state, j)
    ledger.placements[episode.row, customer.placement].departed += 1
    ledger.placements[episode.row, customer.placement].busy_time -= episode.left
    _end_stay(episode, ledger, customer, SERVED)


@inline
def touch(state: States, j: Any) -> None:
    """Note that a station has to be looked at before time moves on."""
    if not state.stations[j].is_touched:
        state.stations[j].is_touched = True
        state.touched[np.uint64(state.episode.touched)] = j
        state.episode.touched += 1


# An outcome is recorded under the period in which its customer arrived. In a cycle that repeats, these are the outcomes
# that occur in the measured cycle, which in the steady state are distributed as those of the cycle's own arrivals.


@inline
def _arrival_row(episode: Any) -> Any:
    """The row for outcomes of those who arrive now. Those of a warm-up keep theirs, and those after the end do not."""
    return episode.phase if episode.period < 0 else episode.row


@inline
def _outcome_row(episode: Any, arrival_row: Any) -> Any:
    return arrival_row if episode.is_measured else episode.row


@inline
def _end_wait(model: NetworkArrays, state: States, ledger: Ledger, customer: Any, kind: int) -> None:
    row = _outcome_row(state.episode, customer.joined_row)
    wait = state.episode.now - customer.joined
    flows = ledger.classes[row, customer.customer_class]
    flows.waits += 1
    flows.waited += wait > 0 or kind == outcome.ABANDONED
    flows.total_wait += wait
    flows.abandoning += kind == outcome.ABANDONED
    _count_for_targets(model.weights, state.ratios, row, customer.customer_class, kind, wait)


@inline
def _end_stay(episode: Any, ledger: Ledger, customer: Any, result: int) -> None:
    flows = ledger.classes[_outcome_row(episode, customer.joined_row), customer.customer_class]
    flows.stays += 1
    flows.total_stay += episode.now - customer.joined
    _end_visit(episode, ledger, customer, result)


@inline
def _end_visit(episode: Any, ledger: Ledger, customer: Any, result: int) -> None:
    if len(ledger.visits):
        ledger.visits[customer.key].left = episode.now
        ledger.visits[customer.key].outcome = result


@inline
def _leave_network(state: States, ledger: Ledger, c: Any) -> None:
    episode, customer = state.episode, state.customers[c]
    flows = ledger.classes[_outcome_row(episode, customer.entered_row), customer.entry_class]
    flows.exits += 1
    flows.total_time_in_system += episode.now - customer.entered
    box.release(episode, state.customers, c)


@inline
def _count_for_targets(weights: Any, ratios: Any, row: Any, k: Any, kind: int, wait: float) -> None:
    for target in range(weights.shape[2]):
        weight = weights[k, kind, target]
        ratios[row, target, 0] += weight.constant + weight.slope * wait + (wait > weight.within)
        ratios[row, target, 1] += weight.counted
