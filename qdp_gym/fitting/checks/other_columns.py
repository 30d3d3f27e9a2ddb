"""The log's unused columns of times and durations, each as seconds from the start of a stay."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.reading.columns import ColumnKind
from qdp_gym.fitting.reading.headings import (
    NOT_SERVICE,
    OTHER_EVENT,
    PRICE,
    has_word,
    is_duration,
    names_object,
    role_of,
)
from qdp_gym.fitting.reading.lengths import read_lengths, read_numbers, unit_of_heading
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.reading.times.timeline import read_timeline
from qdp_gym.fitting.units import DAY, HOUR, MINUTE

_UNITS = {"ms": 1e-3, "s": 1, "min": MINUTE, "h": HOUR, "d": DAY}
_NOT_OBSERVED = rf"{OTHER_EVENT}|{PRICE}|max\w*|limit|plan\w*|expect\w*|estimat\w*|schedul\w*|request\w*|target"


@dataclass(frozen=True, eq=False)
class OtherColumn:
    """One possible reading of an unused column.

    Attributes:
        column: The column.
        seconds: Each row's value, as seconds from its start.
        rounding: How far those may be off.
        is_time: Whether it holds times, and not lengths.
        labelled: Whether its heading says that it holds the end, or the duration in a known unit.
        unit: The unit that this reading supposes for bare numbers.
    """

    column: LogColumn
    seconds: Floats
    rounding: float
    is_time: bool
    labelled: bool
    unit: str | None = None

    def matches(self, seconds: Floats) -> Bools:
        """Which rows agree with these lengths, allowing for the rounding of both."""
        return np.asarray(np.abs(self.seconds - seconds) <= self.rounding + _rounding(seconds, (MINUTE, 1)))


def other_columns(rows: LogRows, sample: Ints) -> list[list[OtherColumn]]:
    """For each unused column of times or lengths, its possible readings in a sample of rows."""
    found = []
    ends = rows.account.columns.get("end")
    if ends and rows.has_duration_column and ends[0] in rows.layout.names:  # a call log prefers the duration to the end
        end = rows.layout.column(rows.layout.names.index(ends[0]))[sample]
        found.append([OtherColumn(end, rows.times.length[sample], 0, is_time=True, labelled=True)])
    for index in rows.unused_columns:
        name = rows.layout.names[index]
        if not names_object(name) and not has_word(name, _NOT_OBSERVED):
            found.append(_as_times(rows, index, sample) + _as_lengths(rows, index, sample))
    return [readings for readings in found if readings]


def _as_times(rows: LogRows, index: int, sample: Ints) -> list[OtherColumn]:
    name = rows.layout.names[index]
    kind = rows.layout.kinds[index]
    if kind not in (ColumnKind.DATE, ColumnKind.TIME, ColumnKind.DATETIME) or is_duration(name):
        return []
    try:
        column = rows.layout.time_column(index)[sample]
        start = [part[sample] for part in rows.start_columns]
        seconds = read_timeline(start, [column], rows.options, [], check_swaps=False).length
    except ProblemError:  # a column that is not used need not be readable
        return []
    if kind is ColumnKind.TIME:  # a time alone cannot show the end of a stay of a day or more
        seconds = np.where(rows.length[sample] < DAY, seconds, np.nan)
    labelled = role_of(name) == "end" and not has_word(name, f"{NOT_SERVICE}|q|vru|ivr")
    return [OtherColumn(column, seconds, DAY if kind is ColumnKind.DATE else 0, is_time=True, labelled=labelled)]


def _as_lengths(rows: LogRows, index: int, sample: Ints) -> list[OtherColumn]:
    name = rows.layout.names[index]
    numeric = rows.layout.sample[index].numeric
    labelled = is_duration(name) or has_word(name, "nights?")
    if not (labelled or numeric or rows.layout.kinds[index] is ColumnKind.TIME):
        return []
    try:
        column = rows.layout.column(index)[sample]
        values = read_numbers(column) if numeric else read_lengths(column, None, []).seconds
    except ProblemError:
        return []
    step = _rounding(values, (1, 0.1, 0.01) if numeric else (DAY, HOUR, MINUTE, 1))
    unit = unit_of_heading(name) if numeric else 1
    if np.isfinite(unit):
        return [OtherColumn(column, values * unit, step * unit, is_time=False, labelled=labelled)]
    return [
        OtherColumn(column, values * size, step * size, is_time=False, labelled=False, unit=word)
        for word, size in _UNITS.items()
    ]


def _rounding(values: Floats, steps: tuple[float, ...]) -> float:
    """The first of the steps of which all values are multiples, or else the last."""
    known = values[~np.isnan(values)]
    return next((step for step in steps if np.allclose(known / step, np.round(known / step), rtol=0)), steps[-1])
