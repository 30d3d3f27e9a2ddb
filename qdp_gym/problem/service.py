"""Service durations: whole numbers of periods, from 1."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Annotated, Self, cast

import numpy as np
from pydantic import model_validator

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record, numbers
from qdp_gym._support.time_limits import check_time

_TAIL = 1e-6  # the probability beyond the point at which an unbounded distribution is truncated
_NORMAL_QUANTILE_OF_TAIL = 4.753424308822899  # P(Z > this) = _TAIL, for a standard normal Z


class Geometric(Record):
    """A geometric service duration.

    It is truncated where the tail falls below 1e-6, and its parameter is then chosen to restore the mean.

    Attributes:
        mean: The mean duration in periods, at least 1.
    """

    mean: Annotated[float, numbers(0, low=1)]

    @property
    def longest(self) -> int:
        """The duration at which it is truncated, in periods."""
        if self.mean == 1:
            return 1
        return max(2, math.floor(math.log(_TAIL) / math.log1p(-1 / self.mean)) + 1)

    def pmf(self) -> Floats:
        """Compute the distribution.

        Returns:
            An array of P(duration = 1), P(duration = 2), ..., up to the `longest`.
        """

        def truncated(survival: float) -> Floats:
            weights = survival ** np.arange(self.longest, dtype=np.float64)
            return np.asarray(weights / weights.sum())

        return _with_mean(self.mean, truncated, 0.0, 1.0)


class Lognormal(Record):
    """A lognormal service duration.

    Durations are rounded to the nearest period and clipped to between 1 and `max`. The median is then chosen to restore
    the mean.

    Attributes:
        mean: The mean duration in periods, at least 1.
        cv: The coefficient of variation before rounding: the standard deviation over the mean.
        max: The longest duration. By default it is where the tail falls below 1e-6.

    Raises:
        ProblemError: A number is out of range, or `max` is less than the mean.
    """

    mean: Annotated[float, numbers(0, low=1)]
    cv: Annotated[float, numbers(0, low=1e-6, high=1e3)]
    max: Annotated[int, numbers(0, low=1, whole=True)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.longest < self.mean:
            raise ProblemError(f"must be at least the mean, {self.mean:g}", "max")
        return self

    @property
    def longest(self) -> int:
        """The duration at which it is clipped, in periods."""
        return self.max or math.ceil(self.mean * math.exp(self._sigma * (_NORMAL_QUANTILE_OF_TAIL - self._sigma / 2)))

    @property
    def _sigma(self) -> float:
        """The standard deviation of the duration's logarithm."""
        return math.sqrt(math.log1p(self.cv**2))

    def pmf(self) -> Floats:
        """Compute the distribution.

        Returns:
            An array of P(duration = 1), P(duration = 2), ..., up to the `longest`.
        """
        from scipy.special import ndtr

        log_edges = np.log(np.arange(1, self.longest) + 0.5)

        def rounded(log_median: float) -> Floats:
            cdf: Floats = ndtr((log_edges - log_median) / self._sigma)
            return np.diff(cdf, prepend=0.0, append=1.0)

        margin = 10 * self._sigma
        return _with_mean(self.mean, rounded, -margin, math.log(self.longest) + margin)


class Service(Record):
    """The distribution of a service's duration, in whole periods. Give exactly one of the attributes.

    Attributes:
        pmf: P(duration = 1), P(duration = 2), ..., or one such row for the services that start in each period.
        uniform: [shortest, longest], with every duration from one to the other equally likely.
        geometric: A `Geometric`, or a dict of its fields.
        lognormal: A `Lognormal`, or a dict of its fields.

    Raises:
        ProblemError: There is not exactly one attribute, or it is not a valid distribution.
    """

    pmf: Annotated[Sequence[float] | Sequence[Sequence[float]], numbers(1, 2, pmf=True)] | None = None
    uniform: Annotated[Sequence[int], numbers(1, low=1, whole=True)] | None = None
    geometric: Geometric | None = None
    lognormal: Lognormal | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, name) is not None for name in Service.model_fields) != 1:
            raise ProblemError(f"give exactly one of {', '.join(Service.model_fields)}")
        if self.uniform and (len(self.uniform) != 2 or self.uniform[0] > self.uniform[1]):
            raise ProblemError(f"expected [shortest, longest], got {list(self.uniform)}", "uniform")
        return self

    @property
    def varies(self) -> bool:
        """Whether there is a pmf for each period."""
        return self.pmf is not None and isinstance(self.pmf[0], tuple)

    @property
    def longest(self) -> int:
        """The longest duration that can occur, in periods."""
        if family := self.geometric or self.lognormal:
            return family.longest
        if self.uniform:
            return self.uniform[1]
        return int(np.nonzero(np.asarray(self.pmf))[-1].max()) + 1

    def pmfs(self) -> Floats:
        """Compute the distribution, whichever way it was given.

        Returns:
            An array [row, duration - 1], up to the `longest` duration. It has one row or, if the service `varies`, a
            row for each period.
        """
        if self.geometric or self.lognormal:
            return self._fitted_pmf[None].copy()
        if self.uniform:
            shortest, longest = self.uniform
            return (np.arange(1, longest + 1) >= shortest)[None] / (longest - shortest + 1)
        return np.atleast_2d(np.asarray(self.pmf))[:, : self.longest].copy()

    @cached_property
    def _fitted_pmf(self) -> Floats:
        """The geometric or lognormal pmf. It is cached, because matching its mean can take seconds."""
        return cast(Geometric | Lognormal, self.geometric or self.lognormal).pmf()


def _with_mean(mean: float, family: Callable[[float], Floats], low: float, high: float) -> Floats:
    """The pmf `family(parameter)` that has this `mean`. The mean must rise as the parameter goes from low to high."""
    from scipy.optimize import brentq

    def excess(parameter: float) -> float:
        check_time()  # a long tail has millions of durations
        pmf = family(parameter)
        return float(pmf @ np.arange(1, len(pmf) + 1) - mean)

    return family(brentq(excess, low, high, xtol=1e-15))
