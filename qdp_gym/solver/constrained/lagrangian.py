"""The best randomised policy under the surrogate's constraints, by mirror ascent on an augmented Lagrangian.

A constraint with usage u is written g(u) <= 0, where g is u - 1 below 1 and log(u) above, so that one gross violation
does not swamp the rest. With multiplier m and penalty weight w, it costs (max(0, m + w g)^2 - m^2) / 2w. The slope of
that cost in g, max(0, m + w g), is the *effective multiplier*, towards which m moves after each step.
"""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.solver.constrained.settings import LagrangianSettings
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import LOGIT_FLOOR, Observer, advantages, q_deviation, regrets, softmax, stepped

# Learning rates, in units of one over the typical standard deviation of Q.
_FIRST_RATE = 0.5
_LEAST_RATE = 1e-6
_GREATEST_RATE = 50

_STARTING_BIASES = (0, 2, 4, 8, 16, 32, 64, 256)  # logits in favour of cautious actions, tried in this order


class Lagrangian:
    """The state of the ascent: the `forward` pass of its policy, and the `multipliers` [constraint] on usage."""

    def __init__(self, surrogate: Surrogate, value_scale: float, settings: LagrangianSettings) -> None:
        problem = surrogate.problem
        self._surrogate = surrogate
        self._value_scale = value_scale
        self._settings = settings
        sharing = np.where(surrogate.periods < 0, 1, problem.horizon)  # constraints by period share the value scale
        self._weight = settings.weight * value_scale / (sharing * max(problem.most_in_service, 1) ** 0.5)
        self._logits, self.forward = self._cautious_start()
        self.multipliers = np.zeros_like(surrogate.limits)
        self._q_deviation = q_deviation(self.forward, surrogate.q(self.forward, self.multipliers))
        self._rate = _FIRST_RATE / self._q_deviation

    def optimise(self, observe: Observer, coarse: bool = False) -> None:
        """Continue from the last call, until the constraints hold and little is left to gain, or steps run out."""
        settings = self._settings
        looseness = settings.coarse_factor if coarse else 1.0
        violation = self._surrogate.usage(self.forward).max() - 1
        for _ in range(settings.weight_increases):
            self._ascend(observe, looseness)
            earlier = violation
            violation = self._surrogate.usage(self.forward).max() - 1
            if violation <= looseness * (settings.nearly_feasible_usage - 1):
                break
            has_stalled = abs(violation - earlier) < violation / 10
            self._weight *= settings.stalled_increase if has_stalled else 2

    def _ascend(self, observe: Observer, looseness: float) -> None:
        settings, surrogate = self._settings, self._surrogate
        feasible_usage = 1 + looseness * (surrogate.settings.feasible_usage - 1)
        velocity = np.zeros_like(self._logits)
        for _ in range(settings.steps):
            usage = surrogate.usage(self.forward)
            effective = self._effective_multipliers(usage)
            q = surrogate.q(self.forward, effective / np.maximum(usage, 1))
            gap = regrets(self.forward, q).sum() + (effective * np.abs(usage - 1)).sum()
            if usage.max() <= feasible_usage and gap <= looseness * settings.tolerance * self._value_scale:
                return
            velocity = self._step(advantages(self.forward, q), velocity)
            effective = self._effective_multipliers(surrogate.usage(self.forward))
            self.multipliers += settings.multiplier_step * (effective - self.multipliers)
            observe(self.forward)

    def _step(self, direction: Floats, velocity: Floats) -> Floats:
        """Take a step with momentum, backtracking until the merit rises. Returns the velocity to carry on with."""
        # Near a pure policy a step changes next to nothing, and must not be refused for its rounding error.
        least_merit = self._merit(self.forward) - self._settings.rounding * self._value_scale
        velocity = self._settings.momentum * velocity + direction
        for _ in range(self._settings.halvings):
            logits = stepped(self._logits, self._rate * velocity, LOGIT_FLOOR)
            candidate = self._surrogate.forward(softmax(logits))
            if self._merit(candidate) >= least_merit:
                self._logits, self.forward = logits, candidate
                self._rate = min(self._rate * self._settings.rate_growth, _GREATEST_RATE / self._q_deviation)
                break
            self._rate = max(self._rate / 2, _LEAST_RATE / self._q_deviation)
            velocity = direction
        return velocity

    def _effective_multipliers(self, usage: Floats) -> Floats:
        g = np.minimum(usage - 1, np.log(np.maximum(usage, 1)))
        return np.asarray(np.maximum(self.multipliers + self._weight * g, 0))

    def _merit(self, forward: RestrictedPass) -> float:
        """The augmented Lagrangian, up to a constant."""
        effective = self._effective_multipliers(self._surrogate.usage(forward))
        return float(forward.objective - (effective**2 / (2 * self._weight)).sum())

    def _cautious_start(self) -> tuple[Floats, RestrictedPass]:
        """Favour cautious actions until no usage is above 2, because a probability near 1 has no gradient to follow."""
        for bias in _STARTING_BIASES:
            logits = np.maximum(-bias * self._surrogate.crowding, LOGIT_FLOOR)
            forward = self._surrogate.forward(softmax(logits))
            if self._surrogate.usage(forward).max() <= 2:
                break
        return logits, forward
