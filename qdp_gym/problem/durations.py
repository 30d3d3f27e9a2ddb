"""Lengths of service and of patience, in continuous time."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record, numbers
from qdp_gym.problem.clock import Clock, Length, in_periods

_DISTRIBUTIONS = ("exponential", "lognormal", "measured")
_ROUNDING = 1e-6  # how far from 1 a cumulative distribution may end


class ExponentialDuration(Record):
    """An exponential distribution with this `mean`."""

    mean: Length

    def _mean(self, clock: Clock) -> float:
        return in_periods(self.mean, clock)

    def _inverse_survival(self, tails: Floats, clock: Clock) -> Floats:
        return -np.log(tails) * self._mean(clock)


class LognormalDuration(Record):
    """A lognormal distribution. `cv` is the standard deviation over the `mean`; at 0 every length is the mean."""

    mean: Length
    cv: Annotated[float, numbers(0, high=20)]

    def _mean(self, clock: Clock) -> float:
        return in_periods(self.mean, clock)

    def _inverse_survival(self, tails: Floats, clock: Clock) -> Floats:
        from scipy.special import ndtri

        sigma = math.sqrt(math.log1p(self.cv**2))
        return np.asarray(self._mean(clock) * np.exp(-sigma * np.minimum(ndtri(tails), 40) - sigma**2 / 2))


class MeasuredDuration(Record):
    """P(length <= `seconds[i]`) is `cumulative[i]`, with straight lines between. A time given twice is a point mass.

    If `cumulative` ends below 1, the rest last the longest time plus an exponential one of mean `tail`.
    """

    seconds: Annotated[Sequence[float], numbers(1)]
    cumulative: Annotated[Sequence[float], numbers(1, high=1 + _ROUNDING)]
    tail: Length | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.cumulative) != len(self.seconds):
            raise ProblemError(f"expected one entry for each of the {len(self.seconds)} in seconds", "cumulative")
        for name in ("seconds", "cumulative"):
            if (np.diff(getattr(self, name)) < 0).any():
                raise ProblemError("must not fall from one entry to the next", name)
        if self.tail is None and self.cumulative[-1] < 1 - _ROUNDING:
            raise ProblemError(f"ends at {self.cumulative[-1]:g}; end it at 1, or give a tail", "cumulative")
        return self

    def _mean(self, clock: Clock) -> float:
        lengths = np.array(self.seconds) / clock.length.total_seconds()
        rest = 1 - self.cumulative[-1]
        body = lengths[0] * self.cumulative[0] + np.trapezoid(lengths, self.cumulative)
        return float(body + rest * (lengths[-1] + in_periods(self.tail or 0, clock)))

    def _inverse_survival(self, tails: Floats, clock: Clock) -> Floats:
        body = np.interp(1 - tails, self.cumulative, self.seconds) / clock.length.total_seconds()
        beyond = np.log(np.maximum((1 - self.cumulative[-1]) / tails, 1))
        return np.asarray(body + in_periods(self.tail or 0, clock) * beyond)


class Duration(Record):
    """A random length of time. Give exactly one of `exponential`, `lognormal` and `measured`."""

    exponential: ExponentialDuration | None = None
    lognormal: LognormalDuration | None = None
    measured: MeasuredDuration | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, name) is not None for name in _DISTRIBUTIONS) != 1:
            raise ProblemError(f"give exactly one of {', '.join(_DISTRIBUTIONS)}")
        return self

    def mean(self, clock: Clock) -> float:
        """The mean, in periods of `clock`."""
        return self._distribution._mean(clock)

    def passed_with(self, probabilities: ArrayLike, clock: Clock) -> Floats:
        """The inverse survival function: the lengths, in periods, that are exceeded with `probabilities` in (0, 1]."""
        return self._distribution._inverse_survival(np.asarray(probabilities, dtype=np.float64), clock)

    @property
    def _distribution(self) -> ExponentialDuration | LognormalDuration | MeasuredDuration:
        return next(given for given in (self.exponential, self.lognormal, self.measured) if given is not None)


class PatienceDuration(Duration):
    """The share `at_once` leave at once if no server is free. The distribution is that of the others."""

    at_once: Annotated[float, numbers(0, high=1)] = 0.0
