"""Whether the day or the month comes first. One order is chosen for the whole log, or the user is asked."""

from collections.abc import Callable, Sequence

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.options import DATE_ORDERS, SWAPPED
from qdp_gym.fitting.reading.times.swaps import day_of_month, swap_day_and_month

_DAY_FIRST = DATE_ORDERS.index("day-first")
_MONTH_FIRST = DATE_ORDERS.index("month-first")
_YEAR_FIRST = DATE_ORDERS.index("year-first")


def choose_date_order(readings: Floats, order: str | None, cite: Callable[[Bools], str]) -> Floats:
    """The days since 1970 of some distinct dates, all read in one order.

    Args:
        readings: [order, date], as `ParsedCells.readings` gives them.
        order: The user's --date-order, if any.
        cite: Names the first cell of the log that holds one of the selected dates.

    Raises:
        ProblemError: If the dates fit several orders, or no single one.
    """
    fits = ~np.isnan(readings)
    unambiguous = readings[_DAY_FIRST] == readings[_YEAR_FIRST]
    if order in DATE_ORDERS:
        days = np.asarray(readings[DATE_ORDERS.index(order)])
        misfits = (fits[_DAY_FIRST] | fits[_MONTH_FIRST]) & np.isnan(days)
        if misfits.any():
            raise ProblemError(f"{cite(misfits)} is not {order}; correct it, or state another order")
        _refuse_half_converted(days, unambiguous, cite)
        return days

    only_day_first = fits[_DAY_FIRST] & ~fits[_MONTH_FIRST]
    only_month_first = fits[_MONTH_FIRST] & ~fits[_DAY_FIRST]
    if only_month_first.any():
        days = np.asarray(readings[_MONTH_FIRST])
    else:
        days = np.asarray(readings[_DAY_FIRST if fits[_DAY_FIRST].any() else _YEAR_FIRST])
    if _may_be_year_first(readings[_YEAR_FIRST], days):
        raise _question(cite(fits[_YEAR_FIRST] & (readings[_YEAR_FIRST] != days)), DATE_ORDERS)
    if only_day_first.any() and only_month_first.any():
        raise ProblemError(
            f"{cite(only_day_first)} is day-first and {cite(only_month_first)} month-first; write all dates one way"
        )
    order_is_shown = only_day_first.any() or only_month_first.any()
    ambiguous = fits[_DAY_FIRST] & fits[_MONTH_FIRST] & (readings[_DAY_FIRST] != readings[_MONTH_FIRST])
    if ambiguous.any() and not order_is_shown:
        raise _question(cite(ambiguous), ("day-first", "month-first"))
    if order == SWAPPED:
        return swap_day_and_month(days)
    if order_is_shown:
        _refuse_half_converted(days, unambiguous, cite)
    return days


def _may_be_year_first(year_first: Floats, days: Floats) -> bool:
    """With years of two digits, 24-01-31 is also 24 January 2031. The wrong reading scatters a log over decades."""
    known = ~np.isnan(days)
    year_first, days = year_first[known], days[known]
    return bool(known.any() and (year_first != days).any() and np.ptp(year_first) <= np.ptp(days))


def _refuse_half_converted(days: Floats, unambiguous: Bools, cite: Callable[[Bools], str]) -> None:
    """A spreadsheet in another locale turns 01/02 into the wrong ISO date, and leaves 13/02 as text."""
    early = day_of_month(days) <= 12
    as_text = ~np.isnan(days) & ~unambiguous
    if unambiguous.sum() > 1 and early[unambiguous].all() and as_text.sum() > 1 and not early[as_text].any():
        raise ProblemError(
            f"dates up to the 12th are spelt like {cite(unambiguous)} and later ones like {cite(as_text)}, so a "
            f"spreadsheet may have swapped day and month; correct them with --date-order {SWAPPED}, or export the "
            "log again with all dates written one way"
        )


def _question(example: str, orders: Sequence[str]) -> ProblemError:
    flags = " or ".join(f"--date-order {order}" for order in orders)
    return ProblemError(f"are dates such as {example} {' or '.join(orders)}? Say which, with {flags}")
