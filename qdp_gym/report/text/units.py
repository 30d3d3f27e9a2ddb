"""Numbers in the user's units: money by the day or week, lengths of time, and shares."""

import math
from typing import Any, NamedTuple

from qdp_gym.policy.recurrence import DAY, WEEK
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.menus import entry_names, is_numeric
from qdp_gym.problem.words import words_of

MINUTE = 60  # seconds
HOUR = 60 * MINUTE

_ROUND_OFF = 1e-9  # smaller magnitudes are floating-point error, and are shown as 0
_WHOLE_MONEY_FROM = 100  # amounts this large are shown without decimals
_LEAST_IN_A_SHARED_UNIT = 0.01  # a length of time that would show as less than this takes a unit of its own
_SHARE_SUFFIXES = ("_share", "utilisation", "occupancy", "answered", "abandoned")  # of measures that are proportions


class _TimeUnit(NamedTuple):
    name: str
    seconds: int


_TIME_UNITS = (_TimeUnit("days", DAY), _TimeUnit("h", HOUR), _TimeUnit("min", MINUTE))
_SECOND = _TimeUnit("s", 1)


class Rate(NamedTuple):
    """The span of time for which totals are quoted.

    Attributes:
        factor: Converts a total over the horizon into a total over this span.
        per: The words that follow such a total, such as "a day".
    """

    factor: float
    per: str


def rate_of(problem: BaseProblem) -> Rate:
    """Quote totals by the week or the day if the horizon is at least that long, and otherwise for the horizon."""
    seconds = problem.horizon * problem.clock.length.total_seconds() if problem.clock else 0
    for length, per in ((WEEK, "a week"), (DAY, "a day")):
        if seconds >= length:
            return Rate(length / seconds, per)
    preposition = "every" if problem.cycles > 1 else "over"
    return Rate(1.0, f"{preposition} {duration(problem, problem.horizon)}")


def number(value: float, like: float | None = None) -> str:
    """Format `value` to six significant digits, or with the decimals that `like` would have."""
    decimals = _decimals(value if like is None else like, 6)
    return f"{value:z.{decimals}f}"


def rounded(value: float) -> str:
    """Format `value` to three significant digits, or as a whole number if that is more precise."""
    decimals = min(_decimals(value, 3), 9)
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def money(problem: BaseProblem, amount: float, signed: bool = False) -> str:
    """Format an amount in the problem's currency, such as "£488", "-4.50 EUR" or, if `signed`, "+0.0123"."""
    decimals = max(_decimals(amount, 2), 2) if _ROUND_OFF < abs(amount) < _WHOLE_MONEY_FROM else 0
    text = _in_currency(problem, f"{abs(amount):,.{decimals}f}")
    if amount < -_ROUND_OFF:
        return f"-{text}"
    return f"+{text}" if signed and amount > _ROUND_OFF else text


def money_rate(problem: BaseProblem, total: float) -> str:
    """Format a `total` over the horizon with the span that it is quoted for, such as "£488 a day"."""
    rate = rate_of(problem)
    return f"{money(problem, total * rate.factor)} {rate.per}"


def action_text(problem: BaseProblem, value: Any, control: str | None = None) -> str:
    """Format the value of a `control`, by default the first, with the currency if it is an amount of money."""
    control = control or next(iter(problem.menus))
    if not is_numeric([value]):
        return entry_names([value])[0]
    digits = f"{value:z.12g}"
    if control not in problem.description.money_controls or not words_of(problem).currency:
        return digits
    has_cents = value % 1 != 0 and round(value, 2) == value
    return _in_currency(problem, f"{value:.2f}" if has_cents else digits)


def percent(share: float) -> str:
    """Format a share, with enough decimals (1 to 4) to show two digits of its distance from 0% or 100%."""
    distance = min(share, 1 - share)
    decimals = min(max(_decimals(100 * distance, 2), 1), 4) if distance > _ROUND_OFF else 0
    return f"{share:z.{decimals}%}"


def duration(problem: BaseProblem, periods: float, like: float | None = None) -> str:
    """Format a length of time in the unit that suits it, or that suits `like`. Without a clock it stays in periods."""
    if problem.clock is None:
        return "1 period" if rounded(periods) == "1" else f"{rounded(periods)} periods"
    per_period, unit = time_unit(problem, like or periods)
    if 0 < periods * per_period < _LEAST_IN_A_SHARED_UNIT:
        per_period, unit = time_unit(problem, periods)
    text = rounded(round(periods * per_period, 2 if unit == "s" else 3))
    return "1 day" if (text, unit) == ("1", "days") else f"{text} {unit}"


def time_unit(problem: BaseProblem, periods: float) -> tuple[float, str]:
    """Choose the largest unit of time that fits at least twice into so many `periods`.

    Returns:
        How many of the unit make one period, and its name.
    """
    if problem.clock is None:
        return 1.0, "periods"
    period = problem.clock.length.total_seconds()
    if period >= DAY:  # a model that counts whole days says nothing about minutes
        return period / DAY, "days"
    unit = next((unit for unit in _TIME_UNITS if periods * period >= 2 * unit.seconds), _SECOND)
    return period / unit.seconds, unit.name


def is_share(name: str) -> bool:
    """Whether the measure of this name is a proportion."""
    return name.endswith(_SHARE_SUFFIXES) and not name.startswith("mean_wait")


def is_length(name: str) -> bool:
    """Whether the measure of this name is a length of time, in periods."""
    return name.startswith(("mean_wait_", "mean_hold", "mean_stay", "mean_time")) or name == "mean_wait"


def measure_text(problem: BaseProblem, name: str, value: float, like: float | None = None) -> str:
    """Format a measure as a share, a length of time or a plain number, as its `name` implies."""
    if is_share(name):
        return percent(value)
    return duration(problem, value, like) if is_length(name) else rounded(value)


def _decimals(value: float, digits: int) -> int:
    """The number of decimals that shows so many significant `digits` of `value`."""
    size = abs(value)
    return max(digits - 1 - math.floor(math.log10(size)), 0) if _ROUND_OFF < size < math.inf else 0


def _in_currency(problem: BaseProblem, digits: str) -> str:
    """A code such as "EUR" follows the digits, and a sign such as "£" precedes them."""
    currency = words_of(problem).currency or ""
    return f"{digits} {currency}" if currency[-1:].isalpha() else f"{currency}{digits}"
