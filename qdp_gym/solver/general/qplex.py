"""Single-label QPLEX models (Appendix B of the paper).

The state is a count z and a label l, the periods left to one of the x(z) customers in service. Given z, labels are
taken as independent with pmf xi, so the departures d are Bin(x, p) with p = xi(1). The next count z' follows the
routing pmf rho[z, d, a, z']. Of the x(z') then in service, x - d are old, and the rest are new, with labels from the
duration pmf g.

An old customer's label has pmf xi(l + 1) / (1 - p). The division is never made, since

    Bin(d; x, p) (x - d) / (1 - p) = x Bin(d; x - 1, p),

so fixed durations are no special case. sigma[z, l] is what mass at (z, l) is worth.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.solver.general.base import Flow, GeneralModel, best_actions
from qdp_gym.solver.general.checks import checked_policy
from qdp_gym.solver.general.derivatives import DistributionFunction, OfDistribution, numerical_slopes
from qdp_gym.solver.general.qplex_tables import OfCell, tabulate


class QplexModel(GeneralModel):
    """A service system of 0..`capacity` customers, `size(count)` of them in service, controlled by its count.

    `routing(t, count, departures, action)` is the pmf of the next count, and `reward`, with the same arguments, the
    expected reward; these and `terminal_reward(count)` are tabulated once. `durations` is P(duration = 1), ..., or one
    such row per period. `start` is a joint pmf [count, periods left - 1]; by default the system is empty.

    `distribution_reward(t, mu)` is added at t = 0..T, where mu is that joint pmf. It is a number or, before T, an array
    [count, action]. Its derivative adds mu's two axes, and is found numerically if it is left out.
    """

    def __init__(
        self,
        *,
        horizon: int,
        actions: int,
        capacity: int,
        size: Callable[[int], int],
        routing: OfCell,
        durations: ArrayLike,
        reward: OfCell,
        terminal_reward: Callable[[int], float] | None = None,
        start: ArrayLike | None = None,
        distribution_reward: OfDistribution | None = None,
        distribution_reward_derivative: OfDistribution | None = None,
    ) -> None:
        horizon, actions = require_whole("horizon", horizon, 1), require_whole("actions", actions, 1)
        counts = require_whole("capacity", capacity, 0) + 1
        self.shape = horizon, counts, actions
        if distribution_reward is None and distribution_reward_derivative is not None:
            raise ProblemError("is missing, but its derivative is given", "distribution_reward")
        self._tables = tabulate(self.shape, size, routing, durations, reward, terminal_reward, start)

        self._running: Sequence[DistributionFunction] = ()
        self._final: Sequence[DistributionFunction] = ()
        if distribution_reward is not None:
            given = "distribution_reward", distribution_reward, distribution_reward_derivative
            mu_axes = {"count": counts, "label": self._tables.start.shape[1]}
            self._running = [DistributionFunction(*given, [{}, {"count": counts, "action": actions}], mu_axes)]
            self._final = [DistributionFunction(*given, [{}], mu_axes)]

        sizes = self._tables.sizes
        next_sizes = np.maximum(sizes, 1)
        staying = sizes[:, None] - np.arange(sizes.max() + 1)
        self._new_share = 1 - staying[..., None] / next_sizes  # [z, d, z']
        self._size_ratio = sizes[:, None] / next_sizes  # [z, z']

    def forward(self, policy: ArrayLike) -> Flow:
        """Where `policy` [period, count, action] leads."""
        policy, tables = checked_policy(policy, self.shape), self._tables
        path, objective = [tables.start], 0.0
        for t, theta in enumerate(policy):
            mu = path[-1]
            mass, xi = mu.sum(axis=1), self._labels(t, mu)
            departures, others = _binomial(tables.sizes, xi), _binomial(tables.sizes, xi, 1)
            rho = np.einsum("za,zday->zdy", theta, tables.routing[t])
            new = mass @ np.einsum("zd,zdy,zdy->zy", departures, rho, self._new_share)
            following = np.outer(new, tables.durations[t])
            following[:, :-1] += self._old_flow(others, rho).T @ mu[:, 1:]
            path.append(following)
            choices = mass[:, None] * theta
            objective += np.einsum("za,zd,zda->", choices, departures, tables.reward[t])
            objective += sum((choices * function(t, mu)).sum() for function in self._running)
        objective += path[-1].sum(axis=1) @ tables.terminal_reward
        objective += sum(function(len(policy), path[-1]) for function in self._final)
        distributions = np.array(path)
        return Flow(policy, float(objective), distributions[:-1].sum(axis=2), distributions)

    def backward(self, forward: Flow, greedy: bool = False) -> Floats:
        """Q[period, count, action]. At a count that is not reached, services are taken to have just begun."""
        horizon, tables = self.shape[0], self._tables
        mu = forward.distributions[horizon]
        sigma = tables.terminal_reward[:, None] + np.zeros_like(mu)
        for function in self._final:
            sigma += function(horizon, mu) + _gradient(function, horizon, mu, np.ones(()))
        q = np.empty(self.shape)
        for t in reversed(range(horizon)):
            q[t], sigma = self._step_back(forward, t, sigma, greedy)
        return q

    def _step_back(self, forward: Flow, t: int, next_sigma: Floats, greedy: bool) -> tuple[Floats, Floats]:
        """Period t's Q and sigma."""
        tables, mu = self._tables, forward.distributions[t]
        sizes, routing, xi = tables.sizes, tables.routing[t], self._labels(t, mu)
        departures, others, rest = (_binomial(sizes, xi, fewer) for fewer in range(3))

        # Given [z, d, a]: the reward with the worth of the new customers, and the worth of the old ones.
        new = tables.reward[t] + np.einsum(
            "zday,zdy->zda", routing, self._new_share * (next_sigma @ tables.durations[t])
        )
        old = np.einsum("zday,zy->zda", routing, self._size_ratio * (xi[:, 1:] @ next_sigma[:, :-1].T))
        extras = [(function, function(t, mu)) for function in self._running]
        q = np.einsum("zd,zda->za", departures, new) + np.einsum("zd,zda->za", others, old)
        q += sum(value for _, value in extras)
        theta = best_actions(q) if greedy else forward.policy[t]

        # The derivative of the mean Q in xi: through p for the first label, and through the old customers for the rest.
        slope = np.empty_like(xi)
        slope[:, 0] = sizes * _mean_rise(others, new, theta) + (sizes - 1) * _mean_rise(rest, old, theta)
        slope[:, 1:] = self._old_flow(others, np.einsum("za,zday->zdy", theta, routing)) @ next_sigma[:, :-1]
        sigma = slope + ((theta * q).sum(axis=1) - (xi * slope).sum(axis=1))[:, None]
        for function, value in extras:
            sigma += _gradient(function, t, mu, forward.mass[t, :, None] * theta if value.ndim else np.ones(()))
        return q, sigma

    def _labels(self, t: int, mu: Floats) -> Floats:
        """xi[z, l]."""
        weights = np.where(mu.any(axis=1, keepdims=True), mu, self._tables.durations[t])
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def _old_flow(self, others: Floats, rho: Floats) -> Floats:
        """[z, z']: the mass that arrives at (z', l) for each unit at (z, l + 1)."""
        return np.asarray(np.einsum("zd,zdy->zy", others, rho) * self._size_ratio)

    def _functions(self, t: int) -> Sequence[DistributionFunction]:
        return self._running if t < self.shape[0] else self._final


def _binomial(sizes: Ints, xi: Floats, fewer: int = 0) -> Floats:
    """Bin(d; x(z) - fewer, p) as [z, d = 0..the largest size]. It is all zeros where x(z) < fewer."""
    from scipy.special import gammaln, xlogy

    leave = np.arange(sizes.max() + 1)
    spare = sizes[:, None] - fewer - leave
    stay = np.maximum(spare, 0)
    log_ways = gammaln(leave + stay + 1) - gammaln(leave + 1) - gammaln(stay + 1)
    log_pmf = log_ways + xlogy(leave, xi[:, :1]) + xlogy(stay, xi[:, 1:].sum(axis=1, keepdims=True))
    return np.where(spare >= 0, np.exp(log_pmf), 0.0)


def _mean_rise(pmf: Floats, values: Floats, theta: Floats) -> Floats:
    """E[values(d + 1) - values(d)] by count. For d ~ Bin(x - 1, p), x times this is d/dp of a Bin(x, p) mean."""
    return np.asarray(np.einsum("zd,zda,za->z", pmf[:, :-1], np.diff(values, axis=1), theta))


def _gradient(function: DistributionFunction, t: int, mu: Floats, weights: Floats) -> Floats:
    """`function.gradient`, with one numerical slope for each count if the labels make no difference."""
    if function.derivative is not None or not _ignores_labels(function, t, mu):
        return function.gradient(t, mu, weights)
    slopes = numerical_slopes(lambda counts: function(t, _evenly_labelled(counts, mu)), mu.sum(axis=1))
    return np.array([[np.vdot(slope, weights)] for slope in slopes])


def _evenly_labelled(counts: Floats, like: Floats) -> Floats:
    return np.outer(counts, np.full(like.shape[1], 1 / like.shape[1]))


def _ignores_labels(function: DistributionFunction, t: int, mu: Floats) -> bool:
    """Whether evening out the labels changes nothing, at mu and at a point in general position near it."""
    anywhere = np.random.default_rng(0).dirichlet(np.ones(mu.size)).reshape(mu.shape)
    return all(
        np.allclose(function(t, point), function(t, _evenly_labelled(point.sum(axis=1), mu)), rtol=1e-12, atol=0)
        for point in (mu, 0.99 * mu + 0.01 * anywhere)
    )
