"""The ledger's entries for what happens to a customer. Nothing is recorded outside the measured periods.

An outcome is recorded under the period in which its customer arrived. In a cycle that repeats, these are the outcomes
that occur in the measured cycle, which in the steady state are distributed as those of the cycle's own arrivals.

A time-average starts each period as if nobody would come or go, and each change corrects it for the time that is left.
"""

from typing import Any

import numpy as np

from qdp_gym._support.compilation.decorators import inline
from qdp_gym.families.network.simulation import model as outcomes
from qdp_gym.families.network.simulation.model import NetworkArrays
from qdp_gym.families.network.simulation.state import BLOCKED, DECLINED, GAVE_UP, SERVED, Ledger, States


@inline
def carried_over(state: States, ledger: Ledger) -> None:
    """Begin the time-averages of a period."""
    row = state.episode.row
    for k in range(len(state.classes)):
        ledger.classes[row, k].waiting_time += state.classes[k].waiting
    for position in range(len(state.placements)):
        placement = state.placements[position]
        ledger.placements[row, position].busy_time += placement.serving + placement.held
        ledger.placements[row, position].held_time += placement.held


@inline
def declined(episode: Any, ledger: Ledger, k: Any, key: Any) -> None:
    """An outside arrival is refused by a quota."""
    if episode.is_measured:
        ledger.classes[episode.row, k].declined += 1
    elif len(ledger.visits):
        ledger.visits[key].outcome = DECLINED


@inline
def admitted(model: NetworkArrays, state: States, ledger: Ledger, customer: Any) -> None:
    """A customer finds room."""
    episode, k = state.episode, customer.customer_class
    if episode.is_measured:
        ledger.classes[episode.row, k].admitted += 1
        ledger.classes[episode.row, k].outside_admitted += not customer.is_transfer
        kind = outcomes.TRANSFER_ADMITTED if customer.is_transfer else outcomes.ARRIVAL_ADMITTED
        _count_for_targets(model.weights, state.ratios, episode.row, k, kind, 0.0)
    elif len(ledger.visits):
        ledger.visits[customer.key].joined = episode.now


@inline
def blocked(model: NetworkArrays, state: States, ledger: Ledger, customer: Any) -> None:
    """A customer finds no room."""
    episode, k = state.episode, customer.customer_class
    if episode.is_measured:
        ledger.classes[episode.row, k].blocked += 1
        ledger.classes[episode.row, k].outside_blocked += not customer.is_transfer
        kind = outcomes.TRANSFER_BLOCKED if customer.is_transfer else outcomes.ARRIVAL_BLOCKED
        _count_for_targets(model.weights, state.ratios, episode.row, k, kind, 0.0)
    else:
        _end_visit(episode, ledger, customer, BLOCKED)


@inline
def queue_changed(episode: Any, ledger: Ledger, k: Any, change: int) -> None:
    """The number of a class who wait changes."""
    if episode.is_measured:
        ledger.classes[episode.row, k].waiting_time += change * episode.left


@inline
def holds_changed(episode: Any, ledger: Ledger, placement: Any, change: int) -> None:
    """The number who are held in a placement changes."""
    if episode.is_measured:
        ledger.placements[episode.row, placement].held_time += change * episode.left


@inline
def started(model: NetworkArrays, state: States, ledger: Ledger, customer: Any, j: Any) -> None:
    """A service starts at station `j`."""
    episode = state.episode
    if episode.is_measured:
        ledger.placements[episode.row, customer.placement].started += 1
        ledger.placements[episode.row, customer.placement].busy_time += episode.left
        _end_wait(model, state, ledger, customer, outcomes.STARTED)
    elif len(ledger.visits):
        ledger.visits[customer.key].started = episode.now
        ledger.visits[customer.key].station = j


@inline
def abandoned(model: NetworkArrays, state: States, ledger: Ledger, customer: Any) -> None:
    """A waiting customer gives up."""
    episode = state.episode
    if episode.is_measured:
        ledger.classes[episode.row, customer.customer_class].abandoned += 1
        _end_wait(model, state, ledger, customer, outcomes.ABANDONED)
        _end_stay(model, episode, ledger, customer)
    else:
        _end_visit(episode, ledger, customer, GAVE_UP)


@inline
def departed(model: NetworkArrays, episode: Any, ledger: Ledger, customer: Any) -> None:
    """A customer gives up their server."""
    if episode.is_measured:
        ledger.placements[episode.row, customer.placement].departed += 1
        ledger.placements[episode.row, customer.placement].busy_time -= episode.left
        _end_stay(model, episode, ledger, customer)
    else:
        _end_visit(episode, ledger, customer, SERVED)


@inline
def transferred(model: NetworkArrays, episode: Any, ledger: Ledger, customer: Any) -> None:
    """A customer has become another class, after being held for any time `since` their service ended."""
    if episode.is_measured:
        flows = ledger.classes[_row_of(model, customer.since), customer.customer_class]
        flows.transfers += 1
        flows.holds += episode.now > customer.since
        flows.total_hold += episode.now - customer.since


@inline
def exited(model: NetworkArrays, episode: Any, ledger: Ledger, customer: Any) -> None:
    """A customer who was admitted to the network leaves it."""
    if episode.is_measured:
        flows = ledger.classes[_row_of(model, customer.entered), customer.entry_class]
        flows.exits += 1
        flows.total_time_in_system += episode.now - customer.entered


@inline
def _row_of(model: NetworkArrays, time: float) -> Any:
    """The row of those who arrived at this time. In discrete time, a period's events all occur at its end."""
    period, horizon = int(np.floor(time)) - model.is_discrete, len(model.servers)
    return np.uint64(period % horizon if period < 0 else min(period, horizon))


@inline
def _end_wait(model: NetworkArrays, state: States, ledger: Ledger, customer: Any, kind: int) -> None:
    row = _row_of(model, customer.joined)
    wait = state.episode.now - customer.joined
    flows = ledger.classes[row, customer.customer_class]
    flows.waits += 1
    flows.waited += (wait > 0) | (kind == outcomes.ABANDONED)
    flows.total_wait += wait
    flows.abandoning += kind == outcomes.ABANDONED
    _count_for_targets(model.weights, state.ratios, row, customer.customer_class, kind, wait)


@inline
def _end_stay(model: NetworkArrays, episode: Any, ledger: Ledger, customer: Any) -> None:
    flows = ledger.classes[_row_of(model, customer.joined), customer.customer_class]
    flows.stays += 1
    flows.total_stay += episode.now - customer.joined


@inline
def _end_visit(episode: Any, ledger: Ledger, customer: Any, outcome: int) -> None:
    if len(ledger.visits):
        ledger.visits[customer.key].left = episode.now
        ledger.visits[customer.key].outcome = outcome


@inline
def _count_for_targets(weights: Any, ratios: Any, row: Any, k: Any, kind: int, wait: float) -> None:
    for target in range(weights.shape[2]):
        weight = weights[k, kind, target]
        ratios[row, target, 0] += weight.constant + weight.slope * wait + (wait > weight.within)
        ratios[row, target, 1] += weight.counted
