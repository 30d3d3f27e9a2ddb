"""Quasi-random outcomes of one period, over which a lookahead policy averages.

Each random number's distribution is cut into as many strata of equal probability as there are scenarios. A scenario has
the mean of one stratum, which may be a fraction, so that the mean over the scenarios is exact. A scrambled Sobol
sequence decides which strata go together. All actions meet the same scenarios, as common random numbers.
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, pdtr
from scipy.stats import qmc

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import kernel
from qdp_gym._support.memory import require_memory
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.departures import fill_departures

Singles = NDArray[np.float32]

_FEWEST_SCENARIOS, _MOST_SCENARIOS = 32, 128
_SCENARIOS_TIMES_SERVERS = 1536  # with few servers a decision turns on rare coincidences, which need more scenarios


class Scenarios(Protocol):
    """The randomness of one period, as numbers of customers [scenario, state]. One column may stand for all states."""

    @property
    def size(self) -> int:
        """The number of scenarios, which is even."""

    def ending(self, observations: Floats, hazards: Floats, times: Ints) -> Singles:
        """The services that end in each placement, given the histograms at `times` and their `hazards`."""

    def arriving(self, k: int, prices: Ints | None) -> Singles:
        """The outside arrivals of a class, given each state's position in its menu of `prices` if it has one."""

    def moving(self, transfer: int, customers: Singles) -> Singles:
        """Those who make this one of the `transfer_chances`, of so many `customers` who have made no earlier one."""


def combined(weights: Singles, numbers: Singles) -> Singles:
    """Multiply `weights` [..., row] by `numbers` [row, scenario, state], without the overhead of `np.tensordot`."""
    rows, scenarios, states = numbers.shape
    return (weights @ numbers.reshape(rows, scenarios * states)).reshape(*weights.shape[:-1], scenarios, states)


def transfer_chances(problem: NetworkProblem) -> list[tuple[int, int, float]]:
    """Each move (placement, next class, probability), for a customer who has made none of those listed before it."""
    routing = problem._topology.routing[[k for k, _ in problem._topology.placements]]
    return [
        (placement, k, routing[placement, k] / max(1 - routing[placement, :k].sum(), routing[placement, k]))
        for placement, k in np.argwhere(routing).tolist()
    ]


class _StratifiedScenarios(NamedTuple):
    """`Scenarios` that are the same for every state."""

    size: int
    arrivals: list[Singles]  # [scenario, price] for each class
    transfers: list[Singles]  # [scenario, customers] for each transfer
    ending_strata: Ints  # [placement, scenario]

    def ending(self, observations: Floats, hazards: Floats, times: Ints) -> Singles:
        return _ending(observations.astype(np.int64), hazards, times, self.ending_strata)

    def arriving(self, k: int, prices: Ints | None) -> Singles:
        return self.arrivals[k] if prices is None else self.arrivals[k].take(prices, axis=1)

    def moving(self, transfer: int, customers: Singles) -> Singles:
        numbers, whole = self.transfers[transfer], customers.astype(np.intp)
        cells = whole + numbers.shape[1] * np.arange(len(customers))[:, None]
        fewer, more = numbers.take(cells), numbers.take(cells + 1)
        return np.asarray(fewer + (customers - whole.astype(np.float32)) * (more - fewer))


class ScenarioSource:
    """Draws the scenarios of a network. No policy observes the level of demand, so arrivals are mixed over levels."""

    def __init__(self, problem: NetworkProblem) -> None:
        self._problem = problem
        wanted = _SCENARIOS_TIMES_SERVERS / sum(station.most_servers for station in problem.stations)
        self.size = 2 ** int(np.log2(np.clip(wanted, _FEWEST_SCENARIOS, _MOST_SCENARIOS)))
        self._drawn: dict[tuple[int, int], Scenarios] = {}

    def draw(self, period: int, seed: int) -> Scenarios:
        """The scenarios of a period, which are the same whenever the seed is."""
        if (period, seed) not in self._drawn:
            classes, placements = len(self._problem.classes), len(self._problem._topology.placements)
            sobol = qmc.Sobol(classes + len(self._transfers) + placements, seed=np.random.default_rng([seed, period]))
            strata = sobol.random(self.size).T.argsort().argsort()
            of_arrivals, of_transfers, of_endings = np.split(strata, [classes, -placements])
            self._drawn[period, seed] = _StratifiedScenarios(
                self.size,
                [self._arrivals(period, k)[own] for k, own in enumerate(of_arrivals)],
                [numbers[own] for numbers, own in zip(self._transfers, of_transfers, strict=True)],
                np.ascontiguousarray(of_endings),
            )
        return self._drawn[period, seed]

    def _arrivals(self, period: int, k: int) -> Singles:
        levels, weights = self._problem.demand_levels
        means = self._problem._arrivals[period, k] * np.outer(self._problem.classes[k].response or [1.0], levels)
        numbers = np.arange(means.max() + 8 * means.max() ** 0.5 + 10)
        return _stratum_means(weights @ pdtr(numbers, means[..., None]), self.size)

    @cached_property
    def _transfers(self) -> list[Singles]:
        tables = []
        for placement, _, chance in transfer_chances(self._problem):
            station = self._problem.stations[self._problem._topology.placements[placement][1]]
            require_memory(24 * station.most_servers**2, "a lookahead policy")
            numbers = np.arange(station.most_servers + 2)
            cdfs = bdtr(np.minimum(numbers, numbers[:, None]), numbers[:, None], chance)
            tables.append(_stratum_means(cdfs, self.size))
        return tables


def _stratum_means(cdfs: Floats, strata: int) -> Singles:
    """[stratum, row]: the mean within each stratum, for distribution functions [row, number] on the whole numbers."""
    return np.array([np.clip(top - strata * cdfs, 0, 1).sum(axis=1) for top in range(1, strata + 1)], np.float32)


@kernel
def _ending(rows: Ints, hazards: Floats, times: Ints, strata: Ints) -> Singles:
    """`_stratum_means` of the Poisson binomial distribution of each state's placements."""
    placements, scenarios = strata.shape
    ending = np.empty((placements, scenarios, len(rows)), dtype=np.float32)
    pmf = np.empty(rows[:, 1 : times[0]].max() + 2)
    means = np.empty(scenarios)
    for placement in range(placements):
        first, end = times[placement], times[placement + 1]
        for i in range(len(rows)):
            low, high = fill_departures(rows[i, first:end], hazards[first:end], pmf)
            means[:] = low
            below = 0.0
            for number in range(low, high - 1):
                below += scenarios * pmf[number]
                for stratum in range(scenarios):
                    means[stratum] += min(max(stratum + 1 - below, 0.0), 1.0)
            for scenario in range(scenarios):
                ending[placement, scenario, i] = means[strata[placement, scenario]]
    return ending
