"""A reward that depends on the distribution mu[state, label], and so belongs to no single episode."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.own_model.layout import ModelLayout
from qdp_gym.solver.general.derivatives import DistributionFunction, OfDistribution, numerical_slopes


class DistributionReward:
    """A user's reward function and its derivative. Its value is a number or, before the horizon, [state, action]."""

    def __init__(
        self, function: OfDistribution, derivative: OfDistribution | None, layout: ModelLayout, labels: int
    ) -> None:
        given = ("distribution_reward", function, derivative)
        states = {layout.word: len(layout.states)}
        by_action = states | {"action": len(layout.actions)}
        mu_axes = states | {"label": labels}
        self._running = DistributionFunction(*given, [{}, by_action], mu_axes)
        self._final = DistributionFunction(*given, [{}], mu_axes)
        self._horizon = layout.horizon

    def at(self, t: int) -> DistributionFunction:
        """Return the function for time t, which checks the shape of its value."""
        return self._running if t < self._horizon else self._final

    def mean(self, t: int, mu: Floats, choices: Floats | None) -> float:
        """Return the expected reward. `choices` is the joint pmf of [state, action], or None at the horizon."""
        value = self.at(t)(t, mu)
        return float(value if choices is None or not value.ndim else np.vdot(choices, value))

    def gradient(self, t: int, mu: Floats, weights: Floats) -> Floats:
        """The centred derivative of sum(weights * value), by one slope for each state if labels make no difference."""
        function = self.at(t)
        if function.derivative is not None or not self.ignores_labels(t, mu):
            return function.gradient(t, mu, weights)
        slopes = numerical_slopes(lambda mass: function(t, evenly_labelled(mass, mu.shape[1])), mu.sum(axis=1))
        return np.array([[np.vdot(slope, weights)] for slope in slopes])

    def ignores_labels(self, t: int, mu: Floats) -> bool:
        """Return whether the reward depends only on the state's pmf, judged at mu and at a random point near it."""
        function = self.at(t)
        anywhere = np.random.default_rng(0).dirichlet(np.ones(mu.size)).reshape(mu.shape)
        return all(
            np.allclose(function(t, point), function(t, evenly_labelled(point.sum(axis=1), mu.shape[1])), 1e-12, 0)
            for point in (mu, 0.99 * mu + 0.01 * anywhere)
        )


def evenly_labelled(mass: Floats, labels: int) -> Floats:
    """Return the joint pmf [state, label] that has this `mass` and uniform labels."""
    return np.outer(mass, np.full(labels, 1 / labels))
