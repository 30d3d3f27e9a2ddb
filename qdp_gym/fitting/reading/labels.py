"""The columns of a log that name each row's type of customer, or its station."""

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools
from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.class_names import POOLED
from qdp_gym.fitting.reading.headings import column_index
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.table import LogColumn, factorize
from qdp_gym.fitting.stays import Labels, LoggedVisits


def read_labels(rows: LogRows, role: str, heading: str | None) -> Labels:
    """The label of each row, from the column that the user named for this role."""
    if heading is None:
        return Labels.absent(len(rows.kept))
    index = column_index(rows.layout.names, heading)
    if index not in rows.unused_columns:
        raise ProblemError(f"the column {heading!r} is already read for something else", f"--{role}")
    rows.account.columns[role] = rows.layout.table.headings([index])
    column = rows.layout.table.column(index)
    # A name may begin with "=". Formulas, which are refused, refer to their own rows and so differ from one another.
    if len(np.unique(column.codes[column.formulas])) > max(1, column.formulas.sum() / 2):
        rows.layout.column(index)  # raises the error about formulas
    return _as_labels(column)


def _as_labels(column: LogColumn) -> Labels:
    """Values that differ only in letter case or spacing are one, under their commonest spelling."""
    codes, written = factorize(column.written)
    spellings = [_printable(text) or POOLED for text in written]
    merged, _ = pd.factorize(np.array([text.casefold() for text in spellings], dtype=object))
    sizes = np.bincount(codes)
    by_size = sorted(range(len(spellings)), key=lambda code: (sizes[code], spellings[code]))
    names = {merged[code]: spellings[code] for code in by_size}
    return Labels(merged[codes], [names[code] for code in range(len(names))])


def empty_cells(rows: LogRows, heading: str) -> Bools:
    """Which rows have nothing in this column. A word such as NA may be a name."""
    codes, written = factorize(rows.layout.table.cells[column_index(rows.layout.names, heading)])
    return np.array([not _printable(text) for text in written])[codes]


def note_empty_labels(rows: LogRows, visits: LoggedVisits) -> None:
    """Say what became of the visits that have no type or no station."""
    for heading, labels in ((rows.options.customer_class, visits.types), (rows.options.station, visits.stations)):
        names = {labels.names[code].casefold() for code in np.unique(labels.codes)}
        if heading is not None and POOLED in names and empty_cells(rows, heading)[rows.kept].any():
            rows.account.notes.append(f"Empty cells of {heading!r} were read as {POOLED!r}.")


def _printable(text: str) -> str:
    return tidy("".join(each if each.isprintable() else " " for each in text))
