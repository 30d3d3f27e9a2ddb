"""Figures in the user's units: money by the day or week, lengths of time, shares, and the names of days."""

import math
from typing import NamedTuple

from qdp_gym.policy.recurrence import DAY, WEEK
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import words_of

_ROUNDING = 1e-9
_LENGTHS = ((2 * DAY, DAY, "days"), (7200, 3600, "h"), (120, 60, "min"), (0, 1, "s"))  # from, seconds, name
_SHARES = ("_share", "utilisation", "occupancy", "answered", "abandoned")
_MONEY_ACTIONS = ("price", "fee")


class Rate(NamedTuple):
    """Totals over the horizon, times `factor`, are so much `per` ("a day")."""

    factor: float
    per: str


def rate_of(problem: BaseProblem) -> Rate:
    """By the week if the horizon has one, else by the day if it has one, else as it is."""
    seconds = problem.horizon * problem.clock.length.total_seconds() if problem.clock else 0
    for length, per in ((WEEK, "a week"), (DAY, "a day")):
        if seconds >= length:
            return Rate(length / seconds, per)
    return Rate(1.0, f"{'every' if problem.cycles > 1 else 'over'} {duration(problem, problem.horizon)}")


def number(value: float, like: float | None = None) -> str:
    """With the decimals that give `like`, by default the value itself, six digits."""
    return f"{value:z.{_decimals(value if like is None else like, 6)}f}"


def rounded(value: float) -> str:
    """To three digits, or to a whole number if that is finer."""
    text = f"{value:z,.{min(_decimals(value, 3), 9)}f}"
    return text.rstrip("0").removesuffix(".") if "." in text else text


def money(problem: BaseProblem, amount: float, signed: bool = False) -> str:
    """Such as "£488", "-4.50 EUR" or "+0.0123"."""
    decimals = 0 if not _ROUNDING < abs(amount) < 100 else max(_decimals(amount, 2), 2)
    sign = "-" if amount < -_ROUNDING else "+" if signed and amount > _ROUNDING else ""
    return sign + _in_currency(problem, f"{abs(amount):,.{decimals}f}")


def action_text(problem: BaseProblem, value: float, control: str | None = None) -> str:
    """A price in the currency, or any other value as its number. `control` may be left out if there is only one."""
    if (control or next(iter(problem.menus))) not in _MONEY_ACTIONS or not words_of(problem).currency:
        return f"{value:z.12g}"
    return _in_currency(problem, f"{value:.2f}" if value % 1 and round(value, 2) == value else f"{value:z.12g}")


def percent(share: float) -> str:
    """A small share keeps two digits, and one that is nearly all keeps what it lacks."""
    least = min(share, 1 - share)
    return f"{share:z.{min(max(_decimals(100 * least, 2), 1), 4) if least > _ROUNDING else 0}%}"


def duration(problem: BaseProblem, periods: float, like: float | None = None) -> str:
    """In the unit that suits `like`, by default itself, or in periods without a clock."""
    if problem.clock is None:
        return "1 period" if rounded(periods) == "1" else f"{rounded(periods)} periods"
    unit, name = time_unit(problem, like or periods)
    text = rounded(round(periods * unit, 2 if name == "s" else 3))
    return "1 day" if (text, name) == ("1", "days") else f"{text} {name}"


def time_unit(problem: BaseProblem, periods: float) -> tuple[float, str]:
    """The unit for a length of about so many periods: how many of it make a period, and its name."""
    if problem.clock is None:
        return 1.0, "periods"
    period = problem.clock.length.total_seconds()
    # Waits that are counted in whole days say nothing of minutes.
    seconds = max(periods * period, 2 * DAY * (period >= DAY))
    return next((period / unit, name) for least, unit, name in _LENGTHS if seconds >= least)


def is_share(name: str) -> bool:
    return name.endswith(_SHARES) and not name.startswith("mean_wait")


def measure_text(problem: BaseProblem, name: str, value: float, like: float | None = None) -> str:
    """Of a metric, by its name."""
    if is_share(name):
        return percent(value)
    return duration(problem, value, like) if name.startswith("mean_wait") else rounded(value)


def _decimals(value: float, digits: int) -> int:
    size = abs(value)
    return max(digits - 1 - math.floor(math.log10(size)), 0) if _ROUNDING < size < math.inf else 0


def _in_currency(problem: BaseProblem, digits: str) -> str:
    currency = words_of(problem).currency or ""
    return f"{digits} {currency}" if currency[-1:].isalpha() else f"{currency}{digits}"
