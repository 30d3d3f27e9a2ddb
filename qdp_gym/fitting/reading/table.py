"""A log as columns of text, whatever it was read from. Cells are held in Arrow arrays, so large logs stay fast."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import islice
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qdp_gym._support.arrays import Bools, Ints
from qdp_gym._support.delimited import Row, number_readings, tidy
from qdp_gym._support.progress import progress_bar

TextArray: TypeAlias = pa.Array
SPREADSHEET_EPOCH = date(1899, 12, 30)  # the day from which most spreadsheets count

_MISSING_VALUES = ["-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"]
_STILL_OPEN_VALUES = ["open", "ongoing", "active", "in progress"]
_VALUES_LISTED = 12  # in a message that shows what a column holds
_CELLS_SAMPLED = 1000  # to judge what kind of value a column holds
_ROWS_PER_CHUNK = 1000


def text_array(texts: Iterable[str]) -> TextArray:
    """The texts as an Arrow array. Anything that is not valid Unicode is replaced."""
    return pa.array([text.encode(errors="replace") for text in texts], pa.large_string())


def factorize(cells: TextArray) -> tuple[Ints, list[str]]:
    """The codes and the distinct texts, in order of appearance, such that cell i is `texts[codes[i]]`."""
    encoded = cells.dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()


def matching(cells: TextArray, pattern: str) -> Bools:
    """Which cells contain a match of a regular expression, in RE2's syntax."""
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


def normalised(cells: TextArray) -> TextArray:
    """The cells tidied and in lower case, with every spelling of a missing value made empty."""
    untidy = _may_need_tidying(cells)
    if untidy.true_count:
        codes, texts = factorize(cells.filter(untidy))
        cells = pc.replace_with_mask(cells, untidy, text_array(tidy(text).lower() for text in texts).take(codes))
    cells = pc.ascii_lower(cells)
    missing = pc.is_in(cells, text_array(_MISSING_VALUES + _STILL_OPEN_VALUES))
    return pc.if_else(missing, "", cells) if missing.true_count else cells


@dataclass(frozen=True, eq=False)
class LogColumn:
    """One column of a log.

    Attributes:
        name: Its heading.
        cells: The cells to read, which may have been respelled.
        written: The cells as the log has them, for messages.
        lines: The line of the file on which each row begins.
        line_name: What messages call a line, such as "record" in JSON.
        epoch: The day from which a spreadsheet's serial numbers count.
    """

    name: str
    cells: TextArray
    written: TextArray
    lines: Ints
    line_name: str = "line"
    epoch: date = SPREADSHEET_EPOCH

    @classmethod
    def of(cls, name: str, texts: list[str]) -> Self:
        """A column of values that come from the user and not from a file."""
        cells = text_array(texts)
        return cls(name, cells, cells, np.zeros(len(texts), dtype=np.int64))

    def __getitem__(self, rows: Bools | Ints) -> Self:
        positions = _positions(rows)
        return replace(
            self, cells=self.cells.take(positions), written=self.written.take(positions), lines=self.lines[positions]
        )

    @cached_property
    def values(self) -> TextArray:
        """The `normalised` cells."""
        return normalised(self.cells)

    @cached_property
    def _factorized(self) -> tuple[Ints, list[str]]:
        return factorize(self.values)

    @property
    def codes(self) -> Ints:
        """The position of each row's value in `texts`."""
        return self._factorized[0]

    @property
    def texts(self) -> list[str]:
        """The distinct `values`, so that each needs to be parsed only once."""
        return self._factorized[1]

    @cached_property
    def blank(self) -> Bools:
        """Which rows have no value."""
        return np.asarray(pc.equal(self.values, ""), dtype=bool)

    @property
    def formulas(self) -> Bools:
        """Which rows hold a spreadsheet's formula in place of a value."""
        return np.asarray(pc.starts_with(self.values, "="), dtype=bool)

    @cached_property
    def examples(self) -> list[str]:
        """Some values that are not blank, evenly spread over the rows."""
        filled = np.flatnonzero(~self.blank)
        return list(self.values.take(filled[:: 1 + len(filled) // _CELLS_SAMPLED]).to_pylist())

    @cached_property
    def numeric(self) -> bool:
        """Whether most cells that are not blank hold plain numbers."""
        numbers = [text for text in self.examples if ":" not in text and number_readings(text)]
        return 2 * len(numbers) > len(self.examples)

    def matches(self, pattern: str) -> Bools:
        """Which rows' values contain a match of a regular expression, in RE2's syntax."""
        return matching(self.values, pattern)

    def respelled(self, respell: Callable[[list[str]], list[str]]) -> Self:
        """The column with a function applied to the list of its distinct texts."""
        return replace(self, cells=text_array(respell(self.texts)).take(self.codes))

    def listing(self) -> str:
        """Its first few distinct values, as they are written."""
        texts = self.written.unique()[:_VALUES_LISTED].to_pylist()
        return ", ".join(repr(tidy(text)) for text in texts)[:300]

    def cite(self, rows: Bools, most: int = 1) -> str:
        """The text and the place of the first `most` of these rows, for a message."""
        first = np.flatnonzero(rows)[:most]
        return " and ".join(
            f"{text.strip()!r:.50} ({self.line_name} {line}, column {self.name!r:.60})"
            for text, line in zip(self.written.take(first).to_pylist(), self.lines[first], strict=True)
        )


@dataclass(frozen=True, eq=False)
class LogTable:
    """The rows of a log below its header.

    Attributes:
        names: The headings.
        cells: The cells of each column.
        lines: The line of the file on which each row begins.
        overlong: How many rows were left out because they have more cells than the header.
        line_name: What messages call a line.
        epoch: The day from which a spreadsheet's serial numbers count.
        sources: For each column that was made by `joined`, the headings of its parts.
    """

    names: list[str]
    cells: list[TextArray]
    lines: Ints
    overlong: int = 0
    line_name: str = "line"
    epoch: date = SPREADSHEET_EPOCH
    sources: dict[int, list[str]] = field(default_factory=dict)

    @classmethod
    def from_rows(cls, names: list[str], rows: Iterable[Row]) -> Self:
        """Short rows are padded. Overlong rows are left out, because their cells may have shifted."""
        width = len(names)
        remaining = iter(rows)
        overlong = 0
        chunks = [text_array([])]
        lines: list[int] = []
        with progress_bar(True, "reading", "rows") as bar:
            while chunk := list(islice(remaining, _ROWS_PER_CHUNK)):
                bar.update(len(chunk))
                kept = [row for row in chunk if not "".join(row.cells[width:]).strip()]
                overlong += len(chunk) - len(kept)
                chunks.append(text_array(cell for row in kept for cell in (row.cells + [""] * width)[:width]))
                lines += [row.line for row in kept]
        cells = pa.concat_arrays(chunks)
        columns = [cells.take(np.arange(index, len(cells), width)) for index in range(width)]
        return cls(names, columns, np.array(lines, dtype=np.int64), overlong)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        positions = _positions(rows)
        return replace(self, cells=[cells.take(positions) for cells in self.cells], lines=self.lines[positions])

    def sample(self, size: int) -> Self:
        """A random sample of rows in their order, with a fixed seed. Even spacing could follow a pattern of the log."""
        if len(self) <= size:
            return self
        return self[np.sort(np.random.default_rng(0).choice(len(self), size, replace=False))]

    def column(self, index: int) -> LogColumn:
        """The column at this position."""
        cells = self.cells[index]
        return LogColumn(self.names[index], cells, cells, self.lines, self.line_name, self.epoch)

    def headings(self, indices: Iterable[int]) -> list[str]:
        """The log's own headings of these columns. A joined column gives those of its parts."""
        return [name for index in indices for name in self.sources.get(index, [self.names[index]])]

    def joined(self, indices: list[int], template: str) -> Self:
        """The table with one more column, which puts these columns' values in a template such as "{}-{}-{}"."""

        def join(*parts: str) -> str:
            return template.format(*(part.removesuffix(".0") for part in parts)) if any(parts) else ""

        cells = combine([self.column(index) for index in indices], join)
        headings = self.headings(indices)
        return replace(
            self,
            names=[*self.names, " + ".join(headings)],
            cells=[*self.cells, cells],
            sources=self.sources | {len(self.names): headings},
        )


def combine(columns: list[LogColumn], join: Callable[..., str]) -> TextArray:
    """For each row, `join` of its values in these columns. It is called once for each distinct combination."""
    codes = np.zeros(len(columns[0].lines), dtype=np.int64)
    for column in columns:
        codes, _ = pd.factorize(codes * len(column.texts) + column.codes)
    _, first_rows = np.unique(codes, return_index=True)
    return text_array(map(join, *(column.values.take(first_rows).to_pylist() for column in columns))).take(codes)


def _may_need_tidying(cells: TextArray) -> pa.BooleanArray:
    """`tidy` is slow, and leaves alone printable ASCII with single spaces and no space or mark of text at its ends."""
    trimmed = pc.equal(pc.ascii_trim(cells, " '="), cells)
    single_spaced = pc.invert(pc.match_substring(cells, "  "))
    return pc.invert(pc.and_(pc.and_(trimmed, single_spaced), pc.ascii_is_printable(cells)))


def _positions(rows: Bools | Ints) -> Ints:
    return np.flatnonzero(rows) if rows.dtype == bool else np.asarray(rows, dtype=np.int64)
