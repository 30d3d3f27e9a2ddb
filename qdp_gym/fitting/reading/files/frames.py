"""The table in a DataFrame or a Parquet file."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.reading.table import LogTable, text_array

_MEMORY_PER_CELL = 100  # bytes


def read_frame(frame: pd.DataFrame) -> LogTable:
    """Rows are numbered as the lines of a file, in which the header is line 1. A named index counts as a column."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [tidy(str(name)) for name in frame.columns]
    return LogTable(names, [text_array(_texts(values)) for _, values in frame.items()], np.arange(2, len(frame) + 2))


def read_records(frame: pd.DataFrame) -> LogTable:
    """As `read_frame`, for a format that has no lines. Messages cite its records, which are numbered from 1."""
    return replace(read_frame(frame), lines=np.arange(1, len(frame) + 1), line_name="record")


def read_parquet(data: bytes) -> LogTable:
    """The fields of a nested column become columns, with their names joined by dots."""
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        require_memory(_MEMORY_PER_CELL * file.metadata.num_rows * file.metadata.num_columns, "reading this file")
        frame = file.read().flatten().to_pandas(integer_object_nulls=True)  # as floats, long identifiers would merge
    except (pa.ArrowException, OSError) as error:
        raise ProblemError(f"cannot read this Parquet file ({error!s:.80}); save it again") from None
    return read_records(frame)


def cell_text(value: object) -> str:
    """A typed value as the text that a CSV file would hold."""
    if value is None or value is pd.NA:
        return ""
    text = str(value)
    # A fourth decimal keeps the number 1.234 from being read as 1,234 with a thousands separator.
    return f"{text}0" if isinstance(value, float) and text[-4:-3] == "." else text


def _texts(values: "pd.Series[Any]") -> list[str]:
    if pd.api.types.is_datetime64_dtype(values.dtype):
        return values.astype(str).fillna("").tolist()
    return [cell_text(value) for value in values.tolist()]
