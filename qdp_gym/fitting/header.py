"""The table of a log, provided that it has a header."""

from functools import partial

import pandas as pd

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.headings import has_column, header_score, is_data
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.sources import read_table
from qdp_gym.fitting.table import Table

_COMMENT_MARKS = ("#", ";", "%", "//")
_ROWS_TO_JUDGE = 200


def read_log(log: PathLike | pd.DataFrame, reading: Reading) -> Table:
    table = read_table(log, partial(header_score, named=reading.named), reading.sheet)
    if not any(has_column(table.names, name) for name in reading.start) and (fault := _fault(table)):
        raise ProblemError(
            f"found no header that can be used: the likeliest line, {', '.join(filter(None, table.names))!r:.80}, "
            f"{fault}. Put a row of column names above the data, with commas, semicolons or tabs between the cells"
        )
    return table


def _fault(table: Table) -> str | None:
    names = list(filter(None, table.names))
    if 2 * sum(map(is_data, names)) > len(names):
        return "holds data"
    sample = table.sample(_ROWS_TO_JUDGE)
    filled = [(~sample.column(number).blank).sum() for number, name in enumerate(table.names) if name]
    unfilled = 2 * max(filled, default=0) < len(sample)
    alone = len(names) == 1 and (names[0].startswith(_COMMENT_MARKS) or table.overlong > len(table))
    return "is a comment or a title" if unfilled or alone else None
