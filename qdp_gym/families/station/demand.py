"""Demand models. Each reduces to `ArrivalTables`, which is all that the engines see of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import numbers, per_period
from qdp_gym.problem.levels import LevelledDemand

_LARGEST_MEAN = 1e6  # of the arrivals in one period
_NEGLIGIBLE_TAIL = 1e-40  # smaller probabilities of a number of arrivals are dropped
_NO_QUOTA = 2**30  # a quota that never binds


@dataclass(frozen=True, eq=False)
class ArrivalTables:
    """The distributions of arrivals, and what they pay.

    Urgent arrivals take room first. Of the other requests, at most a quota seek room, and each one that is admitted
    pays. Periods with the same demand and payments share a row. Where demand has levels, these tables are for the mean
    level.
    """

    row: Ints  # [period]
    urgent_pmf: Floats  # [row, number]
    request_pmf: Floats  # [row, action, number]
    quotas: Ints  # [action]
    payments: Floats  # [row, action]
    costly_flow: str  # the customers for each of whom `costs.blocking` is paid


class PricingDemand(LevelledDemand):
    """Arrivals whose mean depends on the price. Give either `base` and `response`, or `rates`.

    Attributes:
        prices: The price that each action charges.
        base: One number, or one for each period. Mean arrivals in period t under action i are `base[t] * response[i]`.
        response: The factor on demand at each price.
        rates: Mean arrivals, [period, action].
        overdispersion: The number of arrivals has variance mean + overdispersion * mean^2. It is Poisson at 0, and
            negative binomial above.
        priced_per: With "stay", a customer pays the price once. With "period", a customer pays the price that was
            quoted on arrival for each period of service.
        levels: Random factors on all the means. Each episode draws one.
        level_probabilities: The probability of each level.
    """

    _per_period: ClassVar[tuple[str, ...]] = ("base", "rates")
    _payment: ClassVar[str] = "prices"

    prices: Annotated[Sequence[float], numbers(1)]
    base: Annotated[float | Sequence[float], numbers(0, 1)] | None = None
    response: Annotated[Sequence[float], numbers(1)] | None = None
    rates: Annotated[Sequence[Sequence[float]], numbers(2, high=_LARGEST_MEAN)] | None = None
    overdispersion: Annotated[float, numbers(0, high=100)] = 0.0
    priced_per: Literal["stay", "period"] = "stay"

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_distinct(self.prices, "prices")
        if self.rates is not None and self.base is None and self.response is None:
            field = "rates"
            columns = len(self.rates[0])
        elif self.rates is None and self.base is not None and self.response is not None:
            field = "response"
            columns = len(self.response)
            if np.max(self.base) * max(self.response) > _LARGEST_MEAN:
                raise ProblemError(f"base * response must be at most {_LARGEST_MEAN:g}; use shorter periods")
        else:
            raise ProblemError("give either base and response, or rates")
        if columns != len(self.prices):
            raise ProblemError(f"expected one entry for each of the {len(self.prices)} prices, got {columns}", field)
        _require_levels_in_range(self, self._means().max())
        return self

    def _means(self) -> Floats:
        """Return the mean arrivals [period, action], or one row if all periods are alike."""
        return np.array(self.rates or np.outer(np.asarray(self.base), np.asarray(self.response)))

    def _at_level(self, level: float) -> Self:
        name = "base" if self.rates is None else "rates"
        return self.replace(levels=None, level_probabilities=None, **{name: level * np.array(getattr(self, name))})

    def _arrivals(self, horizon: int, mean_durations: Floats) -> ArrivalTables:
        periods = np.empty((horizon, len(self.prices) + 1))
        periods[:, :-1] = self._mean_level * self._means()
        periods[:, -1] = mean_durations if self.priced_per == "period" else 1
        rows, row = np.unique(periods, axis=0, return_inverse=True)
        means = rows[:, :-1]
        times_paid = rows[:, -1:]
        return ArrivalTables(
            row=row.ravel(),
            urgent_pmf=np.ones((len(means), 1)),
            request_pmf=_count_pmfs(means, self.overdispersion),
            quotas=np.full(len(self.prices), _NO_QUOTA),
            payments=times_paid * np.array(self.prices),
            costly_flow="blocked",
        )


class AdmissionDemand(LevelledDemand):
    """Urgent arrivals, who are admitted whenever there is room, and elective requests, which are subject to a quota.

    Attributes:
        quotas: The most elective requests that each action admits.
        urgent: The mean of the urgent arrivals in a period: one number, or one for each period.
        elective: The mean of the elective requests, in the same form.
        reward: What each admitted elective request earns.
        overdispersion: Urgent arrivals have variance mean + overdispersion * mean^2.
        levels: Random factors on the urgent mean. Each episode draws one.
        level_probabilities: The probability of each level.
    """

    _per_period: ClassVar[tuple[str, ...]] = ("urgent", "elective")
    _payment: ClassVar[str] = "reward"

    quotas: Annotated[Sequence[int], numbers(1, whole=True, high=_NO_QUOTA)]
    urgent: Annotated[float | Sequence[float], numbers(0, 1, high=_LARGEST_MEAN)]
    elective: Annotated[float | Sequence[float], numbers(0, 1, high=_LARGEST_MEAN)]
    reward: Annotated[float, numbers(0)] = 1.0
    overdispersion: Annotated[float, numbers(0, high=100)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_distinct(self.quotas, "quotas")
        _require_levels_in_range(self, np.max(self.urgent))
        return self

    def _at_level(self, level: float) -> Self:
        return self.replace(levels=None, level_probabilities=None, urgent=level * np.array(self.urgent))

    def _arrivals(self, horizon: int, mean_durations: Floats) -> ArrivalTables:
        urgent = self._mean_level * per_period(self.urgent, horizon)
        means = np.column_stack([urgent, per_period(self.elective, horizon)])
        means, row = np.unique(means, axis=0, return_inverse=True)
        return ArrivalTables(
            row=row.ravel(),
            urgent_pmf=_count_pmfs(means[:, 0], self.overdispersion),
            request_pmf=_count_pmfs(np.repeat(means[:, 1:], len(self.quotas), axis=1), 0.0),
            quotas=np.array(self.quotas),
            payments=np.full((len(means), len(self.quotas)), self.reward),
            costly_flow="urgent_blocked",
        )


def _require_distinct(values: Sequence[float], field: str) -> None:
    if len(set(values)) < len(values):
        raise ProblemError("lists a value twice; every action needs its own", field)


def _require_levels_in_range(demand: LevelledDemand, mean: float) -> None:
    if mean * demand._levels[0].max() > _LARGEST_MEAN:
        raise ProblemError(f"the highest takes a period's mean over {_LARGEST_MEAN:g}; use shorter periods", "levels")


def _count_pmfs(means: Floats, overdispersion: float) -> Floats:
    """Poisson or negative binomial pmfs along a new last axis, built from the ratios of successive terms."""
    width = _support_bound(float(means.max()), overdispersion)
    require_memory(means.size * width * 8 * 6, "the table of arrivals")
    mean = means[..., None]
    number = np.arange(width - 1)
    with np.errstate(divide="ignore"):
        log_ratios = np.log(mean / (1 + overdispersion * mean)) + np.log((1 + overdispersion * number) / (number + 1))
    logs = np.concatenate([np.zeros_like(mean), np.cumsum(log_ratios, axis=-1)], axis=-1)
    pmfs: Floats = np.exp(logs - logs.max(axis=-1, keepdims=True))
    pmfs[pmfs < _NEGLIGIBLE_TAIL] = 0
    pmfs = pmfs[..., : np.nonzero(pmfs)[-1].max() + 1]
    return np.asarray(pmfs / pmfs.sum(axis=-1, keepdims=True))


def _support_bound(mean: float, overdispersion: float) -> int:
    """Bernstein's bound on where the tail becomes negligible."""
    spread = 1 + overdispersion * mean
    depth = -math.log(_NEGLIGIBLE_TAIL)
    return math.ceil(mean + math.sqrt(2 * depth * mean * spread) + depth * spread)
