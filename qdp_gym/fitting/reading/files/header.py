"""Which row of a file is the header, where titles and notes may stand above it."""

from collections.abc import Sequence

from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.reading.headings import has_column, is_count, is_data, role_of, words
from qdp_gym.fitting.reading.table import LogTable

_COMMENT_MARKS = ("#", ";", "%", "//")
_NAMED_COLUMN_SCORE = 3  # a heading that the user named counts for this many that only suggest a role
_MAX_WORDS_IN_HEADING = 6
_ROWS_SAMPLED = 200


def header_score(cells: list[str], named: Sequence[str]) -> float:
    """How much a row looks like the header.

    The whole part counts the `named` columns and the roles (start, end, duration, count) that the row supplies. The
    fraction makes the wider row win a tie.
    """
    filled = [cell for cell in cells if cell]
    headings = [cell for cell in filled if 0 < len(words(cell)) <= _MAX_WORDS_IN_HEADING]
    roles = {role_of(cell) or is_count(cell) for cell in headings} - {False}
    known = _NAMED_COLUMN_SCORE * sum(has_column(cells, name) for name in named) + len(roles)
    if any(map(is_data, filled)) and known <= _NAMED_COLUMN_SCORE:
        return 0
    return known + len(filled) / (len(filled) + 1)


def require_header(table: LogTable, start_columns: list[str]) -> None:
    """Raise if even the likeliest row is no header. One that holds a column that the user named is always accepted."""
    if any(has_column(table.names, name) for name in start_columns):
        return
    if fault := _fault(table):
        raise ProblemError(
            f"found no header that can be used: the likeliest line, {', '.join(filter(None, table.names))!r:.80}, "
            f"{fault}. Put a row of column names above the data, with commas, semicolons or tabs between the cells"
        )


def _fault(table: LogTable) -> str | None:
    names = list(filter(None, table.names))
    if 2 * sum(map(is_data, names)) > len(names):
        return "holds data"
    sample = table.sample(_ROWS_SAMPLED)
    filled = [(~sample.column(index).blank).sum() for index, name in enumerate(table.names) if name]
    mostly_empty = 2 * max(filled, default=0) < len(sample)
    lone_cell = len(names) == 1 and (names[0].startswith(_COMMENT_MARKS) or table.overlong > len(table))
    return "is a comment or a title" if mostly_empty or lone_cell else None
