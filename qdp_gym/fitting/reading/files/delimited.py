"""The table in delimited text, such as CSV or TSV."""

from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from qdp_gym._support.delimited import HeaderScore, split_text
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.reading.table import LogTable

_MEMORY_PER_CELL = 60  # bytes


def read_delimited(text: str, score: HeaderScore) -> LogTable:
    """Arrow reads a regular file at once. Any other is read row by row, which keeps the line of each row."""
    header, delimiter, rows = split_text(text, score)
    first = list(islice(rows, 1))  # the header may span several lines, so this shows where the data begin
    table = _read_regular(text, delimiter, header.cells, first[0].line) if first else None
    return LogTable.from_rows(header.cells, chain(first, rows)) if table is None else table


def _read_regular(text: str, delimiter: str, headings: list[str], first_line: int) -> LogTable | None:
    """None unless each row takes one line and is as wide as the header."""
    # Arrow takes a quote after a space for text, and not for the beginning of a quoted cell.
    if '"' in text and any(f'{before} "' in text for before in (delimiter, "\n", " ")):
        return None
    names = [str(index) for index in range(len(headings))]
    line_count = text.count("\n") + 2
    require_memory(_MEMORY_PER_CELL * line_count * len(headings), "reading this file")
    # Arrow would close a quote that is still open at the end. With two more line ends it miscounts the rows instead.
    data = text.encode() + b"\n\n"
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=first_line - 1, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = np.arange(first_line, line_count + 1)
    if len(parsed) != len(lines):
        return None
    cells = [column.combine_chunks() for column in parsed.columns]
    empty = np.arange(len(lines))
    for column in cells:
        empty = empty[np.asarray(pc.equal(pc.utf8_trim_whitespace(column.take(empty)), ""))]
    return LogTable(headings, cells, lines)[np.delete(np.arange(len(lines)), empty)]
