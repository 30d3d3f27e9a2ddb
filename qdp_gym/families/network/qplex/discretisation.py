"""A network's time in whole *steps*: its periods if time is discrete, and otherwise equal parts of them.

In continuous time, service times are rounded at random to whole steps in a way that keeps their mean, and patience is
made geometric. A step's arrivals come at its end. A period that spans very many services is shortened: its steps cover
enough of it to come near a steady state, and stand for the whole.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, lumped, tail_sums
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.services import ContinuousServices, DiscreteServices
from qdp_gym.numerics.poisson import at_least, mean_capped

_STEPS_PER_SERVICE = 4  # at the station whose services are shortest
_MOST_STEPS = 400  # in the horizon, unless that leaves a period fewer than the following
_MOST_STEPS_PER_PERIOD = 12
_MOST_LABELS = {"discrete": 512, "continuous": 128}  # of one class's services
_QUANTILES = 2048  # that stand for a continuous distribution
_RESCALINGS = 30
_LEAST_PATIENCE = 1e-3  # steps


class Durations(NamedTuple):
    """The services of one class, in steps.

    Attributes:
        pmfs: [row, steps - 1]. The last entry stands for all longer services too.
        rows: [period]: the row of the services that start then.
        onward: The probability that a service with the last label has the one before it a step later.
    """

    pmfs: Floats
    rows: Ints
    onward: float


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """The steps of a problem: there are `per_period` in each period, and each has this `length` in periods."""

    problem: NetworkProblem
    per_period: int
    length: float

    @classmethod
    def of(cls, problem: NetworkProblem) -> Self:
        """Choose steps that are short beside the services at each station, within a budget."""
        visits = mean_visits(problem)
        if problem.time == "discrete" or not visits.any():
            return cls(problem, 1, 1.0)
        home = problem._topology.home
        work = np.bincount(home, visits * [each.means.mean() for each in problem._services])
        served = np.bincount(home, visits)
        wanted = work[served > 0] / served[served > 0] / _STEPS_PER_SERVICE
        most = max(_MOST_STEPS // problem.horizon, _MOST_STEPS_PER_PERIOD)
        per_period = min(math.ceil(1 / wanted.min()), most)
        return cls(problem, per_period, min(1 / per_period, float(wanted.max())))

    @property
    def count(self) -> int:
        """The number of steps in the horizon."""
        return self.per_period * self.problem.horizon

    @property
    def weight(self) -> float:
        """The factor on a step's flows, which is above 1 if periods are shortened."""
        return 1 / (self.per_period * self.length)

    def by_step(self, by_period: Floats | Ints) -> Floats:
        """Repeat the rows of a table [period, ...] for each step."""
        return np.repeat(by_period, self.per_period, axis=0).astype(np.float64)

    def durations(self, customer_class: int, tail: float) -> Durations:
        """The services of a class. At most the share `tail` of them is given a geometric tail, if labels allow."""
        services = self.problem._services[customer_class]
        labels = _MOST_LABELS[self.problem.time]
        if self.problem.cycles == 1:
            labels = min(labels, self.count + 1)  # services that outlast the horizon are all alike
        pmfs = services.pmfs if isinstance(services, DiscreteServices) else self._rounded(services, labels)
        means = np.zeros(len(pmfs))
        means[services.rows] = np.maximum(services.means / self.length, 1)
        survival = tail_sums(pmfs)
        labels = min(labels, max(int((survival.max(axis=0) > tail).sum()), 2))
        pmfs = lumped(pmfs, labels - 1)
        # The excess over the last label is geometric, with the mean that keeps that of the whole.
        weights = np.bincount(services.rows, minlength=len(pmfs))
        excess = max(float(weights @ (means - pmfs @ np.arange(1, labels + 1))), 0.0)
        longest = weights @ pmfs[:, -1]
        return Durations(pmfs, services.rows, float(longest / (longest + excess)) if longest else 1.0)

    def _rounded(self, services: ContinuousServices, labels: int) -> Floats:
        pmfs = np.zeros((len(services.distributions), labels + 1))
        for pmf, duration in zip(pmfs, services.distributions, strict=True):
            lengths = duration.passed_with((np.arange(_QUANTILES) + 0.5) / _QUANTILES, services.clock) / self.length
            mean = duration.mean(services.clock) / self.length
            for _ in range(_RESCALINGS):  # no service is shorter than a step, and the others make up for that
                lengths *= mean / np.maximum(lengths, 1).mean()
            whole, fraction = np.divmod(np.clip(lengths, 1, labels) - 1, 1)
            np.add.at(pmf, whole.astype(np.int64), (1 - fraction) / _QUANTILES)
            np.add.at(pmf, whole.astype(np.int64) + 1, fraction / _QUANTILES)
        return pmfs

    @property
    def impatience(self) -> Floats:
        """[class]: the odds that a waiting customer abandons in a step."""
        clock = self.problem.clock
        means = [
            (1 - each.patience.at_once) * each.patience.mean(clock) if each.patience and clock else math.inf
            for each in self.problem.classes
        ]
        return np.asarray(1 / np.maximum(np.array(means) / self.length, _LEAST_PATIENCE))

    def arrivals(self, customer_class: int, level: float) -> Floats:
        """[step, action]: the mean outside arrivals of a class, under each action of its control if it has one."""
        each = self.problem.classes[customer_class]
        response = each.response or [1.0] * len(each.quotas or each.reserves or [0])
        return np.outer(self.by_step(self.problem._arrivals[:, customer_class]) * level * self.length, response)

    def seekers(self, customer_class: int, level: float, most: int) -> tuple[Floats, Floats]:
        """The pmfs [step, action, 0..most] and the means [step, action] of the outside arrivals who seek a place.

        A quota counts over the period, so it lets in only what the earlier steps' arrivals have left of it.
        """
        means = self.arrivals(customer_class, level)
        tails = at_least(means[..., None], np.arange(most + 1))
        if quotas := self.problem.classes[customer_class].quotas:
            middles = (np.arange(self.count) % self.per_period + 0.5) / self.per_period
            earlier = means * np.maximum(middles / self.length - 0.5, 0)[:, None]
            tails[..., 1:] *= 1 - at_least(earlier[..., None], np.subtract.outer(quotas, np.arange(most)))
            means = mean_capped(earlier + means, np.array(quotas)) - mean_capped(earlier, np.array(quotas))
        return np.maximum(-np.diff(tails, append=0), 0), means


def mean_visits(problem: NetworkProblem) -> Floats:
    """[class]: the mean visits in a period, if every arrival were admitted."""
    return np.asarray(problem._most_arrivals.mean(axis=0) @ problem._topology.visits)


def poisson_bound(mean: float) -> int:
    """A number that a Poisson variable with this mean exceeds with a probability below 1e-15."""
    return math.ceil(mean + 8 * math.sqrt(mean) + 12)
