"""The QPLEX passes in plain NumPy, on dense arrays: the slow twin of the compiled ones."""

import numpy as np
from scipy.stats import binom


class SlowModel:
    """Of the arguments that `generated.arrays` gives. The axes are z, d, a and y, the next state."""

    def __init__(self, *, size, routing, reward, terminal_reward, durations, start, experts, **_):
        self.sizes, self.reward, self.terminal_reward = size, reward, terminal_reward
        self.routing, self.durations, self.start, self.experts = routing, durations, start, experts
        staying = size[:, None] - np.arange(size.max() + 1)
        self.new_share = 1 - staying[..., None] / np.maximum(size, 1)  # [z, d, y]
        self.size_ratio = size[:, None] / np.maximum(size, 1)  # [z, y]

    def forward(self, policy):
        """The objective, and mu at t = 0..T."""
        path, objective = [self.start], 0.0
        for t, theta in enumerate(policy[:, self.experts]):
            mu = path[-1]
            mass, xi = mu.sum(axis=1), self.labels(t, mu)
            departures, others = self.binomial(xi, 0), self.binomial(xi, 1)
            rho = np.einsum("za,zday->zdy", theta, self.routing[t])
            following = np.outer(mass @ np.einsum("zd,zdy,zdy->zy", departures, rho, self.new_share), self.durations[t])
            following[:, :-1] += self.old_flow(others, rho).T @ mu[:, 1:]
            path.append(following)
            objective += np.einsum("z,za,zd,zda->", mass, theta, departures, self.reward[t])
        return objective + path[-1].sum(axis=1) @ self.terminal_reward, np.array(path)

    def backward(self, policy, greedy=False):
        """Q[period, expert, action]."""
        path, q = self.forward(policy)[1], np.empty(policy.shape)
        sigma = self.terminal_reward[:, None] + np.zeros_like(self.start)
        for t in reversed(range(len(policy))):
            routing, xi, mass = self.routing[t], self.labels(t, path[t]), path[t].sum(axis=1)
            departures, others, rest = (self.binomial(xi, fewer) for fewer in range(3))
            new = self.reward[t] + np.einsum("zday,zdy->zda", routing, self.new_share * (sigma @ self.durations[t]))
            old = np.einsum("zday,zy->zda", routing, self.size_ratio * (xi[:, 1:] @ sigma[:, :-1].T))
            by_state = np.einsum("zd,zda->za", departures, new) + np.einsum("zd,zda->za", others, old)
            for expert in range(policy.shape[1]):
                own = self.experts == expert
                q[t, expert] = np.average(by_state[own], axis=0, weights=mass[own] if mass[own].any() else None)
            theta = (np.eye(policy.shape[2])[q[t].argmax(axis=1)] if greedy else policy[t])[self.experts]

            slope = np.empty_like(xi)
            slope[:, 0] = self.sizes * mean_rise(others, new, theta) + (self.sizes - 1) * mean_rise(rest, old, theta)
            slope[:, 1:] = self.old_flow(others, np.einsum("za,zday->zdy", theta, routing)) @ sigma[:, :-1]
            sigma = slope + ((theta * by_state).sum(axis=1) - (xi * slope).sum(axis=1))[:, None]
        return q

    def labels(self, t, mu):
        weights = np.where(mu.any(axis=1, keepdims=True), mu, self.durations[t])
        return weights / weights.sum(axis=1, keepdims=True)

    def binomial(self, xi, fewer):
        """Bin(d; x(z) - fewer, p) as [z, d]. It is all zeros where x(z) < fewer."""
        trials = self.sizes[:, None] - fewer
        return binom.pmf(np.arange(self.sizes.max() + 1), np.maximum(trials, 0), xi[:, :1]) * (trials >= 0)

    def old_flow(self, others, rho):
        """[z, y]: the mass that arrives at (y, l) for each unit at (z, l + 1)."""
        return np.einsum("zd,zdy->zy", others, rho) * self.size_ratio


def mean_rise(pmf, values, theta):
    """E[values(d + 1) - values(d)] by state. For d ~ Bin(x - 1, p), x times this is d/dp of a Bin(x, p) mean."""
    return np.einsum("zd,zda,za->z", pmf[:, :-1], np.diff(values, axis=1), theta)
