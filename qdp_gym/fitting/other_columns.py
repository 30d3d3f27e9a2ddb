"""The log's unused columns of times and durations, each as seconds from the start of a stay."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.headings import NO_STAY, OTHER_EVENT, PRICE, is_duration, names_thing, role_of, says
from qdp_gym.fitting.lengths import read_lengths, read_numbers, unit_in
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import DAY
from qdp_gym.fitting.table import Column
from qdp_gym.fitting.timeline import read_timeline

_UNITS = {1e-3: "ms", 1: "s", 60: "min", 3600: "h", DAY: "d"}
_NOT_OBSERVED = rf"{OTHER_EVENT}|{PRICE}|max\w*|limit|plan\w*|expect\w*|estimat\w*|schedul\w*|request\w*|target"


@dataclass(frozen=True, eq=False)
class OtherColumn:
    """One reading of a column. `seconds` may be off by `rounding`, and `unit` is a guess at that of bare numbers.

    It is `labelled` if its heading says that it holds the end, or the duration in a known unit.
    """

    column: Column
    seconds: Floats
    rounding: float
    is_time: bool
    labelled: bool
    unit: str | None = None

    def matches(self, seconds: Floats) -> Bools:
        return np.asarray(np.abs(self.seconds - seconds) <= self.rounding + _rounding(seconds, (60, 1)))


def other_columns(rows: Rows, chosen: Ints) -> list[list[OtherColumn]]:
    """For each unused column that can be read so, its possible readings in the chosen rows."""
    found, read = [], rows.account.columns
    if "end" in read and "duration" in read and read["end"][0] in rows.layout.names:  # a call log prefers the duration
        end = rows.layout.column(rows.layout.names.index(read["end"][0]))[chosen]
        found.append([OtherColumn(end, rows.times.length[chosen], 0, is_time=True, labelled=True)])
    for number in rows.spare:
        name = rows.layout.names[number]
        if not names_thing(name) and not says(name, _NOT_OBSERVED):
            found.append(_as_times(rows, number, chosen) + _as_lengths(rows, number, chosen))
    return [readings for readings in found if readings]


def _as_times(rows: Rows, number: int, chosen: Ints) -> list[OtherColumn]:
    name, kind = rows.layout.names[number], rows.layout.kinds[number]
    if kind not in ("date", "time", "moment") or is_duration(name):
        return []
    with suppress(ProblemError):  # a column that is not used need not be readable
        column = rows.layout.times(number)[chosen]
        seconds = read_timeline([part[chosen] for part in rows.start], [column], rows.reading, [], checked=False).length
        if kind == "time":  # which cannot show the end of a stay of a day or more
            seconds = np.where(rows.length[chosen] < DAY, seconds, np.nan)
        labelled = role_of(name) == "end" and not says(name, f"{NO_STAY}|q|vru|ivr")
        return [OtherColumn(column, seconds, DAY if kind == "date" else 0, True, labelled)]
    return []


def _as_lengths(rows: Rows, number: int, chosen: Ints) -> list[OtherColumn]:
    sample, kind = rows.layout.sample[number], rows.layout.kinds[number]
    named = is_duration(sample.name) or says(sample.name, "nights?")
    if not (named or sample.numeric or kind == "time"):
        return []
    with suppress(ProblemError):
        column = rows.layout.column(number)[chosen]
        if not sample.numeric:
            seconds, _ = read_lengths(column, None, [])
            return [OtherColumn(column, seconds, _rounding(seconds, (DAY, 3600, 60, 1)), False, named)]
        numbers, unit = read_numbers(column, []), unit_in(column.name)
        step = _rounding(numbers, (1, 0.1, 0.01))
        if np.isfinite(unit):
            return [OtherColumn(column, numbers * unit, step * unit, False, named)]
        return [OtherColumn(column, numbers * size, step * size, False, False, word) for size, word in _UNITS.items()]
    return []


def _rounding(values: Floats, steps: tuple[float, ...]) -> float:
    """The first of the steps of which all values are multiples, or else the last."""
    known = values[~np.isnan(values)]
    return next((step for step in steps if np.allclose(known / step, np.round(known / step), rtol=0)), steps[-1])
