"""The table in delimited text, such as CSV or TSV."""

import numpy as np
import pyarrow as pa
import pyarrow.csv

from qdp_gym._support.delimited import HeaderScore, Row, split_text
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.reading.table import LogTable, matching

_MEMORY_PER_CELL = 60  # bytes


def read_delimited(text: str, score: HeaderScore) -> LogTable:
    """Arrow reads a regular file at once. Any other is read row by row, which keeps the line of each row."""
    header, delimiter, rows = split_text(text, score)
    require_memory(_MEMORY_PER_CELL * (text.count(delimiter) + text.count("\n")), "reading this file")
    table = _read_regular(text, header, delimiter)
    return LogTable.from_rows(header.cells, rows) if table is None else table


def _read_regular(text: str, header: Row, delimiter: str) -> LogTable | None:
    """None unless each row takes one line and is as wide as the header."""
    if f'{delimiter} "' in text or '\n "' in text or '  "' in text:  # Arrow takes a quote after a space for text
        return None
    names = [str(index) for index in range(len(header.cells))]
    # Arrow would close a quote that is still open at the end. With a last, empty line it miscounts the rows instead.
    data = text.encode() + b"\n\n"
    try:
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=header.line, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = np.arange(header.line, data.count(b"\n")) + 1
    if len(parsed) != len(lines):
        return None
    cells = [column.combine_chunks() for column in parsed.columns]
    empty = np.arange(len(lines))
    for column in cells:
        empty = empty[~matching(column.take(empty), r"[^\s\p{Z}]")]
    return LogTable(header.cells, cells, lines)[np.delete(np.arange(len(lines)), empty)]
