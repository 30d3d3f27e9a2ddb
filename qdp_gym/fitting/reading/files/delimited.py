"""The table in delimited text, such as CSV or TSV."""

from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from qdp_gym._support.delimited import HeaderScore, split_text
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.reading.table import LogTable, matching

_MEMORY_PER_CELL = 60  # bytes


def read_delimited(text: str, score: HeaderScore) -> LogTable:
    """Arrow reads a regular file at once. Any other is read row by row, which keeps the line of each row."""
    header, delimiter, rows = split_text(text, score)
    require_memory(_MEMORY_PER_CELL * (text.count(delimiter) + text.count("\n")), "reading this file")
    first = list(islice(rows, 1))  # the header may span several lines, so this shows where the data begin
    table = _read_regular(text, delimiter, header.cells, first[0].line) if first else None
    return LogTable.from_rows(header.cells, chain(first, rows)) if table is None else table


def _read_regular(text: str, delimiter: str, headings: list[str], first_line: int) -> LogTable | None:
    """None unless each row takes one line and is as wide as the header."""
    if f'{delimiter} "' in text or '\n "' in text or '  "' in text:  # Arrow takes a quote after a space for text
        return None
    names = [str(index) for index in range(len(headings))]
    # Arrow would close a quote that is still open at the end. With a last, empty line it miscounts the rows instead.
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
    lines = np.arange(first_line, data.count(b"\n") + 1)
    if len(parsed) != len(lines):
        return None
    cells = [column.combine_chunks() for column in parsed.columns]
    empty = np.arange(len(lines))
    for column in cells:
        empty = empty[~matching(column.take(empty), r"[^\s\p{Z}]")]
    return LogTable(headings, cells, lines)[np.delete(np.arange(len(lines)), empty)]
