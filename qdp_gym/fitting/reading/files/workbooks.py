"""The table in an xlsx workbook.

Calamine reads the values. It does not tell the workbook's date system, and it gives errors and formulas with no stored
value as empty cells, which would pass for open stays. Those come from openpyxl, which is much slower.
"""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils.datetime import to_excel
from python_calamine import CalamineWorkbook

from qdp_gym._support.delimited import ROWS_SEARCHED_FOR_HEADER, HeaderScore, Row, best_header
from qdp_gym._support.errors import ProblemError, TooLargeError, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.reading.files.frames import cell_text
from qdp_gym.fitting.reading.headings import is_data
from qdp_gym.fitting.reading.table import LogTable

_MAX_DURATION_DAYS = 1400  # a date this soon after the workbook's epoch is a duration in an h:mm cell
_DURATION_EPOCH = datetime(1899, 12, 31)  # such durations are handed on as dates, with day 1 on 1 January 1900
_MEMORY_PER_CELL = 60  # bytes
_MAX_TRUSTED_CELLS = 10**7  # a sheet that records a larger size is measured, because some programs record a wrong one


def read_workbook(data: bytes, score: HeaderScore, name: str | None) -> LogTable:
    """The sheet with this name, or else the one that looks like a log. A formula with no value keeps its text."""
    with _reporting_damage():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        titles = {sheet.title.lower(): sheet.title for sheet in book.worksheets}
        if name is not None and name.lower() not in titles:
            raise unknown("sheet", name, titles)
        candidates = titles.values() if name is None else [titles[name.lower()]]
        sheets = {title: _read_cells(data, book[title]) for title in candidates}
        title, header = _choose_sheet(sheets, score)
        cells = sheets[title]
        _restore_hidden_cells(cells, data, book[title], header.line)
    rows = (row for row in _filled_rows(cells) if row.line > header.line)
    return replace(LogTable.from_rows(header.cells, rows), epoch=book.epoch.date())


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles and the like
            yield
    except (ProblemError, TooLargeError):
        raise
    except Exception as error:  # a damaged archive raises errors of many kinds
        message = f"cannot read this as an .xlsx workbook ({error!s:.80}); save it again as .xlsx or .csv"
        raise ProblemError(message) from None


def _read_cells(data: bytes, sheet: Any) -> list[list[str]]:
    """The texts of an openpyxl sheet, as [row, column] from A1."""
    size = (sheet.max_row or 0) * (sheet.max_column or 0)
    sheet.reset_dimensions()
    if size > _MAX_TRUSTED_CELLS:  # calamine allocates the whole rectangle
        widths = [len(row) for row in sheet.iter_rows(values_only=True)]
        size = len(widths) * max(widths, default=0)
    require_memory(_MEMORY_PER_CELL * size, "reading this workbook")
    values = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(sheet.title)
    return [[_text(value, sheet.parent.epoch) for value in row] for row in values.to_python(skip_empty_area=False)]


def _text(value: object, epoch: datetime) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, date) and not isinstance(value, datetime):  # calamine drops a time of midnight
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and (value - epoch).days <= _MAX_DURATION_DAYS:
        value = _DURATION_EPOCH + timedelta(seconds=round(timedelta(to_excel(value, epoch)).total_seconds(), 3))
    return cell_text(value)


def _filled_rows(cells: list[list[str]]) -> Iterator[Row]:
    return (Row(line, row) for line, row in enumerate(cells, 1) if any(map(str.strip, row)))


def _choose_sheet(sheets: dict[str, list[list[str]]], score: HeaderScore) -> tuple[str, Row]:
    """The title and the header of the sheet that holds records and has the best header."""
    headers = {}
    ranks = {}
    for title, cells in sheets.items():
        if top := list(islice(_filled_rows(cells), ROWS_SEARCHED_FOR_HEADER)):
            headers[title] = best_header(top, score)
            ranks[title] = any(map(_is_record, top)), int(score(headers[title].cells))
    if not ranks:
        raise ProblemError("the workbook is empty")
    best = [title for title, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        raise ProblemError(f"several sheets could be the log ({', '.join(best).lower()}); choose one with --sheet")
    return best[0], headers[best[0]]


def _is_record(row: Row) -> bool:
    """Whether a row holds data, as opposed to headings or a line of notes."""
    return sum(map(bool, row.cells)) > 1 and any(map(is_data, row.cells))


def _restore_hidden_cells(cells: list[list[str]], data: bytes, sheet: Any, header_line: int) -> None:
    """Put errors such as #VALUE!, and the text of formulas with no stored value, in the empty cells under headings."""
    headed = [index for index, heading in enumerate(cells[header_line - 1]) if heading]
    empty = {
        (line, index + 1)
        for line, row in enumerate(cells, 1)
        for index in headed
        if line > header_line and not row[index]
    }
    if not empty:
        return
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
    written.reset_dimensions()
    hidden = {place: cell.value for place, cell in _cells_at(written, empty) if cell.data_type in ("e", "f")}
    for (line, column), stored in _cells_at(sheet, set(hidden)):
        if stored.data_type == "e":
            cells[line - 1][column - 1] = stored.value
        elif stored.data_type == "n":  # whereas a formula whose value is empty text has the type of text
            formula = hidden[line, column]
            cells[line - 1][column - 1] = str(getattr(formula, "text", formula))  # an array formula is an object


def _cells_at(sheet: Any, places: set[tuple[int, int]]) -> Iterator[tuple[tuple[int, int], Any]]:
    """The cells of an openpyxl sheet at these (line, column) places, which count from 1."""
    last_line = max((line for line, _ in places), default=0)
    for line, row in enumerate(islice(sheet.iter_rows(), last_line), 1):
        yield from (((line, column), cell) for column, cell in enumerate(row, 1) if (line, column) in places)
