"""Dates in any common spelling. Whether the day or the month comes first is settled for the whole log, or asked."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import lru_cache, partial

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError

ORDERS = ("day-first", "month-first", "year-first")
SWAPPED = "swapped"  # the order of a log in which a spreadsheet swapped day and month wherever it could
EPOCH = date(1970, 1, 1)

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(at|of)\b|(?<=\d)(st|nd|rd|th|t)\b|[年月日]")
_FIRST_YEAR, _CENTURY_PIVOT = 1900, 69
LEAP, _LEAPS_TO_JUDGE = 20, 3  # a swap puts neighbouring days about a month apart


@lru_cache(4096)
def date_readings(text: str) -> tuple[float, ...]:
    """Days since 1970 under each of `ORDERS`; NaN where the text is no date in that order."""
    parts = re.findall(r"[0-9]+|[^\W\d]+", _FILLER.sub(" ", text))
    if len(parts) == 1 and len(parts[0]) in (6, 8):
        parts = [parts[0][:-4], parts[0][-4:-2], parts[0][-2:]]
    if len(parts) != 3:
        return (np.nan,) * 3
    a, b, c = parts
    if len(a) == 4 and a.isdigit():
        return (_days(a, b, c),) * 3
    if a.isalpha():
        return (_days(c, a, b),) * 3
    if b.isalpha():
        return _days(c, b, a), _days(c, b, a), _days(a, b, c) if len(c) == 2 else _days(c, b, a)
    return _days(c, b, a), _days(c, a, b), _days(a, b, c)


def settle_dates(texts: Sequence[str], order: str | None, cite: Callable[[Bools], str]) -> Floats:
    """Days since 1970 of each text, all read in one order. `cite` names the first of some texts in the log."""
    readings = np.array([date_readings(text) for text in texts], dtype=np.float64).reshape(-1, 3).T
    fits = ~np.isnan(readings)
    only_day, only_month = fits[0] & ~fits[1], fits[1] & ~fits[0]
    half_converted = partial(_refuse_half_converted, readings[0] == readings[2], cite)
    if order in ORDERS:
        chosen = ORDERS.index(order)
        if (misfits := (fits[0] | fits[1]) & ~fits[chosen]).any():
            raise ProblemError(f"{cite(misfits)} is not {order}; mend it, or state another order")
        half_converted(readings[chosen])
        return np.asarray(readings[chosen])
    chosen = int(only_month.any()) if fits[:2].any() else 2
    if _likelier_year_first(readings, chosen):
        raise _question(cite(fits[2] & (readings[2] != readings[chosen])), ORDERS)
    if only_day.any() and only_month.any():
        raise ProblemError(f"{cite(only_day)} is day-first and {cite(only_month)} month-first; write all dates one way")
    either = fits[0] & fits[1] & (readings[0] != readings[1])
    if either.any() and not (only_day | only_month).any():
        raise _question(cite(either), ORDERS[:2])
    if order == SWAPPED:
        return swap_day_and_month(readings[chosen])
    if (only_day | only_month).any():
        half_converted(readings[chosen])
    return np.asarray(readings[chosen])


def refuse_swapped(starts: Floats, ends: Floats | None, cite: Callable[[Bools], str]) -> None:
    """Raise if the days of these rows hang together far better with day and month swapped up to the 12th."""

    def leaps(first: Floats, last: Floats) -> Floats:
        """From row to row, from one day of the log to the next, and from start to end."""
        steps = np.diff(first), np.diff(np.unique(first)), last - first
        return np.array([np.count_nonzero(np.abs(step) > LEAP) for step in steps])

    ends = starts if ends is None else ends
    changes = (np.diff(starts, prepend=np.inf) != 0) | (ends != starts)  # a row like the one above tells nothing
    rows, starts, ends = np.flatnonzero(changes), starts[changes], ends[changes]
    mended = swap_day_and_month(starts)
    written, swapped = leaps(starts, ends), leaps(mended, swap_day_and_month(ends))
    monthly = len(np.unique(_day_of_month(starts[~np.isnan(starts)]))) == 1 and not written[2] > swapped[2]
    if ((written >= _LEAPS_TO_JUDGE) & (4 * swapped <= written)).any() and not monthly:
        moved = np.abs(mended - starts) > 0
        example = cite(np.isin(np.arange(len(changes)), rows[moved]))
        raise ProblemError(
            f"a spreadsheet seems to have swapped day and month up to the 12th: {example} fits the other rows as "
            f"{EPOCH + timedelta(mended[moved][0])}. Mend all such dates with --date-order {SWAPPED}; or, if they are "
            f"right, state their order ({', '.join(ORDERS)})"
        )


def swap_day_and_month(days: Floats) -> Floats:
    """Wherever the result is a date."""
    distinct, which = np.unique(days, return_inverse=True)
    for at in np.flatnonzero(_day_of_month(distinct) <= 12):
        day = EPOCH + timedelta(distinct[at])
        distinct[at] = (date(day.year, day.day, day.month) - EPOCH).days
    return distinct[which]


def _day_of_month(days: Floats) -> Floats:
    dates = days.astype("datetime64[D]")
    return np.asarray((dates - dates.astype("datetime64[M]")) / np.timedelta64(1, "D") + 1)


def _likelier_year_first(readings: Floats, chosen: int) -> bool:
    """With years of two digits, 24-01-31 is also 24 January 2031; but read that way a log scatters over decades."""
    known = ~np.isnan(readings[chosen])
    year_first, other = readings[2, known], readings[chosen, known]
    return bool(known.any() and (year_first != other).any() and np.ptp(year_first) <= np.ptp(other))


def _refuse_half_converted(certain: Bools, cite: Callable[[Bools], str], days: Floats) -> None:
    """A spreadsheet in another locale turns 01/02 into the wrong date, and leaves 13/02 as text."""
    early, as_text = _day_of_month(days) <= 12, ~np.isnan(days) & ~certain
    if certain.sum() > 1 and early[certain].all() and as_text.sum() > 1 and not early[as_text].any():
        raise ProblemError(
            f"dates up to the 12th are spelt like {cite(certain)} and later ones like {cite(as_text)}, so a "
            f"spreadsheet may have swapped day and month; mend them with --date-order {SWAPPED}, or export the "
            "log again with all dates written one way"
        )


def _question(example: str, orders: Sequence[str]) -> ProblemError:
    flags = " or ".join(f"--date-order {order}" for order in orders)
    return ProblemError(f"are dates such as {example} {' or '.join(orders)}? Say which, with {flags}")


def _days(year: str, month: str, day: str) -> float:
    named = [str(number) for number, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month)]
    if not re.fullmatch(r"(\d\d){1,2} \d\d? \d\d?", numbers := f"{year} {named[0] if named else month} {day}"):
        return np.nan
    y, m, d = map(int, numbers.split())
    if len(year) == 2 or 1 < y < 100:  # 0024 is a year of two digits, padded; 0001 stands for no date
        y += 2000 if y < _CENTURY_PIVOT else 1900
    if y < _FIRST_YEAR or not 1 <= m <= 12 or not 1 <= d <= calendar.monthrange(y, m)[1]:
        return np.nan
    return (date(y, m, d) - EPOCH).days
