"""The kernels that begin episodes and play their periods.

One event loop serves both kinds of time. In continuous time, the clock moves from event to event. In discrete time it
moves straight to the end of the period, so that all the period's events are simultaneous.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel, subroutine
from qdp_gym.families.network.simulation import containers as box
from qdp_gym.families.network.simulation import moves, recording
from qdp_gym.families.network.simulation.allocation import allocate_room
from qdp_gym.families.network.simulation.customers import begin_arrivals, demand_level
from qdp_gym.families.network.simulation.model import NO_LIMIT, TIE, NetworkArrays
from qdp_gym.families.network.simulation.observations import ObservationPlan, observe
from qdp_gym.families.network.simulation.state import (
    LISTS,
    NOBODY,
    SEEKING,
    SERVING,
    Ledger,
    States,
    state_of,
)
from qdp_gym.simulation.draws import BITS, Keys, salt, stream, uniform
from qdp_gym.simulation.sampler import REVENUE, REWARD, Observations

_ORDER = stream("network order")
_ACTIONS = stream("network actions")


class Outputs(NamedTuple):
    """What the kernels write of the latest period. There may be no rows of `observations`."""

    money: Floats  # [MONEY, episode]
    flows: Ints  # [FLOWS, episode]
    plan: ObservationPlan
    observations: Observations  # [episode, width]: zeros, to be filled in but for the period


class PolicyTable(NamedTuple):
    """A policy for the kernels. Without any rows, the actions are those that the states already have.

    Attributes:
        cdf: [period, control, count, action]: cumulative probabilities. A larger count uses the last row.
        stations: [control]: the station whose count each control sees.
    """

    cdf: Floats
    stations: Ints


NO_POLICY = PolicyTable(np.zeros((0, 0, 0, 0)), np.zeros(0, dtype=np.int64))


def policy_table(probabilities: Floats, stations: Ints) -> PolicyTable:
    """Build the table of `probabilities` [period, control, count, action], which are 0 beyond the end of a menu."""
    cdf = np.cumsum(probabilities, axis=-1, dtype=np.float64)
    return PolicyTable(np.ascontiguousarray(cdf / cdf[..., -1:]), np.array(stations, dtype=np.int64))


@inplace_kernel
def reset_each(states: States, keys: Keys, members: NDArray[np.uint32], first_period: int) -> None:
    """Empty the network of every episode, and set its clock."""
    for i in range(len(keys)):
        state = state_of(states, i)
        episode = state.episode
        episode.key = keys[i]
        episode.period = first_period
        episode.touched = episode.seeking = episode.held = episode.free = episode.sequence = 0
        episode.unused = LISTS * len(state.classes)
        episode.is_exhausted = False
        box.clear_events(state)
        for station in state.stations:
            station.count = station.busy = station.held_for = 0
        for placement in state.placements:
            placement.serving = placement.held = 0
        for k in range(len(state.classes)):
            state.classes[k].waiting = state.classes[k].held = 0
            state.order[k] = members[k]
        for head in range(episode.unused):
            state.customers[head].next = state.customers[head].previous = head


@inplace_kernel
def advance_each(
    model: NetworkArrays,
    states: States,
    ledger: Ledger,
    outputs: Outputs,
    policy: PolicyTable,
    periods: int,
    drain: bool,
) -> bool:
    """Play so many `periods` of every episode. Returns False if one had more customers than it has records.

    With `drain`, play instead what follows the last period, until nothing more happens. Nobody then arrives, each
    station keeps the last servers that it had, and only the overflows that have no quota stay open.
    """
    fits = True
    for i in range(len(states.episode)):
        state = state_of(states, i)
        for _ in range(periods):
            if drain:
                _begin_draining(model, state, ledger)
            else:
                _begin_period(model, state, ledger, policy)
            _play_events(model, state, ledger, np.inf if drain else state.episode.period + 1.0)
            if not drain:
                _end_period(model, state, outputs, i)
        if len(outputs.observations):
            observe(state, outputs.plan, outputs.observations[i])
        fits &= not state.episode.is_exhausted
    return fits


@subroutine
def _begin_period(model: NetworkArrays, state: States, ledger: Ledger, policy: PolicyTable) -> None:
    episode = state.episode
    spare_row = len(ledger.classes) - 1
    episode.phase = episode.period % len(model.servers)
    episode.is_measured = 0 <= episode.period < spare_row
    episode.row = episode.phase if episode.is_measured else spare_row
    episode.revenue = episode.waiting = episode.blocking = episode.abandonment = episode.overflow = 0.0
    episode.admitted = episode.blocked = episode.departed = episode.declined = 0
    episode.abandoned = episode.overflowed = 0
    if len(policy.cdf):
        _choose_actions(policy, state)
    if episode.is_measured:
        recording.carried_over(state, ledger)
    episode.waiting_rate = 0.0  # added up afresh, so that rounding errors do not build up
    for k in range(len(state.classes)):
        episode.waiting_rate += model.classes[k].waiting_cost * (state.classes[k].waiting + state.classes[k].held)
    episode.now = episode.period
    episode.left = 1.0
    if model.is_discrete:
        episode.waiting = episode.waiting_rate
        episode.now += 1
        _shuffle_equal_priorities(model, state)
    for j in model.downstream_first:
        _open_station(model, state, j, model.servers[episode.phase, j])
    for position in range(len(model.routes)):
        route = model.routes[position]
        option = model.options[route.first_option + (state.actions[route.control] if route.control >= 0 else 0)]
        state.placements[len(model.classes) + position].quota = option.quota
    level = demand_level(model, episode.key, episode.period)
    for k in range(len(model.classes)):
        constants, source = model.classes[k], state.classes[k]
        if constants.has_arrivals or len(ledger.visits):
            action = state.actions[constants.control] if constants.control >= 0 else 0
            option = model.options[constants.first_option + action]
            source.quota, source.reserve, source.payment = option.quota, option.reserve, option.payment
            mean = level * option.response * model.arrivals[episode.phase, k]
            begin_arrivals(model.lengths, ledger.visits, episode, source, k, mean)
            if not model.is_discrete:
                _schedule_arrival(state, k)


@inline
def _schedule_arrival(state: States, k: Any) -> None:
    if state.classes[k].time < state.episode.period + 1 - TIE:
        box.schedule(state, k, state.classes[k].time, SEEKING)


@subroutine
def _begin_draining(model: NetworkArrays, state: States, ledger: Ledger) -> None:
    episode = state.episode
    episode.row = len(ledger.classes) - 1
    episode.now = episode.period + model.is_discrete
    for j in range(len(state.stations)):
        phase = episode.phase
        while not model.servers[phase, j]:
            phase = (phase + len(model.servers) - 1) % len(model.servers)
        _open_station(model, state, j, model.servers[phase, j])
    for position in range(len(model.routes)):
        state.placements[len(model.classes) + position].quota = 0 if model.routes[position].control >= 0 else NO_LIMIT


@subroutine
def _play_events(model: NetworkArrays, state: States, ledger: Ledger, end: float) -> None:
    episode = state.episode
    while True:
        while episode.next_time <= episode.now + TIE:
            _play_next_event(model, state, ledger)
        if model.is_discrete and end < np.inf:
            _bring_all_arrivals(model, state, ledger)
        if episode.touched and allocate_room(model, state, ledger) and episode.held and not model.is_discrete:
            for j in model.downstream_first:
                moves.touch(state, j)
            continue  # the overflow may have left a place for a held customer
        time = episode.next_time
        if time >= end - TIE:
            return
        moment = np.ceil(time) if model.is_discrete else time
        episode.waiting += episode.waiting_rate * (moment - episode.now)
        episode.now = moment
        episode.left = episode.period + 1 - moment


@subroutine
def _play_next_event(model: NetworkArrays, state: States, ledger: Ledger) -> None:
    subject = state.episode.next_subject
    status = state.events[subject].status
    box.cancel(state, subject)
    is_alone = (state.episode.next_time > state.episode.now + TIE) & (state.episode.touched == 0)
    if status == SERVING:
        c = moves.end_service(model, state, ledger, subject, is_alone)
    elif status == SEEKING:
        c = moves.arrive(model, state, ledger, subject)
        _schedule_arrival(state, subject)
    else:
        moves.abandon(model, state, ledger, subject)
        c = NOBODY
    if c:
        customer = state.customers[c]
        k = np.uint32(customer.customer_class)
        if moves.is_uncontested(model, state, k, customer.is_transfer, is_alone):
            moves.take_place(model, state, ledger, c, k)
        else:
            moves.seek_place(model, state, c)


@subroutine
def _bring_all_arrivals(model: NetworkArrays, state: States, ledger: Ledger) -> None:
    for k in range(len(model.classes)):
        while model.classes[k].has_arrivals and state.classes[k].time < state.episode.now:
            c = moves.arrive(model, state, ledger, k)
            if c:
                moves.seek_place(model, state, c)


@subroutine
def _end_period(model: NetworkArrays, state: States, outputs: Outputs, i: int) -> None:
    episode = state.episode
    episode.period += 1
    episode.waiting += episode.waiting_rate * (episode.period - episode.now)
    episode.now = episode.period
    episode.terminal = 0.0
    if episode.period == len(model.servers) and not model.repeats:
        for station in state.stations:
            episode.terminal += model.terminal_cost * station.count
    costs = episode.waiting, episode.blocking, episode.abandonment, episode.overflow, episode.terminal
    outputs.money[REVENUE, i] = episode.revenue
    outputs.money[REWARD, i] = episode.revenue - sum(costs)
    flows = episode.admitted, episode.blocked, episode.departed, episode.declined, episode.abandoned, episode.overflowed
    for flow in range(len(flows)):
        outputs.flows[flow, i] = flows[flow]
    if episode.is_measured:
        state.earned[0] += episode.revenue
        for cost in range(len(costs)):
            state.earned[1 + cost] += costs[cost]
    if 0 <= episode.period < len(state.counts):
        record_counts(model, state, state.counts[episode.period])


@inline
def record_counts(model: NetworkArrays, state: States, counts: Ints) -> None:
    """Fill `counts` with the number present at each station, and then in each class."""
    stations, classes = len(state.stations), len(state.classes)
    for j in range(stations):
        counts[j] = state.stations[j].count
    for k in range(classes):
        counts[stations + k] = state.classes[k].waiting
    for position in range(len(state.placements)):
        k = position if position < classes else model.routes[position - classes].customer_class
        counts[stations + k] += state.placements[position].serving + state.placements[position].held


@subroutine
def _open_station(model: NetworkArrays, state: States, j: int, servers: int) -> None:
    state.stations[j].servers = servers
    state.stations[j].places = servers + model.stations[j].buffer
    moves.touch(state, j)


@subroutine
def _choose_actions(policy: PolicyTable, state: States) -> None:
    episode = state.episode
    for control in range(len(state.actions)):
        count = min(state.stations[policy.stations[control]].count, policy.cdf.shape[2] - 1)
        drawn = uniform(episode.key, salt(_ACTIONS, episode.period, control)) / 2.0**BITS
        action = 0
        while drawn >= policy.cdf[episode.phase, control, count, action]:
            action += 1
        state.actions[control] = action


@subroutine
def _shuffle_equal_priorities(model: NetworkArrays, state: States) -> None:
    """Fill `order` by an inside-out Fisher-Yates shuffle of each run of classes with one station and priority."""
    first = 0
    for member in range(len(model.members)):
        k, leader = model.members[member], model.classes[model.members[first]]
        other = member
        if model.classes[k].station != leader.station or model.classes[k].priority != leader.priority:
            first = member
        elif member > first:
            drawn = uniform(state.episode.key, salt(_ORDER, state.episode.period, member))
            other = first + int(drawn) % (member - first + 1)
        state.order[member] = state.order[other]
        state.order[other] = k
