"""The committed occupancy of a network, which is linear in its observations.

F[j, k] is the expected number at station j in k periods, among the customers present anywhere now, if nobody has to
wait or is lost. It is averaged over a few bands of lags at each station, as in `policy/second_order.py`.

The *periods left* of a service are the observations, this one included, at which it is under way. For a new service in
discrete time, that is its duration. In continuous time it is 0 for one that begins and ends within a period.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qdp_gym._support.arrays import Floats, Ints, lumped, tail_sums
from qdp_gym._support.memory import require_memory
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.services import ContinuousServices, DiscreteServices
from qdp_gym.policy.observations import Information
from qdp_gym.policy.second_order import band_shares, choose_lags

LONGEST_LAG = 256
_QUANTILES = 4096  # by which a distribution in continuous time is represented


class CommittedOccupancy:
    """Computes the committed occupancy from the observations of a network that show this `information`.

    The services that a customer has not yet begun have their class's distribution averaged over the periods.

    Attributes:
        lags: For each station, the edges of its bands.
        stations: [band]: the station of each band. The bands of one station are together, with the nearest first.
        by_periods_left: [placement, periods left, band]: what a customer in service adds. The last number of periods
            stands for all greater ones.
        unstarted: [class, band]: what a customer adds who waits, or is held to become that class.
    """

    def __init__(self, problem: NetworkProblem, information: Information, lags: list[Ints] | None = None) -> None:
        self._problem = problem
        self._information = information
        self._layout = problem._layout(information)
        reach = LONGEST_LAG if problem.cycles > 1 else min(problem.horizon, LONGEST_LAG)
        self._require_memory(reach if lags is None else max(each[-1] for each in lags))
        self._pmfs = [periods_left_pmfs(services) for services in problem._services]
        self.lags = lags or self._chosen_lags(reach)
        self.stations = np.repeat(np.arange(len(self.lags)), [len(each) - 1 for each in self.lags])
        self._top = max(each[-1] for each in self.lags) + 2  # one more than matters now, so that a period may pass
        self.by_periods_left, self.unstarted = self._contributions()
        self._varies = information == "elapsed" and any(len(pmfs) > 1 for pmfs in self._pmfs)
        self._matrices: dict[int, Floats] = {}

    def __call__(self, observations: Floats) -> Floats:
        """Return [N, band], for valid observations [N, width]."""
        if not self._varies:
            return np.asarray(observations @ self.matrix(0))
        committed = np.empty((len(observations), len(self.stations)))
        for period in np.unique(observations[:, 0]):
            among = observations[:, 0] == period
            committed[among] = observations[among] @ self.matrix(int(period))
        return committed

    def matrix(self, period: int) -> Floats:
        """[entry of an observation, band]: what each customer who is counted in an entry adds."""
        period *= self._varies
        if period not in self._matrices:
            layout, topology = self._layout, self._problem._topology
            matrix = np.zeros((layout.width, len(self.stations)))
            matrix[layout.waiting : layout.in_service] = self.unstarted
            matrix[layout.held : layout.times[0]] = self.unstarted[[k for k, _ in topology.hold_links]]
            for placement, (k, _) in enumerate(topology.placements):
                first = layout.in_service + placement if self._information == "count" else layout.times[placement]
                pmfs = self.periods_left(k, period)
                matrix[first : first + len(pmfs)] = pmfs @ self.by_periods_left[placement]
            self._matrices[period] = matrix
        return self._matrices[period]

    def new_periods_left(self, k: int, period: int) -> Floats:
        """The pmf of the periods left, at the next observation, of a service of class `k` that starts in `period`."""
        return lumped(self._pmfs[k][self._problem._services[k].rows[period]], self._top)

    def periods_left(self, k: int, period: int) -> Floats:
        """[entry of its histogram, periods left]: the pmfs for a service of class `k` that is under way.

        If only counts are seen, there is one entry, which has the equilibrium distribution.
        """
        services, top = self._problem._services[k], self._top
        entries = np.arange(services.bins)
        if self._information == "remaining":
            return np.asarray(np.eye(top + 1)[np.minimum(entries + 1, top)])
        if self._information == "count":
            weights = lumped(tail_sums(self._mean_pmf(k)), top)[None]
        else:
            pmfs = np.pad(self._pmfs[k], ((0, 0), (0, top)))
            rows = services.rows[(period - 1 - entries) % len(services.rows)]
            weights = sliding_window_view(pmfs, top + 1, axis=1)[rows, entries]
            weights[:, top] = tail_sums(pmfs)[rows, entries + top]
        weights[:, 0] = 0
        weights[~weights.any(axis=1), 1] = 1  # nobody can be that old
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _mean_pmf(self, k: int) -> Floats:
        pmfs, rows = self._pmfs[k], self._problem._services[k].rows
        return np.asarray(np.bincount(rows, minlength=len(pmfs)) @ pmfs / len(rows))

    def _paths(self, reach: int) -> Floats:
        """[class, station, k = 0..reach]: the probability that a customer who starts now is at a station in k periods.

        This is a renewal equation: they are either still in that service, or on the path of their next class.
        """
        topology = self._problem._topology
        pmfs = np.array([lumped(self._mean_pmf(k), reach + 1) for k in range(len(topology.home))])
        paths = np.zeros((len(pmfs), len(self._problem.stations), reach + 1))
        paths[np.arange(len(pmfs)), topology.home] = tail_sums(pmfs)[:, 1:]
        within_a_period = np.linalg.inv(np.eye(len(pmfs)) - pmfs[:, :1] * topology.routing)
        onward = np.zeros_like(paths)
        for k in range(reach + 1):
            moved_on = np.einsum("cn,cjn->cj", pmfs[:, k:0:-1], onward[..., :k])
            paths[..., k] = within_a_period @ (paths[..., k] + moved_on)
            onward[..., k] = topology.routing @ paths[..., k]
        return paths

    def _chosen_lags(self, reach: int) -> list[Ints]:
        """Bands that suit each station's committed occupancy in the steady state, if every overflow is open."""
        topology = self._problem._topology
        arrivals = self._problem._arrivals.mean(axis=0)
        present = np.tensordot(arrivals, self._paths(reach), 1)
        for route in topology.routes:
            survival = tail_sums(lumped(self._mean_pmf(route.customer_class), reach + 1))[1:]
            present[route.station] += arrivals @ topology.visits[:, route.customer_class] * survival
        return [choose_lags(each[1:]) for each in tail_sums(present)]

    def _contributions(self) -> tuple[Floats, Floats]:
        topology, top = self._problem._topology, self._top
        averaging = np.zeros((len(self.lags), top + 1, len(self.stations)))  # [station, lag, band]
        for station, lags in enumerate(self.lags):
            averaging[station][:, self.stations == station] = np.diff(band_shares(lags, top + 1), axis=0, prepend=0)
        paths = self._paths(top)
        onward = np.tensordot(topology.routing, paths, 1)
        later = np.stack([np.tensordot(onward[..., : top + 1 - n], averaging[:, n:], 2) for n in range(top + 1)], 1)
        here = averaging.cumsum(axis=1) - averaging
        return np.array([here[j] + later[k] for k, j in topology.placements]), np.tensordot(paths, averaging, 2)

    def _require_memory(self, reach: int) -> None:
        problem = self._problem
        matrices = problem.horizon if self._information == "elapsed" else 1
        per_band = (reach + 3) * 4 * (len(problem._topology.placements) + len(problem.stations))
        per_band += matrices * self._layout.width
        numbers = 6 * len(problem.stations) * per_band + 3 * (reach + 3) * self._layout.width
        require_memory(8 * numbers, "the committed occupancy")


def periods_left_pmfs(services: DiscreteServices | ContinuousServices) -> Floats:
    """[row, periods left] for a new service. In continuous time, it starts at a uniform time within its period."""
    if isinstance(services, DiscreteServices):
        return np.pad(services.pmfs, ((0, 0), (1, 0)))
    pmfs = np.zeros((len(services.distributions), services.bins + LONGEST_LAG + 2))
    for pmf, distribution in zip(pmfs, services.distributions, strict=True):
        lengths = distribution.passed_with((np.arange(_QUANTILES) + 0.5) / _QUANTILES, services.clock)
        fractions, whole = np.modf(np.minimum(lengths, len(pmf) - 2))
        np.add.at(pmf, whole.astype(np.int64), (1 - fractions) / _QUANTILES)
        np.add.at(pmf, whole.astype(np.int64) + 1, fractions / _QUANTILES)
    return pmfs
