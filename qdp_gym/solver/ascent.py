"""Exponentiated Q-ascent (the paper's Section 3.2), which is mirror ascent from the uniform policy.

With theta the policy's probabilities and eta the learning rate, a step is theta <- theta * exp(eta * Q), normalised.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.solver.restricted import RestrictedModel, RestrictedPass
from qdp_gym.solver.steps import (
    LOGIT_FLOOR,
    AscentResult,
    Observer,
    advantages,
    q_deviation,
    regrets,
    softmax,
    stepped,
    total_variance,
)

_RECENT = 100  # a fall in the objective within so many iterations of the end is reported as cycling
_STALLED = 0.01  # stopping with this share of the objective still to be gained is reported
_SMALLEST_STEP = 1e-6  # in the logits, for the adaptive step

# Learning rates with momentum, in units of one over the typical standard deviation of Q.
_LEAST_RATE = 1e-6
_GREATEST_RATE = 50


@dataclass(frozen=True)
class MomentumSettings:
    """Q-ascent with momentum.

    Attributes:
        momentum: The share of the last direction that is carried into the next.
        first_rate: The first learning rate, in units of one over the typical standard deviation of Q.
        rate_growth: The factor on the learning rate after a step that succeeds.
        halvings: The most times that the learning rate is halved in one step.
    """

    momentum: float = 0.7
    first_rate: float = 0.5
    rate_growth: float = 1.1
    halvings: int = 12


class MomentumAscent:
    """Q-ascent with momentum and backtracking, from some `logits` whose `forward` pass has the Q-values `q`."""

    def __init__(
        self, model: RestrictedModel, logits: Floats, forward: RestrictedPass, q: Floats, settings: MomentumSettings
    ) -> None:
        self.logits = logits
        self.forward = forward
        self._model = model
        self._settings = settings
        self._q_deviation = q_deviation(forward, q)
        self._rate = settings.first_rate / self._q_deviation
        self._velocity = np.zeros_like(logits)

    def reset_momentum(self) -> None:
        """Make the next step independent of the earlier directions."""
        self._velocity = np.zeros_like(self.logits)

    def step(self, q: Floats, merit: Callable[[RestrictedPass], float], slack: float) -> None:
        """Take a step, backtracking until the `merit` falls by no more than the `slack`.

        Near a pure policy a step changes next to nothing, and must not be refused for its rounding error.
        """
        direction = advantages(self.forward, q)
        least_merit = merit(self.forward) - slack
        self._velocity = self._settings.momentum * self._velocity + direction
        for _ in range(self._settings.halvings):
            logits = stepped(self.logits, self._rate * self._velocity, LOGIT_FLOOR)
            candidate = self._model.forward(softmax(logits))
            if merit(candidate) >= least_merit:
                self.logits, self.forward = logits, candidate
                self._rate = min(self._rate * self._settings.rate_growth, _GREATEST_RATE / self._q_deviation)
                return
            self._rate = max(self._rate / 2, _LEAST_RATE / self._q_deviation)
            self._velocity = direction


def plain_ascent(
    model: RestrictedModel, observe: Observer, learning_rate: float, tolerance: float, max_iterations: int
) -> AscentResult:
    """Ascend with a constant learning rate, until eta * sum(mass * Var(Q)) < `tolerance`.

    That is the stopping rule behind the paper's iteration counts.
    """
    logits = np.zeros(model.shape)
    objectives: list[float] = []
    while True:
        forward = model.forward(softmax(logits))
        observe(forward)
        objectives.append(forward.objective)
        gains = advantages(forward, model.block_sums(forward))
        if learning_rate * total_variance(forward, gains) < tolerance:
            return AscentResult(forward, message=_stall_message(model, forward))
        if len(objectives) > max_iterations:
            return _at_limit(forward, max_iterations, cycling=bool((np.diff(objectives[-_RECENT:]) < 0).any()))
        logits = stepped(logits, learning_rate * gains)


def adaptive_ascent(
    model: RestrictedModel, observe: Observer, learning_rate: float, tolerance: float, max_iterations: int
) -> AscentResult:
    """Ascend, halving each step until the objective rises.

    It stops when no step helps, or when the regrets sum to less than `tolerance`.
    """
    logits = np.zeros(model.shape)
    forward = model.forward(softmax(logits))
    observe(forward)
    for _ in range(max_iterations):
        q = model.backward(forward)
        if regrets(forward, q).sum() < tolerance:
            return AscentResult(forward)
        step = learning_rate * advantages(forward, q) * (forward.mass[..., None] > 0)
        better = _first_improvement(model, forward, logits, step)
        if better is None:
            return AscentResult(forward)
        logits, forward = better
        observe(forward)
    return _at_limit(forward, max_iterations, cycling=False)


def _first_improvement(
    model: RestrictedModel, forward: RestrictedPass, logits: Floats, step: Floats
) -> tuple[Floats, RestrictedPass] | None:
    while np.abs(step).max() > _SMALLEST_STEP:
        moved = stepped(logits, step, LOGIT_FLOOR)
        candidate = model.forward(softmax(moved))
        if candidate.objective > forward.objective:
            return moved, candidate
        step = step / 2
    return None


def _at_limit(forward: RestrictedPass, limit: int, cycling: bool) -> AscentResult:
    remedy = "the objective cycles; lower learning_rate or set adaptive" if cycling else "raise max_iterations"
    return AscentResult(forward, converged=False, message=f"stopped at the limit of {limit} iterations: {remedy}")


def _stall_message(model: RestrictedModel, forward: RestrictedPass) -> str:
    if regrets(forward, model.backward(forward)).sum() <= _STALLED * abs(forward.objective):
        return ""
    return "the stopping rule was met short of a local optimum; change learning_rate or set adaptive"
