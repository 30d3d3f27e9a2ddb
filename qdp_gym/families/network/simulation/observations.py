"""The kernel that writes observations."""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.compilation.decorators import inplace_kernel
from qdp_gym.families.network.layout import NetworkLayout
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.simulation.containers import head_of
from qdp_gym.families.network.simulation.model import TIE
from qdp_gym.families.network.simulation.state import HELD, SERVING, States, state_of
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
def observe_each(states: States, plan: ObservationPlan, period: int, observations: Observations) -> None:
    """Fill a row of `observations` for each of the first episodes."""
    layout = plan.layout
    for i in range(len(observations)):
        state, row = state_of(states, i), observations[i]
        row[:] = 0
        row[0] = period
        for j in range(len(state.stations)):
            row[layout.count + j] = state.stations[j].count
        for placement in range(len(state.placements)):
            row[layout.in_service + placement] = state.placements[placement].serving
        for k in range(len(state.classes)):
            row[layout.waiting + k] = state.classes[k].waiting
            c = head_of(k, HELD)
            for _ in range(state.classes[k].held):
                c = state.customers[c].next
                row[plan.held_columns[k, state.customers[c].station]] += 1
        if len(row) == layout.times[0]:
            continue
        now = state.episode.period
        for slot in range(1, state.episode.events + 1):
            customer = state.customers[state.heap[slot].customer]
            if customer.status == SERVING:
                time = now - customer.since if plan.shows_elapsed else max(state.heap[slot].time - now - TIE, 0.0)
                first, end = layout.times[customer.placement], layout.times[customer.placement + 1]
                row[np.uint64(first + np.int64(min(time, end - first - 1)))] += 1
