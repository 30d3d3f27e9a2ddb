"""Users' functions of a distribution mu, and their derivatives in it.

Every derivative here is *centred*: its entry k is the directional derivative along e_k - mu, where e_k has all its mass
on state k. That is the ordinary partial derivative less a constant, which cancels in every policy gradient, and it
needs the function to be defined only on pmfs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.solver.general.checks import Axes, checked_array, locate, require_functions

OfDistribution = Callable[[int, Floats], ArrayLike]

_ONE_SIDED = (4.0, -3.0, 4 / 3, -1 / 4)  # a fourth-order difference with step h: the weights of f(jh) - f(0), j = 1..4
_WIDE_STEP = 1e-4
_FINE_STEPS = (1e-10, 1e-6)  # the least and the greatest; between them, the step is a thousandth of the state's mass
_NOISE = 100 * np.finfo(np.float64).eps  # the relative rounding error of a user's function
_LEAST_CHECKED_MASS = 1e-6  # the rows of states with less mass are not checked


def numerical_slopes(function: Callable[[Floats], Floats], mu: Floats) -> Iterator[Floats]:
    """The centred derivative for each entry of mu in turn."""
    base = function(mu)
    for state in np.ndindex(mu.shape):
        direction = -mu
        direction[state] += 1
        yield _slope(function, mu, base, direction, float(mu[state]))


def _slope(function: Callable[[Floats], Floats], mu: Floats, base: Floats, direction: Floats, mass: float) -> Floats:
    """The finite difference with a wide step or, where they differ by more than rounding error, with a fine one.

    The wide step suffers least from rounding. It is wrong near a kink, and for a function that varies on the scale of
    the state's own mass, as a conditional pmf does.
    """

    def difference(step: float) -> Floats:
        rises = (weight * (function(mu + j * step * direction) - base) for j, weight in enumerate(_ONE_SIDED, 1))
        return np.asarray(sum(rises) / step)

    if np.array_equal(function(mu + _WIDE_STEP * direction), base):
        return np.zeros_like(base)
    step = min(max(1e-3 * mass, _FINE_STEPS[0]), _FINE_STEPS[1])
    wide, fine = difference(_WIDE_STEP), difference(step)
    return np.where(np.abs(wide - fine) <= _NOISE * np.abs(base).max() / step, wide, fine)


@dataclass(frozen=True)
class DistributionFunction:
    """A function of (t, mu) whose value has one of the `layouts`. Its `derivative` adds mu's axes after those."""

    name: str
    function: OfDistribution
    derivative: OfDistribution | None
    layouts: Sequence[Axes]
    mu_axes: Axes

    def __post_init__(self) -> None:
        require_functions(**{self.name: self.function})
        if self.derivative is not None:
            require_functions(**{f"{self.name}_derivative": self.derivative})

    def __call__(self, t: int, mu: Floats) -> Floats:
        """The value of the function, checked."""
        return checked_array(self.function(t, mu.copy()), self.layouts, self.name, f"period {t}")

    def slopes(self, t: int, mu: Floats) -> Iterator[Floats]:
        """The centred derivative for each entry of mu in turn."""
        return self._numerical(t, mu) if self.derivative is None else iter(self._supplied(self.derivative, t, mu))

    def gradient(self, t: int, mu: Floats, weights: Floats) -> Floats:
        """The centred derivative of sum(weights * value), shaped as mu."""
        if self.derivative is None:
            return np.reshape([np.vdot(slope, weights) for slope in self._numerical(t, mu)], mu.shape)
        return np.tensordot(self._supplied(self.derivative, t, mu), weights, weights.ndim).reshape(mu.shape)

    def check(self, t: int, mu: Floats, tolerance: float) -> None:
        """Raise at the worst entry if the supplied derivative is not the numerical one."""
        if self.derivative is None:
            return
        value = self(t, mu)
        supplied = self._supplied(self.derivative, t, mu)
        numerical = np.array(list(self._numerical(t, mu)))
        if value.ndim:  # a state's own row need not be differentiable where that state has no mass
            unreached = mu.reshape(len(mu), -1).sum(axis=1) < _LEAST_CHECKED_MASS
            supplied[:, unreached] = numerical[:, unreached] = 0
        # A mistake in one partial derivative shifts all the centred ones alike. Removing the median isolates it.
        errors = supplied - numerical
        errors = np.abs(errors - np.sort(errors, axis=0)[(len(errors) - 1) // 2])
        scale = np.abs(numerical).max(axis=0) + 1e-2 * np.abs(value).max()
        excess = errors - tolerance * scale
        if excess.max() > 0:
            worst = np.unravel_index(np.argmax(excess), excess.shape)
            state, *entry = worst
            raise ProblemError(
                f"{locate(self._axes(value), entry, f'period {t}')}: the derivative in the mass of "
                f"{locate(self.mu_axes, np.unravel_index(state, mu.shape))} is off by {errors[worst]:.3g} (centred, "
                f"it is {supplied[worst]:.6g}, and {numerical[worst]:.6g} numerically); correct it, or leave it out",
                f"{self.name}_derivative",
            )

    def _axes(self, value: Floats) -> Axes:
        return next(axes for axes in self.layouts if len(axes) == value.ndim)

    def _numerical(self, t: int, mu: Floats) -> Iterator[Floats]:
        return numerical_slopes(lambda point: self(t, point), mu)

    def _supplied(self, derivative: OfDistribution, t: int, mu: Floats) -> Floats:
        """The user's derivative, centred: [entry of mu, the value's axes]."""
        axes = self.layouts[0] if len(self.layouts) == 1 else self._axes(self(t, mu))
        layout = {**axes, **{f"mu's {axis}": length for axis, length in self.mu_axes.items()}}
        partials = checked_array(derivative(t, mu.copy()), [layout], f"{self.name}_derivative", f"period {t}")
        partials = partials.reshape(*axes.values(), mu.size)
        return np.asarray(np.moveaxis(partials, -1, 0) - partials @ mu.ravel())
