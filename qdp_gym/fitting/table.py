"""A log as columns of text, whatever it was read from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np

from qdp_gym._support.arrays import Bools, Ints
from qdp_gym._support.delimited import Row, number_readings, tidy
from qdp_gym._support.progress import progress_bar
from qdp_gym.fitting.cells import Cells, numbered

DAY_ZERO = date(1899, 12, 30)  # from which most spreadsheets count
_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n"}
_NO_VALUE |= {"open", "ongoing", "active", "in progress"}
_VALUES_LISTED = 12
_ROWS_AT_A_TIME = 1000


@dataclass(frozen=True, eq=False)
class Column:
    """Row i reads `texts[codes[i]]`, and has the shape `shapes[shape_codes[i]]`, so that each is read only once.

    Texts are `plain` and distinct. A shape is the first text that is like it but for its digits. `cells` may have been
    rewritten; `written` are the log's own.
    """

    name: str
    cells: Cells
    written: Cells
    lines: Ints
    line_name: str
    day_zero: date

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(self, cells=self.cells[rows], written=self.written[rows], lines=self.lines[rows])

    @cached_property
    def _coded(self) -> tuple[Ints, list[str]]:
        codes, firsts = self.cells.distinct()
        numbers: dict[str, int] = {}
        same = [numbers.setdefault(plain(text), len(numbers)) for text in self.cells[firsts].texts()]
        return np.array(same, dtype=np.int64)[codes], list(numbers)

    @cached_property
    def _shaped(self) -> tuple[Ints, list[str]]:
        codes, firsts = self.cells.distinct(digits=False)
        return codes, [plain(text) for text in self.cells[firsts].texts()]

    @property
    def codes(self) -> Ints:
        return self._coded[0]

    @property
    def texts(self) -> list[str]:
        return self._coded[1]

    @property
    def shape_codes(self) -> Ints:
        return self._shaped[0]

    @property
    def shapes(self) -> list[str]:
        return self._shaped[1]

    def shaped(self, test: Callable[[str], object]) -> Bools:
        """The rows whose shape passes a test."""
        return np.array([bool(test(shape)) for shape in self.shapes], dtype=bool)[self.shape_codes]

    @cached_property
    def blank(self) -> Bools:
        return ~self.shaped(len)

    @property
    def numeric(self) -> bool:
        """Whether most cells that are not blank hold plain numbers."""
        return bool(2 * self.shaped(number_readings).sum() > (~self.blank).sum())

    def rewritten(self, texts: list[str], codes: Ints | None = None) -> Self:
        """With other texts in place of its own."""
        return replace(self, cells=Cells.of(texts)[self.codes if codes is None else codes])

    def listing(self) -> str:
        """Its first few values, as they are written."""
        firsts = self.written.distinct()[1][:_VALUES_LISTED]
        return ", ".join(repr(tidy(text)) for text in self.written[firsts].texts())[:300]

    def cite(self, rows: Bools, most: int = 1) -> str:
        """Where the first few of these rows are, and what they say."""
        first = np.flatnonzero(rows)[:most]
        return " and ".join(
            f"{text.strip()!r:.50} ({self.line_name} {line}, column {self.name!r:.60})"
            for text, line in zip(self.written[first].texts(), self.lines[first], strict=True)
        )


@dataclass(frozen=True, eq=False)
class Table:
    """`cells` is by column. Rows that were `overlong`, with more cells than the header, have been left out."""

    names: list[str]
    cells: list[Cells]
    lines: Ints
    overlong: int = 0
    line_name: str = "line"
    day_zero: date = DAY_ZERO
    sources: dict[int, list[str]] = field(default_factory=dict)  # the headings behind a column that was joined

    @classmethod
    def of(cls, names: list[str], rows: Iterable[Row]) -> Self:
        width, overlong, rows = len(names), 0, iter(rows)
        parts, lines = [Cells.of([])], []
        with progress_bar(True, "reading", "rows") as bar:
            while some := list(islice(rows, _ROWS_AT_A_TIME)):
                bar.update(len(some))
                fitting = [row for row in some if not "".join(row.cells[width:]).strip()]
                overlong += len(some) - len(fitting)  # their cells may have shifted
                parts.append(Cells.of([cell for row in fitting for cell in (row.cells + [""] * width)[:width]]))
                lines += [row.line for row in fitting]
        size = np.concatenate([part.size for part in parts])
        cells = Cells(b"".join(part.data for part in parts), size.cumsum() - size, size)
        return cls(names, [cells[number::width] for number in range(width)], np.array(lines, dtype=np.int64), overlong)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Bools | Ints | slice) -> Self:
        return replace(self, cells=[cells[rows] for cells in self.cells], lines=self.lines[rows])

    def sample(self, size: int) -> Self:
        """The same rows every time, in their order, and in step with no pattern of the log's."""
        if len(self) <= size:
            return self
        return self[np.sort(np.random.default_rng(0).choice(len(self), size, replace=False))]

    def column(self, number: int) -> Column:
        cells = self.cells[number]
        return Column(self.names[number], cells, cells, self.lines, self.line_name, self.day_zero)

    def headings(self, numbers: Iterable[int]) -> list[str]:
        return [name for number in numbers for name in self.sources.get(number, [self.names[number]])]

    def joined(self, numbers: list[int], pattern: str) -> Self:
        """With a last column that holds these columns' cells in a pattern such as "{}-{}-{}", or nothing."""
        columns = [self.column(number) for number in numbers]
        codes, firsts = together(columns)
        parts = ([column.texts[code].removesuffix(".0") for code in column.codes[firsts]] for column in columns)
        cells = Cells.of([pattern.format(*row) if any(row) else "" for row in zip(*parts, strict=True)])[codes]
        headings = self.headings(numbers)
        names, sources = [*self.names, " + ".join(headings)], self.sources | {len(self.names): headings}
        return replace(self, names=names, cells=[*self.cells, cells], sources=sources)


def plain(cell: str) -> str:
    """Tidy, in lower case, and empty if it is one of the ways to write "no value"."""
    text = tidy(cell).lower()
    return "" if text in _NO_VALUE else text


def together(columns: list[Column]) -> tuple[Ints, Ints]:
    """A number for each row, shared by rows that agree in all these columns; and the first row of each number."""
    codes = firsts = np.zeros(len(columns[0].lines), dtype=np.int64)
    for column in columns:
        codes, firsts = numbered(codes * len(column.texts) + column.codes)
    return codes, firsts
