"""The features of a network's state, which are sums over its customers, and how they change in one period.

They are the constant 1, each station's count, the committed occupancy, and then the numbers waiting by class, in
service by placement and held by link. A value function is a quadratic form in them.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.families.network.committed import CommittedOccupancy
from qdp_gym.families.network.measures import classes_of
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.observations import Information
from qdp_gym.problem.constraints import Part

_MOST_FOR_ALL_PRODUCTS = 24  # with more features than this, a value function has only some of their products


class Changes(NamedTuple):
    """What each customer adds to the features one period on.

    Attributes:
        hazards: [entry of an observation]: the probability that a service which is counted there ends.
        staying: [entry, feature]: the mean for such a service, which is 0 if it ends.
        surviving: [placement, feature]: the mean for a typical service that might have ended, but did not.
        started: [placement, feature]: the mean for a new service.
        covariances: [placement, feature, feature]: of a new service, whose length is seen with remaining times.
    """

    hazards: Floats
    staying: Floats
    surviving: Floats
    started: Floats
    covariances: Floats


class NetworkFeatures:
    """The features of observations that show this `information`, with these `lags` or else suitable ones.

    Attributes:
        size: The number of features.
        bands: The positions of the committed occupancy among them.
        waiting: [class, feature]: what a waiting customer adds.
        held: [hold link, feature]: what a held customer adds.
        counted: [service level, feature]: 1 for the features whose sum is the count that it constrains.
    """

    def __init__(self, problem: NetworkProblem, information: Information, lags: list[Ints] | None = None) -> None:
        self._problem = problem
        self._information = information
        self._layout = layout = problem._layout(information)
        self._committed = committed = CommittedOccupancy(problem, information, lags)
        self.lags = committed.lags
        topology = problem._topology
        self.bands = slice(layout.waiting, layout.waiting + len(committed.stations))
        self.size = int(layout.times[0]) + len(committed.stations)

        def present(first_entry: int, stations: list[int], bands: Floats) -> Floats:
            """The features of customers who are counted in successive entries of an observation."""
            counted = np.zeros((len(stations), layout.times[0]))
            counted[range(len(stations)), layout.count + np.array(stations, dtype=np.int64)] = 1
            counted[range(len(stations)), first_entry + np.arange(len(stations))] = 1
            return np.hstack([counted[:, : layout.waiting], bands, counted[:, layout.waiting :]])

        self.waiting = present(layout.waiting, topology.home.tolist(), committed.unstarted)
        becoming = committed.unstarted[[k for k, _ in topology.hold_links]]
        self.held = present(layout.held, [j for _, j in topology.hold_links], becoming)
        serving = present(layout.in_service, [j for _, j in topology.placements], committed.by_periods_left[:, 0])
        self._by_periods_left = serving[:, None].repeat(committed.by_periods_left.shape[1], axis=1)
        self._by_periods_left[:, 0] = 0
        self._by_periods_left[..., self.bands] = committed.by_periods_left
        counted = [self._counted(level._part) for level in problem.service_levels]
        self.counted = np.reshape(counted, (len(counted), self.size))

    def _counted(self, part: Part | None) -> Floats:
        """The features that count those present in a station, in a class or in all.

        An observation does not show the class that a held customer is leaving, so no class counts them.
        """
        problem, layout = self._problem, self._layout
        entries = np.zeros(layout.width)
        if part and part.kind == "class":
            (k,) = classes_of(problem, part)
            entries[layout.waiting + k] = 1
            entries[layout.in_service : layout.held] = [each == k for each, _ in problem._topology.placements]
        else:
            entries[layout.count : layout.waiting] = [not part or part.name == each.name for each in problem.stations]
        weights: Floats = self(entries[None])[0]
        weights[0] = weights[self.bands] = 0
        return weights

    @property
    def interactions(self) -> Bools:
        """[feature, feature]: the products that a value function has, which are all if they are few.

        Otherwise they are those within one station's occupancy.
        """
        products = np.full((self.size, self.size), self.size <= _MOST_FOR_ALL_PRODUCTS)
        stations = np.concatenate([np.arange(len(self.lags)), self._committed.stations])
        products[1 : self.bands.stop, 1 : self.bands.stop] |= stations[:, None] == stations
        products[0] = products[:, 0] = True
        return products

    def __call__(self, observations: Floats) -> Floats:
        """Return the features [N, feature] of valid observations."""
        counts, others = np.hsplit(observations[:, 1 : self._layout.times[0]], [len(self.lags)])
        return np.column_stack([np.ones(len(observations)), counts, self._committed(observations), others])

    def changes(self, period: int) -> Changes:
        """Tabulate the changes in one period."""
        layout, committed = self._layout, self._committed
        hazards = np.zeros(layout.width)
        staying = np.zeros((layout.width, self.size))
        surviving, started, covariances = [], [], []
        for placement, (k, _) in enumerate(self._problem._topology.placements):
            entries = slice(*layout.times[placement : placement + 2])
            features = self._by_periods_left[placement]
            left = committed.periods_left(k, period)
            hazards[entries] = left[:, 1]
            staying[entries] = left[:, 2:] @ features[1:-1]
            at_risk = np.cumprod([1, *(1 - left[:-1, 1])]) * left[:, 1]
            surviving.append(at_risk @ staying[entries] / (at_risk @ (1 - left[:, 1]) or 1))
            new = committed.new_periods_left(k, period)
            started.append(new @ features)
            deviations = (features - started[-1]) * (self._information == "remaining")
            covariances.append(deviations.T * new @ deviations)
        return Changes(hazards, staying, np.array(surviving), np.array(started), np.array(covariances))
