"""The options of a fit, checked before the log is read. Each field is the argument of `fit` with the same name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym.families.station.problem import Costs
from qdp_gym.fitting.conditions import RowCondition
from qdp_gym.fitting.units import DAY, EPOCH
from qdp_gym.problem.clock import parse_length
from qdp_gym.problem.constraints import ServiceLevel, Target

DATE_ORDERS = ("day-first", "month-first", "year-first")
SWAPPED = "swapped"  # the date order of a log in which a spreadsheet swapped day and month wherever it could
_MAX_DURATION_CV = 5
_MAX_LEVELS = 50


class GivenFlags(frozenset[str]):
    """The flags that the user gave, such as "--from". Messages do not advise a flag that is among them."""

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Self:
        """The flags that stand for these arguments of `fit`."""
        values = dict(arguments)
        values["buffer"] = values["buffer"] or None
        values["service_level"] = values.pop("service_levels") or None
        values["class"] = values.pop("customer_class")
        values["shift"] = values.pop("shifts") or None
        given = [name for name, value in values.items() if value is not None and value is not False]
        return cls(f"--{name.removesuffix('_date').replace('_', '-')}" for name in given)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a log. Lengths are in seconds, and `window` holds the bounds that --from and --to put on starts.

    `cut` is the time at which the log was exported, where that is known and need not be inferred from its rows.
    """

    start: list[str]
    end: list[str]
    duration: str | None
    duration_unit: str | None
    time_unit: str | None
    count: str | None
    duration_cv: float | None
    case: str | None
    merge: bool
    customer_class: str | None
    station: str | None
    wait: str | None
    answered: str | None
    outcome: str | None
    abandoned: list[str]
    agents: str | None
    where: list[RowCondition]
    window: tuple[float, float]
    max_duration: float | None
    date_order: str | None
    timezone: ZoneInfo | None
    log_timezone: ZoneInfo | None
    sheet: str | None
    given: GivenFlags
    cut: float | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *DATE_ORDERS, SWAPPED):
            raise unknown("date order", self.date_order, (*DATE_ORDERS, SWAPPED))
        if self.duration_cv is not None and not 0 <= as_floats(self.duration_cv, "--duration-cv") <= _MAX_DURATION_CV:
            raise ProblemError(f"must be from 0 to {_MAX_DURATION_CV}, got {self.duration_cv}", "--duration-cv")
        if self.end and self.duration is not None:
            raise ProblemError("give --end or --duration, not both")
        if self.wait is not None and self.answered is not None:
            raise ProblemError("give --wait or --answered, not both")
        if self.relative:
            as_unit(self.time_unit, "--time-unit")
        if self.window[0] >= self.window[1]:
            raise ProblemError("--from is later than --to")

    @property
    def relative(self) -> bool:
        """Whether times are plain numbers that count from the log's beginning."""
        return self.time_unit not in (None, "date")

    @property
    def named_columns(self) -> list[str]:
        """The headings that the user expects in the header."""
        single = [self.duration, self.count, self.case, self.wait, self.answered, self.outcome, self.agents]
        single += [self.customer_class, self.station]
        return [*self.start, *self.end, *filter(None, single), *(condition.column for condition in self.where)]


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """What to estimate, and what the user states because a log does not show it. Lengths are in seconds."""

    model: str
    period: int | None
    cycle: str | None
    resolution: int | None
    overdispersed: bool
    levels: int | None
    servers: int | None
    station_servers: Mapping[str, int]
    buffer: int
    horizon: int | str | None
    start_count: int | None
    duration_cv: float | None
    prices: Sequence[float] | None
    response: Sequence[float] | None
    elective: float | Sequence[float] | None
    quotas: Sequence[int] | None
    costs: Costs | Mapping[str, float] | None
    service_levels: Sequence[ServiceLevel | Mapping[str, Any]]
    targets: Sequence[Target | Mapping[str, Any]]
    patience: int | None
    shrinkage: float | None
    shifts: Sequence[str]
    given: GivenFlags

    def __post_init__(self) -> None:
        if self.station_servers and "--station" not in self.given:
            raise ProblemError("give one number, or name the column of the stations with --station", "--servers")
        if self.response is not None and self.prices is None:
            raise ProblemError("give the --prices that it refers to", "--response")
        if not isinstance(self.costs, Costs | Mapping | None):
            raise ProblemError(f"expected a mapping such as {{'waiting': 1.5}}, got {self.costs!r:.60}", "costs")
        if self.levels is not None and require_whole("--levels", self.levels, 1) > _MAX_LEVELS:
            raise ProblemError(f"must be at most {_MAX_LEVELS}, got {self.levels}", "--levels")
        if self.elective is not None and len(self.electives) not in (1, 7):
            raise ProblemError(f"give one number, or seven from Monday on; got {len(self.electives)}", "--elective")

    @property
    def electives(self) -> Floats:
        """The stated means of elective requests: none, one, or one for each weekday."""
        return as_floats([] if self.elective is None else self.elective, "--elective").ravel()


def as_text(value: object) -> str | None:
    """The name of a column, which in a DataFrame need not be a string."""
    return None if value is None else str(value)


def as_seconds(length: object, flag: str) -> int:
    """The seconds in a length such as "5min". An error names the flag."""
    return int(parse_length(str(length), flag).total_seconds())


def as_unit(name: object, flag: str) -> float:
    """The seconds in a unit such as "ms", "min" or "15min"."""
    return 1e-3 if name in ("ms", "millis", "milliseconds") else as_seconds(name, flag)


def as_window(first: date | str | None, last: date | str | None) -> tuple[float, float]:
    """The time from the beginning of the first day to the end of the last."""
    begin = -np.inf if first is None else _midnight(first, "--from")
    end = np.inf if last is None else _midnight(last, "--to") + DAY
    return begin, end


def as_zone(name: str | None, flag: str) -> ZoneInfo | None:
    """The time zone with this name. An error names the flag."""
    try:
        return None if name is None else ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise ProblemError(f"expected a name such as Europe/London or UTC, got {name!r}", flag) from None


def _midnight(day: date | str, flag: str) -> float:
    try:
        return (date.fromisoformat(str(day).removesuffix(" 00:00:00")) - EPOCH).days * DAY
    except ValueError:
        raise ProblemError(f"expected a date such as 2024-01-31, got {day!r}", flag) from None
