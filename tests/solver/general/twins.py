"""The queue as a general nonlinear MDP and as a general QPLEX model, from the formulas of Section 4.2 of the paper."""

from functools import cache
from math import comb, exp, factorial

import numpy as np

import qdp_gym as qdp
from qdp_gym.problem.start import remaining_pmfs


class Queue:
    """n servers, room for `top`, duration pmfs g[t], and the penalty C max(P(count > above) - probability, 0)^k."""

    def __init__(self, problem, penalty=0.0, exponent=1.0):
        self.problem, self.penalty, self.exponent = problem, penalty, exponent
        self.n, self.top = problem.servers, problem.capacity
        self.horizon, self.counts, self.actions = problem.policy_shape
        self.g = problem.tables.duration_pmf[problem.tables.duration_row]
        self.start = np.zeros((self.counts, self.g.shape[1]))
        in_service = remaining_pmfs(problem.start, self.n, self.g[0])
        self.start[problem.start.present] = in_service.mean(axis=0) if len(in_service) else self.g[0]
        self.routing, self.reward = cache(self.routing), cache(self.reward)

    def size(self, z):
        return min(z, self.n)

    def poisson_rate(self, t, a):
        """None where demand is not the paper's; its own tests then vouch for the problem's tables."""
        demand = self.problem.demand
        if self.problem.model == "pricing" and not demand.overdispersion and demand.response:
            return np.broadcast_to(demand.base, self.horizon)[t] * demand.response[a]
        return None

    def routing(self, t, z, d, a):
        room, tables = self.top - z + d, self.problem.tables
        if (rate := self.poisson_rate(t, a)) is None:
            arrivals = tables.arrival_pmf[tables.demand_row[t], a]
        else:
            arrivals = [exp(-rate) * rate**y / factorial(y) for y in range(room + 100)]
        return np.array([*[0.0] * (z - d), *arrivals[:room], sum(arrivals[room:])])

    def reward(self, t, z, d, a):
        if self.poisson_rate(t, a) is None:
            revenue = self.problem.tables.reward[self.problem.tables.demand_row[t], a, self.top - z + d]
        else:
            revenue = self.problem.action_values[a] * self.routing(t, z, d, a) @ (np.arange(self.counts) - z + d)
        return revenue - self.problem.costs.waiting * max(z - self.n, 0)

    def terminal_reward(self, z):
        return -self.problem.costs.terminal * z

    def fine(self, t, mu):
        if t == 0:
            return 0.0
        levels = zip(self.problem.thresholds[:, t - 1], self.problem.limits[:, t - 1], strict=True)
        return -self.penalty * sum(max(mu[above + 1 :].sum() - limit, 0) ** self.exponent for above, limit in levels)

    def as_qplex_model(self):
        return qdp.QplexModel(
            horizon=self.horizon,
            actions=self.actions,
            capacity=self.top,
            size=self.size,
            routing=self.routing,
            durations=self.g,
            reward=self.reward,
            terminal_reward=self.terminal_reward,
            start=self.start,
            distribution_reward=self.fine if self.penalty else None,
        )

    def as_nonlinear_mdp(self):
        """State (z, l) is number z * labels + l."""
        labels = self.g.shape[1]
        next_sizes = np.minimum(np.arange(self.counts), self.n)

        @cache
        def given_departures(t, z, d):
            """The chance of [a, z'] with a new customer chosen, and with an old one; and the reward [a]."""
            rho = np.array([self.routing(t, z, d, a) for a in range(self.actions)])
            old = np.where(next_sizes > 0, (self.size(z) - d) / np.maximum(next_sizes, 1), 0)
            return rho * (1 - old), rho * old, np.array([self.reward(t, z, d, a) for a in range(self.actions)])

        def outcomes(t, mu):
            for z, joint in enumerate(mu.reshape(-1, labels)):
                xi, x = joint / joint.sum() if joint.any() else self.g[t], self.size(z)
                stay = xi[1:].sum()
                aged = np.append(xi[1:], 0) / (stay or 1)
                for d in range(x + 1):
                    yield z, comb(x, d) * xi[0] ** d * stay ** (x - d), aged, *given_departures(t, z, d)

        def kernel(t, mu):
            p = np.zeros((self.counts, self.actions, self.counts, labels))
            for z, chance, aged, new, old, _ in outcomes(t, mu):
                p[z] += chance * (new[..., None] * self.g[t] + old[..., None] * aged)
            return np.repeat(p.reshape(self.counts, self.actions, -1), labels, axis=0)

        def reward(t, mu):
            r = np.full((self.counts, self.actions), self.fine(t, mu.reshape(-1, labels)), dtype=float)
            for z, chance, *_, earned in outcomes(t, mu):
                r[z] += chance * earned
            return np.repeat(r, labels, axis=0)

        experts = np.repeat(np.arange(self.counts), labels)
        return qdp.NonlinearMDP(
            horizon=self.horizon,
            actions=self.actions,
            start=self.start.ravel(),
            kernel=kernel,
            reward=reward,
            terminal_reward=lambda mu: self.terminal_reward(experts) + self.fine(self.horizon, mu.reshape(-1, labels)),
            experts=experts,
        )
