"""Lagrange multipliers for the learners: the penalty for violating each service level in each period.

They follow a proportional-integral controller, as in Stooke, Achiam and Abbeel's PID Lagrangian method (2020). It acts
on the multiplier's logarithm and on relative errors, so that one gain suits any limit and any scale of rewards.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_LARGEST_INTEGRAL = 12.0  # e^12 times a period's reward, so that an infeasible constraint's multiplier stays finite
_LARGEST_ERROR = 2.0  # relative to the setpoint
_SMOOTHING = 0.5  # the weight of the past in the proportional term


class Multipliers:
    """The multipliers' `values` [service level, period], and their controller.

    Args:
        setpoints: [service level, period]: the frequency of violation to steer towards.
        rate: The integral gain.
        damping: The proportional gain.
    """

    def __init__(self, setpoints: Floats, rate: float, damping: float) -> None:
        self.values: Floats = np.zeros(setpoints.shape)
        self._setpoints = setpoints
        self._rate = rate
        self._damping = damping
        self._integral = np.zeros(setpoints.shape)
        self._smoothed_error = np.zeros(setpoints.shape)
        self._unit = 0.0

    def update(self, frequencies: Floats, episodes: int, reward: float) -> None:
        """Take one step of the controller.

        Args:
            frequencies: [service level, period]: how often each was violated.
            episodes: The number of episodes behind those frequencies.
            reward: The size of a period's reward. The first that is above 0 becomes the multipliers' unit.
        """
        self._unit = self._unit or reward
        # A single violation is never clipped. Otherwise a rare event's multiplier would fall however often it occurs.
        scale = np.maximum(self._setpoints, 1 / (_LARGEST_ERROR * episodes))
        errors = np.minimum((frequencies - self._setpoints) / scale, _LARGEST_ERROR)
        self._integral = (self._integral + self._rate * errors).clip(0, _LARGEST_INTEGRAL)
        self._smoothed_error += (1 - _SMOOTHING) * (errors - self._smoothed_error)
        exponents = np.maximum(self._integral + self._damping * self._smoothed_error, 0)
        self.values = (self._unit or 1.0) * np.expm1(exponents)
