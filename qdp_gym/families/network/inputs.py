"""The features of a network's observations that learners are given."""

import numpy as np

from qdp_gym.families.network.committed import CommittedOccupancy
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.inputs import LinearInputs
from qdp_gym.policy.observations import Information


def network_inputs(
    problem: NetworkProblem, information: Information, time_bumps: int, count_bumps: int
) -> LinearInputs:
    """The network's `inputs` engine.

    The features are the counts, the committed occupancy, and the number that will still be at each station after one
    period, where remaining times show that. Each is divided by the most that it can usefully be.
    """
    layout, topology = problem._layout(information), problem._topology
    # A buffer can be as good as endless, so the scale of a queue is that of its servers.
    places = np.array([min(each.capacity, 4 * each.most_servers + 100) for each in problem.stations])
    highest = np.clip(problem._observation_high(information), 1, places.max())
    counts = np.eye(layout.width, layout.times[0])[:, 1:] / highest[1 : layout.times[0]]
    committed = CommittedOccupancy(problem, information)
    columns = [counts, committed.matrix(0) / (2 * places[committed.stations])]
    if information == "remaining":
        staying = np.eye(layout.width, len(places), -layout.count)
        staying[layout.times[:-1], [j for _, j in topology.placements]] = -1
        columns.append(staying / places)
    return LinearInputs(problem.horizon, np.hstack(columns), places.tolist(), time_bumps, count_bumps)
