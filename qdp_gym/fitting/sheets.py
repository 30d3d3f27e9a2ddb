"""A log as rows of text, whether it came as delimited text, a workbook or a DataFrame."""

import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Ints
from qdp_gym._support.delimited import ROWS_SEARCHED_FOR_HEADER, HeaderScore, Row, best_header, read_rows, tidy
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike, read_bytes
from qdp_gym._support.progress import progress_bar

_Item = TypeVar("_Item")
_BLANKS = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}
_STILL_THERE = {"open", "ongoing", "active", "in progress"}


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`, so that each spelling is read once. Texts are tidy and in lower case."""

    name: str
    texts: list[str]
    codes: Ints
    lines: Ints

    @classmethod
    def of(cls, name: str, cells: list[str], lines: Ints) -> Self:
        codes, spellings = pd.factorize(np.array(cells, dtype=object))
        return cls(name, [plain(cell) for cell in spellings], codes, lines)

    @property
    def blank(self) -> Bools:
        return np.array([not text for text in self.texts], dtype=bool)[self.codes]

    def cite(self, rows: Bools) -> str:
        """Where the first of these rows is, and what it says."""
        row = int(rows.argmax())
        return f"{self.texts[self.codes[row]]!r:.50} (line {self.lines[row]}, column {self.name!r:.40})"


def plain(cell: str) -> str:
    """Tidy, in lower case, and empty if it is one of the ways to write "no value"."""
    text = tidy(cell).lower()
    return "" if text in _BLANKS or text in _STILL_THERE else text


def counting(items: Iterable[_Item], unit: str, total: int | None = None) -> Iterator[_Item]:
    """The items, with a progress bar."""
    with progress_bar(True, "reading", unit, total) as bar:
        for item in items:
            bar.update()
            yield item


def open_sheet(log: PathLike | pd.DataFrame, score: HeaderScore, sheet: str | None) -> tuple[Row, Iterator[Row]]:
    """The header, and the rows below it."""
    if not isinstance(log, pd.DataFrame | str | os.PathLike):
        raise ProblemError(f"expected the path of a log, or a DataFrame, got {log!r:.60}")
    data = b"" if isinstance(log, pd.DataFrame) or not Path(log).is_file() else read_bytes(log)  # a pipe reads once
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, score, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError("this is an old or password-protected workbook; save it as .xlsx or .csv")
    if sheet is not None:
        raise ProblemError("only a workbook has sheets", "--sheet")
    del data
    return _from_frame(log) if isinstance(log, pd.DataFrame) else read_rows(log, score)


def _from_frame(frame: pd.DataFrame) -> tuple[Row, Iterator[Row]]:
    """Lines are numbered as in a file: the header is line 1."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = frame.itertuples(index=False, name=None)
    header = Row(1, [tidy(str(name)) for name in frame.columns])
    return header, (Row(line, [_text(value) for value in row]) for line, row in enumerate(rows, 2))


def _from_workbook(data: bytes, score: HeaderScore, name: str | None) -> tuple[Row, Iterator[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and the like
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # a damaged archive raises errors of many kinds
        raise _damaged(error) from None
    sheets = {sheet.title.lower(): sheet for sheet in book.worksheets}
    if name is not None and name.lower() not in sheets:
        raise unknown("sheet", name, sheets)
    titles = list(sheets) if name is None else [name.lower()]
    tops = {title: list(islice(_rows(sheets[title]), ROWS_SEARCHED_FOR_HEADER)) for title in titles}
    headers = {title: best_header(top, score) for title, top in tops.items() if top}
    if not headers:
        raise ProblemError("the workbook is empty")
    best = max(int(score(header.cells)) for header in headers.values())
    title, *others = [title for title, header in headers.items() if int(score(header.cells)) == best]
    if others:
        raise ProblemError(f"several sheets could be the log ({', '.join([title, *others])}); choose one with --sheet")
    return headers[title], (row for row in _rows(sheets[title]) if row.line > headers[title].line)


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would hide rows
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = [_text(value) for value in values]
            if any(map(str.strip, cells)):
                yield Row(line, cells)
    except Exception as error:
        raise _damaged(error) from None


def _damaged(error: Exception) -> ProblemError:
    return ProblemError(f"cannot read this as an .xlsx workbook ({error!s:.80}); save it again as .xlsx or .csv")


def _text(value: object) -> str:
    if value is None or value is pd.NA:
        return ""
    text = str(value)
    # A fourth decimal keeps a true 1.234 from passing for a thousand and more.
    return f"{text}0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
