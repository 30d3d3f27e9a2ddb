"""The random draws around a period boundary of discrete-time episodes, from which a control variate is built."""

from typing import NamedTuple

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.network.simulation.customers import begin_arrivals, demand_level, next_arrival, next_visit
from qdp_gym.families.network.simulation.model import NetworkArrays
from qdp_gym.families.network.simulation.state import SERVING, Ledger, States, state_of


class Draws(NamedTuple):
    """The random numbers of some episodes.

    Attributes:
        means: [episode, class]: the mean outside arrivals in the coming period, under the actions that are chosen.
        arrivals: [episode, class]: those who will come.
        transfers: [episode, placement, class]: those whose services end in the coming period, by their next class.
        started: [episode, entry of an observation]: the remaining times of the services that began in the last one.
    """

    means: Floats
    arrivals: Ints
    transfers: Ints
    started: Floats


@inplace_kernel
def fill_draws(model: NetworkArrays, states: States, ledger: Ledger, times: Ints, draws: Draws) -> None:
    """Fill `draws`, which are zeros. The histograms of remaining times begin at `times`."""
    for i in range(len(states.episode)):
        state = state_of(states, i)
        episode = state.episode
        level = demand_level(model, episode.key, episode.period)
        for k in range(len(model.classes)):
            constants, source = model.classes[k], state.classes[k]
            if constants.has_arrivals:  # the period will begin these arrivals again
                action = state.actions[constants.control] if constants.control >= 0 else 0
                response = model.options[constants.first_option + action].response
                draws.means[i, k] = level * response * model.arrivals[episode.period % len(model.servers), k]
                begin_arrivals(model.lengths, ledger.visits, episode, source, k, draws.means[i, k])
                while source.time < episode.period + 1:
                    draws.arrivals[i, k] += 1
                    next_arrival(model.lengths, ledger.visits, source)
        for c in range(episode.unused):
            pending, customer = state.events[c], state.customers[c]
            if pending.status != SERVING:
                continue
            placement = customer.placement
            later = int(pending.time - episode.period)  # the periods left after the coming one
            if customer.since == episode.period:
                draws.started[i, times[placement] + later] += 1
            if later == 0:
                k, _ = next_visit(model.transfers, ledger.visits, customer, model.classes[customer.customer_class])
                if k >= 0:
                    draws.transfers[i, placement, k] += 1
