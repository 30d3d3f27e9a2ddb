"""Tariffs as tables that people write, with a row for each band of time, such as "07:00,5"."""

import re
from typing import NamedTuple

from qdp_gym._support.arrays import Ints
from qdp_gym._support.delimited import number_readings, read_rows
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.policy.formats.period_rows import padded
from qdp_gym.policy.recurrence import names_a_time
from qdp_gym.policy.tariffs import TariffBand, band_actions
from qdp_gym.problem.tabular import TabularProblem

_START_HEADING = re.compile(r"(from|start|starts|begins?|times?|bands?|when|hours?|days?|weekdays?|date|periods?|t)\b")
_DAY_HEADING = re.compile(r"(days?|weekdays?)\b")
_END_HEADING = re.compile(r"(to|until|till|ends?)\b")
_VALUE_HEADING = re.compile(r".*\b(price|fee|tariff|rate|charge|quota|value|action|server)s?\b")
_COUNT_TABLE_HEADING = re.compile(r"(count|z)[ _=:-]*\d|\d+( to \d+)? (customers?|present)|.*\(format \d")


class _BandColumns(NamedTuple):
    starts: list[int]  # those that make up the start: a day, then a time
    values: list[int]  # those that may hold the value
    end: int | None = None


_START_THEN_VALUE = _BandColumns(starts=[0], values=[1])


def read_bands(path: PathLike, problem: TabularProblem | None) -> Ints | None:
    """[period]: the number of the action that the tariff takes. None if the file is not a table of bands."""
    header, below = read_rows(path, _header_score)
    if not _header_score(header.cells) or _heads_a_count_table(header.cells):
        return None
    if problem is None:
        raise ProblemError("a table of bands needs its problem: load_policy(path, problem)")
    headed = _columns(header.cells)
    columns = headed or _START_THEN_VALUE
    rows = below if headed else [header, *below]
    if len(columns.values) > 1:
        names = " and ".join(repr(header.cells[column]) for column in columns.values)
        raise ProblemError(f"either of {names} could hold the values; keep one", f"line {header.line}")
    bands = []
    for row in rows:
        cells = padded(row, len(header.cells)).cells
        place = f"line {row.line}"
        if any(cells[len(header.cells) :]):
            reason = "has more cells than the first row; remove them, or write decimal points for decimal commas"
            raise ProblemError(reason, place)
        if not _is_a_note(cells):
            start = " ".join(cells[column] for column in columns.starts if cells[column])
            end = "" if columns.end is None else cells[columns.end]
            bands.append(TariffBand(start, cells[columns.values[0]], place, end))
    return band_actions(problem, bands)


def _header_score(cells: list[str]) -> float:
    """The header of a count table beats that of bands, which beats the first band of a table without a header."""
    if _heads_a_count_table(cells):
        return 3
    if _columns(cells):
        return 2
    is_a_band = len(cells) == 2 and names_a_time(cells[0]) and number_readings(cells[1])
    return 1 if is_a_band else 0


def _heads_a_count_table(cells: list[str]) -> bool:
    return any(_COUNT_TABLE_HEADING.match(cell.lower()) for cell in cells)


def _columns(cells: list[str]) -> _BandColumns | None:
    """The columns that the headings name, or None if these cells are not the header of a table of bands."""

    def headed(pattern: re.Pattern[str]) -> list[int]:
        return [column for column, cell in enumerate(cells) if pattern.match(cell.lower().replace("_", " "))]

    if len(cells) == 2 and cells[0].lower() == "when":  # as in a report, where an action may have any name
        return _START_THEN_VALUE
    values = [column for column in headed(_VALUE_HEADING) if column not in headed(_START_HEADING)]
    days = [column for column in headed(_DAY_HEADING) if column not in values]
    times = [column for column in headed(_START_HEADING) if column not in days + values]
    if not values or not (days or times):
        return None
    # A column headed "band" may hold no more than a name, so any other column of times is preferred.
    times.sort(key=lambda column: cells[column].lower().startswith("band"))
    numbers_periods = bool(times) and cells[times[0]].lower().split()[0] in ("period", "t")
    starts = times[:1] if numbers_periods else days[:1] + times[:1]
    return _BandColumns(starts, values, next(iter(headed(_END_HEADING)), None))


def _is_a_note(cells: list[str]) -> bool:
    """Whether a row is a note, a total, units, or the header again. A start without a value is none of these."""
    text = " ".join(cells).strip()
    if any(map(names_a_time, cells)):
        return False
    is_lone_text = sum(map(bool, cells)) == 1 and text[0].isalpha()
    return is_lone_text or not re.search(r"\d", text) or bool(re.match(r"(total|sum|average|mean)\b", text.lower()))
