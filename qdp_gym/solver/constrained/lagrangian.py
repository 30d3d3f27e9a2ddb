"""The best randomised policy under the surrogate's constraints, by mirror ascent on an augmented Lagrangian.

A constraint with usage u is written g(u) <= 0, where g is u - 1 below 1 and log(u) above, so that one gross violation
does not swamp the rest. With multiplier m and penalty weight w, it costs (max(0, m + w g)^2 - m^2) / 2w. The slope of
that cost in g, max(0, m + w g), is the *effective multiplier*, towards which m moves after each step.
"""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.solver.ascent import MomentumAscent
from qdp_gym.solver.constrained.settings import LagrangianSettings
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import LOGIT_FLOOR, Observer, regrets, softmax

_STARTING_BIASES = (0, 2, 4, 8, 16, 32, 64, 256)  # logits in favour of cautious actions, tried in this order


class Lagrangian:
    """The state of the ascent: its policy, and the `multipliers` [constraint] on usage."""

    def __init__(self, surrogate: Surrogate, value_scale: float, settings: LagrangianSettings) -> None:
        self._surrogate = surrogate
        self._value_scale = value_scale
        self._settings = settings
        tables = surrogate.tables
        sharing = np.where(surrogate.periods < 0, 1, tables.problem.horizon)  # constraints by period share the scale
        self._weight = settings.weight * value_scale / (sharing * max(tables.most_in_service, 1) ** 0.5)
        logits, start = self._cautious_start()
        self.multipliers = np.zeros_like(surrogate.limits)
        self._ascent = MomentumAscent(
            surrogate.model, logits, start, surrogate.q(start, self.multipliers), settings.step
        )

    @property
    def forward(self) -> RestrictedPass:
        """The forward pass of the present policy."""
        return self._ascent.forward

    def optimise(self, observe: Observer, looseness: float = 1.0) -> None:
        """Continue from the last call, until the constraints hold and little is left to gain, or steps run out.

        The tolerances are multiplied by the `looseness`.
        """
        settings = self._settings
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
        self._ascent.reset_momentum()
        for _ in range(min(settings.steps, settings.loose_steps) if looseness > 1 else settings.steps):
            usage = surrogate.usage(self.forward)
            effective = self._effective_multipliers(usage)
            q = surrogate.q(self.forward, effective / np.maximum(usage, 1))
            if usage.max() <= feasible_usage:
                gap = regrets(self.forward, q).sum() + (effective * np.abs(usage - 1)).sum()
                if gap <= looseness * settings.tolerance * self._value_scale:
                    return
            self._ascent.step(q, self._merit, settings.rounding * self._value_scale)
            effective = self._effective_multipliers(surrogate.usage(self.forward))
            self.multipliers += settings.multiplier_step * (effective - self.multipliers)
            observe(self.forward)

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
