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

_TAIL = 1e-6
_NORMAL_QUANTILE_OF_TAIL = 4.753424308822899


class Geometric(Record):
    """Cut where the tail falls below 1e-6, with the parameter then chosen to restore the mean."""

    mean: Annotated[float, numbers(0, low=1)]

    @property
    def longest(self) -> int:
        if self.mean == 1:
            return 1
        return max(2, math.floor(math.log(_TAIL) / math.log1p(-1 / self.mean)) + 1)

    def pmf(self) -> Floats:
        """[duration - 1]."""

        def truncated(survival: float) -> Floats:
            weights = survival ** np.arange(self.longest, dtype=np.float64)
            return np.asarray(weights / weights.sum())

        return _with_mean(self.mean, truncated, 0.0, 1.0)


class Lognormal(Record):
    """`cv` is the standard deviation over the `mean`.

    Durations are rounded to the nearest period, clipped to 1..`max`, and rescaled to restore the mean.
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
        return self.max or math.ceil(self.mean * math.exp(self._sigma * (_NORMAL_QUANTILE_OF_TAIL - self._sigma / 2)))

    @property
    def _sigma(self) -> float:
        return math.sqrt(math.log1p(self.cv**2))

    def pmf(self) -> Floats:
        """[duration - 1]."""
        from scipy.special import ndtr

        log_edges = np.log(np.arange(1, self.longest) + 0.5)

        def rounded(log_median: float) -> Floats:
            cdf: Floats = ndtr((log_edges - log_median) / self._sigma)
            return np.diff(cdf, prepend=0.0, append=1.0)

        reach = 10 * self._sigma
        return _with_mean(self.mean, rounded, -reach, math.log(self.longest) + reach)


class Service(Record):
    """The duration of a service. Give exactly one field.

    `pmf` is P(duration = 1), P(duration = 2), ..., or one such row per period; `uniform` is [shortest, longest].
    `geometric` and `lognormal` are the records of those names.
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
        """Whether there is a pmf per period."""
        return self.pmf is not None and isinstance(self.pmf[0], tuple)

    @property
    def longest(self) -> int:
        if family := self.geometric or self.lognormal:
            return family.longest
        if self.uniform:
            return self.uniform[1]
        return int(np.nonzero(np.asarray(self.pmf))[-1].max()) + 1

    def pmfs(self) -> Floats:
        """[one row, or one per period; duration - 1]."""
        if self.geometric or self.lognormal:
            return self._fitted_pmf[None].copy()
        if self.uniform:
            shortest, longest = self.uniform
            return (np.arange(1, longest + 1) >= shortest)[None] / (longest - shortest + 1)
        return np.atleast_2d(np.asarray(self.pmf))[:, : self.longest].copy()

    @cached_property
    def _fitted_pmf(self) -> Floats:
        """Of the geometric or lognormal family. It is kept, as finding it can take seconds."""
        return cast(Geometric | Lognormal, self.geometric or self.lognormal).pmf()


def _with_mean(mean: float, family: Callable[[float], Floats], low: float, high: float) -> Floats:
    """The member of a family, increasing in its parameter, that has the given mean."""
    from scipy.optimize import brentq

    def excess(parameter: float) -> float:
        check_time()  # a long tail has millions of durations
        pmf = family(parameter)
        return float(pmf @ np.arange(1, len(pmf) + 1) - mean)

    return family(brentq(excess, low, high, xtol=1e-15))
