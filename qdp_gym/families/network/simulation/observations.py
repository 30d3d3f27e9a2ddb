"""The kernels that write observations."""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel
from qdp_gym.families.network.layout import NetworkLayout
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation import containers as box
from qdp_gym.families.network.simulation.model import TIE
from qdp_gym.families.network.simulation.state import HELD, LISTS, SERVING, States, state_of
from qdp_gym.simulation.sampler import Observations


class ObservationPlan(NamedTuple):
    """What to show, and where. `held_columns` [class, station] has the column of each of the `hold_links`."""

    layout: NetworkLayout
    held_columns: Ints
    shows_elapsed: bool


def observation_plan(problem: NetworkProblem, information: str) -> ObservationPlan:
    """Plan the observations that show this `information`."""
    layout = problem._layout(information)
    columns = np.zeros((len(problem.classes), len(problem.stations)), dtype=np.int64)
    for column, link in enumerate(problem._topology.hold_links, layout.held):
        columns[link] = column
    return ObservationPlan(layout, columns, information == "elapsed")


@inplace_kernel
def observe_each(states: States, plan: ObservationPlan, observations: Observations) -> None:
    """Observe as many episodes as there are rows."""
    for i in range(len(observations)):
        observe(state_of(states, i), plan, observations[i])


@inline
def observe(state: States, plan: ObservationPlan, row: Observations) -> None:
    """Fill a `row` of zeros with all of an observation but its period."""
    layout = plan.layout
    for j in range(len(state.stations)):
        row[layout.count + j] = state.stations[j].count
    for placement in range(len(state.placements)):
        row[layout.in_service + placement] = state.placements[placement].serving
    for k in range(len(state.classes)):
        row[layout.waiting + k] = state.classes[k].waiting
        c = box.head_of(k, HELD)
        for _ in range(state.classes[k].held):
            c = state.customers[c].next
            row[plan.held_columns[k, state.customers[c].station]] += 1
    if len(row) > layout.times[0]:
        _count_service_times(state, plan, row)


@inline
def _count_service_times(state: States, plan: ObservationPlan, row: Observations) -> None:
    """Fill the histograms. A record that is not in service adds 0 to some bin, so that the loop needs no branch."""
    episode, times = state.episode, plan.layout.times
    for c in range(np.uint64(LISTS * len(state.classes)), np.uint64(episode.unused)):
        pending = state.events[c]
        time = episode.period - state.customers[c].since if plan.shows_elapsed else pending.time - episode.period - TIE
        placement = pending.placement
        first, last = times[placement], times[np.uint64(placement + 1)] - 1
        row[np.uint64(first + np.int64(min(max(time, 0.0), last - first)))] += pending.status == SERVING
