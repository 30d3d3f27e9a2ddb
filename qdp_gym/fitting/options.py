"""The options of a fit, checked before the log is read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.fitting.dates import EPOCH, ORDERS
from qdp_gym.fitting.stays import DAY
from qdp_gym.problem.clock import parse_length


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a log. Times are in seconds."""

    start: list[str]
    end: list[str]
    duration: str | None
    duration_unit: str | None
    where: Mapping[str, list[str]]
    window: tuple[float, float]
    max_duration: float | None
    date_order: str | None
    timezone: ZoneInfo | None
    log_timezone: ZoneInfo | None
    sheet: str | None

    def __post_init__(self) -> None:
        if self.date_order not in (None, *ORDERS):
            raise unknown("date order", self.date_order, ORDERS)
        if self.window[0] >= self.window[1]:
            raise ProblemError("--from is later than --to")


def as_texts(value: object) -> list[str]:
    """None, one value or several, as a list of texts."""
    if value is None:
        return []
    return [str(item) for item in value] if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]


def as_conditions(where: object) -> dict[str, list[str]]:
    if not isinstance(where, Mapping | None):
        raise ProblemError(f"expected a mapping from column to value, got {where!r:.60}", "where")
    return {str(name): as_texts(values) for name, values in (where or {}).items()}


def as_seconds(length: object, flag: str) -> int:
    return int(parse_length(str(length), flag).total_seconds())


def as_window(first: date | str | None, last: date | str | None) -> tuple[float, float]:
    """From the start of the first day to the end of the last."""
    return -np.inf if first is None else _midnight(first, "--from"), np.inf if last is None else _midnight(
        last, "--to"
    ) + DAY


def as_zone(name: str | None, flag: str) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise ProblemError(f"expected a name such as Europe/London or UTC, got {name!r}", flag) from None


def _midnight(day: date | str, flag: str) -> float:
    try:
        return (date.fromisoformat(str(day).removesuffix(" 00:00:00")) - EPOCH).days * DAY
    except ValueError:
        raise ProblemError(f"expected a date such as 2024-01-31, got {day!r}", flag) from None
