"""Delimited tables: read as people save them, and written so that a spreadsheet runs no formula in them.

The `csv` module splits the rows. The delimiter is the one under which the caller recognises its header. General
sniffers look for rows of equal length instead, and are misled by titles and notes around a short table.
"""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike, read_text, write_text

ROWS_SEARCHED_FOR_HEADER = 100

_DELIMITERS = ",;\t|"
_FORMULA_STARTS = ("=", "+", "-", "@")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\x1a"))
# For each decimal mark, the numbers that use it. The other mark, a space or an apostrophe may separate thousands.
_NUMBER_SPELLINGS = {
    mark: re.compile(rf"[+-]?(([1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    """The cells of a row, and the number of the line on which it begins, counting from 1."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last that is not empty."""
        return max(index for index, cell in enumerate(self.cells) if cell) + 1

    def place(self, column: int) -> str:
        """Where a cell is, for an error message. `column` counts from 0."""
        return f"line {self.line}, column {column + 1}"


# How much some tidy cells look like a table's header; 0 if not at all.
HeaderScore = Callable[[list[str]], float]


def read_rows(path: PathLike, header_score: HeaderScore) -> tuple[Row, Iterator[Row]]:
    """The header, and the rows below it that are not empty. Only the header's cells have been through `tidy`.

    The best `header_score` decides both which row is the header and what the delimiter is.
    """
    header, _, rows = split_text(read_text(path), header_score)
    return header, rows


def split_text(text: str, header_score: HeaderScore) -> tuple[Row, str, Iterator[Row]]:
    """Split text that has plain line ends into its header, its delimiter and its rows, as `read_rows` does."""
    tops = {delimiter: _top_rows(text, delimiter) for delimiter in _DELIMITERS}
    headers = {delimiter: best_header(top, header_score) for delimiter, top in tops.items() if top}
    if not headers:
        list(_rows(text, ","))  # an unclosed quote is the likelier cause
        raise ProblemError("the file is empty")
    delimiter = max(headers, key=lambda mark: (header_score(headers[mark].cells), len(headers[mark].cells)))
    header = headers[delimiter]
    return header, delimiter, (row for row in _rows(text, delimiter) if row.line > header.line)


def cells_as_written(text: str, delimiter: str, line: int) -> list[str]:
    """The cells of the row that begins on `line`, not tidied."""
    return next(row.cells for row in _rows(text, delimiter) if row.line == line)


def best_header(rows: Iterable[Row], header_score: HeaderScore) -> Row:
    """The first of the rows that score best, tidied."""
    tidied = (Row(line, [tidy(cell) for cell in cells]) for line, cells in rows)
    return max(tidied, key=lambda row: header_score(row.cells))


def tidy(cell: str) -> str:
    """A cell without stray spaces, invisible characters, or a spreadsheet's ways of marking text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = " ".join(cell.translate(_INVISIBLE).split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def number_readings(cell: str) -> dict[str, float]:
    """What a tidy cell means under each decimal mark that fits it: "1,5" has one reading, and "1,500" has two."""
    text = "".join(sign for sign in cell.lower() if unicodedata.category(sign) != "Sc").strip()
    readings = {
        mark: float(re.sub(rf"[^\de+{mark}-]", "", text).replace(",", "."))
        for mark, spelling in _NUMBER_SPELLINGS.items()
        if spelling.fullmatch(text)
    }
    return {mark: number for mark, number in readings.items() if math.isfinite(number)}


def whole_readings(cell: str) -> list[int]:
    """Those `number_readings` that are whole numbers from 0."""
    return [int(number) for number in number_readings(cell).values() if number.is_integer() and number >= 0]


def csv_text(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """The rows as delimited text. Numbers keep every digit, and None is an empty cell.

    Text that a spreadsheet would run as a formula gets an apostrophe in front. So does text that begins with an
    apostrophe, which reading would otherwise remove.
    """
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(map(_escaped, row) for row in rows)
    return out.getvalue()


def write_rows(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Write `csv_text`, with tabs if `path` ends in .tsv."""
    write_text(path, csv_text(rows, "\t" if Path(path).suffix.lower() == ".tsv" else ","))


def unguarded(cell: str) -> str:
    """The text that `csv_text` was given for this cell, less any spaces around it."""
    return cell.strip().removeprefix("'")


def _escaped(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", "\n")  # which the writer quotes
    return f"'{cell}" if cell.startswith(("\t", "\n", "'")) or cell.lstrip().startswith(_FORMULA_STARTS) else cell


def _top_rows(text: str, delimiter: str) -> list[Row]:
    top: list[Row] = []
    with suppress(ProblemError):  # under the wrong delimiter, quotes make no sense
        top.extend(islice(_rows(text, delimiter), ROWS_SEARCHED_FOR_HEADER))
    return top


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    spanned: list[str] = []

    def lines() -> Iterator[str]:
        for match in re.finditer(r".*\n|.+", text):
            spanned.append(match[0])
            yield match[0]

    line = 1
    try:
        for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            if len(spanned) > 1:  # a stray quote would otherwise swallow rows in silence
                list(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line += len(spanned)
            spanned.clear()
    except csv.Error:
        reason = 'a quote (") is never closed, or a cell is far too long; correct it'
        raise ProblemError(reason, f"line {line}") from None
