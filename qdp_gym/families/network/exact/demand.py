"""The probabilities and the rewards that a network's controls give to the edges of its graph."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from qdp_gym._support.arrays import Floats
from qdp_gym.exact.dynamics import joint_actions
from qdp_gym.families.network.exact.graph import TransitionGraph
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.numerics.poisson import at_least, mean_capped


class JointDemand:
    """What each joint action does to the outside arrivals, and to the rewards.

    Attributes:
        blocking: [class]: the cost of a loss.
        payments: [action, class]: the reward and the price of an admission.
        admissions: [flow, class]: whether the flow counts the class's admissions.
    """

    def __init__(self, problem: NetworkProblem, transitions: TransitionGraph) -> None:
        self._problem = problem
        self._flows = transitions.flows
        positions = joint_actions(problem)
        shape = len(positions), len(problem.classes)
        self._response, self._quotas = np.ones(shape), np.full(shape, np.inf)
        self.payments = np.zeros(shape) + [each.reward for each in problem.classes]
        for control, chosen in zip(problem._topology.controls, positions.T, strict=True):
            k = control.customer_class
            if control.kind == "prices":
                self.payments[:, k] += np.take(control.menu, chosen)
                self._response[:, k] = np.array(problem.classes[k].response)[chosen]
            elif control.kind == "quotas":
                self._quotas[:, k] = np.take(control.menu, chosen)
        self.blocking = np.array([each.costs.blocking for each in problem.classes])
        admitted = np.array([index if name == "admitted" else -1 for name, index in self._flows], dtype=np.int64)
        self.admissions = admitted[:, None] == np.arange(shape[1])
        conditions = np.array(transitions.conditions, dtype=np.int64).reshape(-1, 5).T
        controls, wanted, self._classes, self._arrivals, self._or_more = conditions
        self._allowed = np.pad(positions, [(0, 0), (0, 1)], constant_values=-1)[:, controls] == wanted

    @cached_property
    def rates(self) -> Floats:
        """[action, flow]: its reward. Everyone who seeks a place from outside is charged as lost, until admitted."""
        routes = self._problem._topology.routes
        costs = {"lost": self.blocking, "overflowed": np.array([route.cost for route in routes])}
        charges = np.array([costs[name][index] if name in costs else 0.0 for name, index in self._flows])
        return np.asarray((self.payments + self.blocking) @ self.admissions.T - charges)

    def at(self, period: int, level: float) -> tuple[Floats, Floats, Floats]:
        """Return the probabilities [action, condition], and the mean arrivals and seekers, both [action, class]."""
        means = level * self._problem._arrivals[period] * self._response
        mean, quota, count = means[:, self._classes], self._quotas[:, self._classes], self._arrivals
        exactly = np.exp(xlogy(count, mean) - mean - gammaln(count + 1))
        chances = np.where(self._or_more | (count == quota), at_least(mean, count), exactly) * (count <= quota)
        has_quota = np.isfinite(self._quotas)
        seeking = np.where(has_quota, mean_capped(means, np.where(has_quota, self._quotas, 0)), means)
        return np.ascontiguousarray(self._allowed * np.where(self._classes < 0, 1.0, chances)), means, seeking
