"""Tables of text: read as people save them, and written so that a spreadsheet runs nothing in them."""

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
_NUMBER_SPELLINGS = {
    mark: re.compile(rf"[+-]?(([1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


class Row(NamedTuple):
    line: int  # from 1
    cells: list[str]


HeaderScore = Callable[[list[str]], float]


def read_rows(path: PathLike, header_score: HeaderScore) -> tuple[Row, Iterator[Row]]:
    """The header, and the rows below it that are not empty. Only the header's cells have been through `tidy`.

    `header_score` says how much some tidy cells look like the header. The best score settles both which row that is
    and the delimiter, so titles above it and delimiters inside cells mislead nothing.
    """
    header, _, rows = split_text(read_text(path), header_score)
    return header, rows


def split_text(text: str, header_score: HeaderScore) -> tuple[Row, str, Iterator[Row]]:
    """As `read_rows`, for text with plain line ends; the delimiter stands between the header and the rows."""
    tops = {delimiter: _top_rows(text, delimiter) for delimiter in _DELIMITERS}
    headers = {delimiter: best_header(top, header_score) for delimiter, top in tops.items() if top}
    if not headers:
        list(_rows(text, ","))  # an unclosed quote is the likelier cause
        raise ProblemError("the file is empty")
    delimiter = max(headers, key=lambda mark: (header_score(headers[mark].cells), len(headers[mark].cells)))
    header = headers[delimiter]
    return header, delimiter, (row for row in _rows(text, delimiter) if row.line > header.line)


def cells_as_written(text: str, delimiter: str, line: int) -> list[str]:
    """Those of the row that begins on `line`, not tidied."""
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


def csv_text(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """Numbers keep every digit, None is an empty cell, and text that would run as a formula gets an apostrophe.

    So does text that begins with an apostrophe, which reading would otherwise remove.
    """
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(map(_guarded, row) for row in rows)
    return out.getvalue()


def write_rows(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Write `csv_text`, with tabs if `path` ends in .tsv."""
    write_text(path, csv_text(rows, "\t" if Path(path).suffix.lower() == ".tsv" else ","))


def unguarded(cell: str) -> str:
    """The text that `csv_text` was given for this cell, less any spaces around it."""
    return cell.strip().removeprefix("'")


def _guarded(cell: object) -> object:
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
        raise ProblemError('a quote (") is never closed, or a cell is far too long; mend it', f"line {line}") from None
