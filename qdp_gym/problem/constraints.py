"""Constraints on a policy: service levels on the state, and targets on what customers experience."""

from collections.abc import Collection, Sequence
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from qdp_gym._support.arrays import Bools
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.schema import Record, numbers, per_period, require_one_per_period
from qdp_gym.problem.clock import Clock, Length, in_periods

MEASURES = ("answered", "abandoned", "blocked", "mean_wait")


class Part(NamedTuple):
    """One station or one class of customers. `kind` is "station" or "class"."""

    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class _Constraint(Record):
    """A constraint on the whole system, unless it names a `station` or a `customer_class` (`class` in files)."""

    station: str | None = None
    customer_class: str | None = Field(default=None, alias="class")

    @model_validator(mode="after")
    def _check_part(self) -> Self:
        if self.station is not None and self.customer_class is not None:
            raise ProblemError("name a station or a class, not both")
        return self

    @property
    def _part(self) -> Part | None:
        if self.station is not None:
            return Part("station", self.station)
        return None if self.customer_class is None else Part("class", self.customer_class)


class ServiceLevel(_Constraint):
    """A chance constraint on the state: P(count > `above`) <= `probability` at each of t = 1..T.

    Attributes:
        above: The threshold on the number of customers present: one number, or one for each t = 1..T.
        probability: The greatest probability allowed: one number, or one for each t = 1..T.
        states: In a `QplexModel`, the states whose total probability is constrained, in place of `above`.
        station: In a problem with several stations, the one whose count is meant. By default it is the total.
        customer_class: Likewise for a class of customers. Files call this key `class`.

    Raises:
        ProblemError: Both or neither of `above` and `states` are given, or a number is out of range.
    """

    above: Annotated[int | Sequence[int], numbers(0, 1, whole=True)] | None = None
    probability: Annotated[float | Sequence[float], numbers(0, 1, high=1)]
    states: Annotated[Sequence[int], numbers(1, whole=True)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.above is None and self.states is None:
            raise ProblemError("this key is required", "above")
        if self.above is not None and self.states is not None:
            raise ProblemError("give above or states, not both")
        return self

    def _violations(self, horizon: int, states: int) -> Bools:
        """[t = 1..T, state]: whether being in the state counts against this service level."""
        if self.states is not None:
            return np.broadcast_to(np.isin(np.arange(states), self.states), (horizon, states))
        return np.arange(states) > per_period(self.above, horizon)[:, None]


class Target(_Constraint):
    """A constraint on what customers experience.

    Give exactly one of `answered`, `abandoned`, `blocked` and `mean_wait`. Shares and means are ratios of expectations.
    A length is a number of periods or, if the problem has a clock, text such as "20s".

    Attributes:
        answered: The least share of customers who start service `within` a length of arriving.
        within: That length.
        abandoned: The greatest share who give up waiting.
        blocked: The greatest share who are turned away.
        mean_wait: The greatest mean wait, as a length.
        over: "period" to constrain each period's arrivals separately, or "horizon" to constrain them all together.
        station: In a problem with several stations, the one that the target is for. By default it is for them all.
        customer_class: Likewise for a class of customers. Files call this key `class`.

    Raises:
        ProblemError: There is not exactly one measure, or only one of `answered` and `within` is given.
    """

    answered: Annotated[float, numbers(0, high=1)] | None = None
    within: Length | None = None
    abandoned: Annotated[float, numbers(0, high=1)] | None = None
    blocked: Annotated[float, numbers(0, high=1)] | None = None
    mean_wait: Length | None = None
    over: Literal["period", "horizon"] = "period"

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in MEASURES if getattr(self, name) is not None]
        if len(given) != 1:
            found = f"has {' and '.join(given)}; write a target for each" if given else "has no measure"
            raise ProblemError(f"{found}: a target takes exactly one of {', '.join(MEASURES)}")
        if (self.within is None) != (self.answered is None):
            raise ProblemError('goes with answered, as in answered = 0.8 and within = "20s"', "within")
        return self

    @property
    def measure(self) -> str:
        """The name of the measure that is given, which is "answered", "abandoned", "blocked" or "mean_wait"."""
        return next(name for name in MEASURES if getattr(self, name) is not None)

    def _allowed(self, clock: Clock | None) -> float:
        """The upper bound on the ratio: a mean wait in periods, or a share. For `answered`, it is 1 - answered."""
        if self.answered is not None:
            return 1 - self.answered
        return in_periods(getattr(self, self.measure), clock)

    def __str__(self) -> str:
        def length(given: float | str | None) -> str:
            return given if isinstance(given, str) else f"{given:g} period{'' if given == 1 else 's'}"

        if self.answered is not None:
            bound = f"at least {100 * self.answered:g}% answered within {length(self.within)}"
        elif self.mean_wait is not None:
            bound = f"mean wait at most {length(self.mean_wait)}"
        else:
            bound = f"at most {100 * getattr(self, self.measure):g}% {self.measure}"
        scope = f" for {self._part}" if self._part else ""
        return f"{bound}{scope}, {'in every period' if self.over == 'period' else 'overall'}"


def check_service_levels(
    levels: Sequence[ServiceLevel], horizon: int, states: int | None = None, parts: Collection[Part] = ()
) -> None:
    """Raise `ProblemError` unless the service levels fit a problem.

    Args:
        levels: The service levels.
        horizon: The problem's number of periods.
        states: Its number of states, if service levels may list them.
        parts: The stations and classes that they may name.
    """
    for index, level in enumerate(levels):
        _check_part(level, parts, f"service_level[{index}]")
        for name in ("above", "probability"):
            require_one_per_period(getattr(level, name), horizon, f"service_level[{index}].{name}")
        if level.states is not None and max(level.states) >= (states or 0):
            reason = f"there is no state {max(level.states)}" if states else "is for your own model; use above"
            raise ProblemError(reason, f"service_level[{index}].states")


def check_targets(
    targets: Sequence[Target], clock: Clock | None, measures: Collection[str], parts: Collection[Part] = ()
) -> None:
    """Raise `ProblemError` unless the targets fit a problem that has this `clock`, `measures` and `parts`."""
    for index, target in enumerate(targets):
        _check_part(target, parts, f"target[{index}]")
        if target.measure not in measures:
            reason = f"this problem has no such measure; choose from {', '.join(measures)}"
            raise ProblemError(reason, f"target[{index}].{target.measure}")
        for name in ("within", "mean_wait"):
            in_periods(getattr(target, name) or 0, clock, f"target[{index}].{name}")


def _check_part(constraint: _Constraint, parts: Collection[Part], field: str) -> None:
    part = constraint._part
    if part and part not in parts:
        error = unknown(part.kind, part.name, [each.name for each in parts if each.kind == part.kind])
        raise ProblemError(error.reason, f"{field}.{part.kind}")
