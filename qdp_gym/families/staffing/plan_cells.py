"""The headings and cells that both layouts of a plan's table share."""

import math
import re
from collections.abc import Sequence

from qdp_gym._support.delimited import (
    Row,
    tidy,
    whole_readings,
)
from qdp_gym._support.errors import ProblemError
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.shifts import name_key
from qdp_gym.policy.formats.period_rows import padded
from qdp_gym.policy.formats.version import FORMAT

FORMAT_MARK = f" (format {FORMAT} / staffing)"
_CORNER = re.compile(r"(period|shift) \(format \d+ / staffing\)", re.IGNORECASE)
STARTING = "start "
_HEADINGS = {
    "period": "period|t",
    "time": "time|start|start time|interval",
    "end": "ends?|end time|finish|until",
    "servers": "servers?|agents?|staff",
    "shift": "shift",
    "people": "people|number|count",
}
_LIST_HEADER = [f"shift{FORMAT_MARK}", "start", "end", "people"]
_LARGEST_WHOLE = 2**53  # larger numbers are cut to this, so that they fit an array of integers
_TOTAL = re.compile(r"(grand )?totals?:?|sum")

Shifts = Sequence[tuple[str, int, int]]  # the name of a shift, the period in which it starts, and how many people


def header_score(cells: list[str]) -> float:
    """How much the cells look like a plan's header.

    A header that we wrote scores highest, because a shift's name, split at another delimiter, may resemble a header.
    """
    if cells in (_LIST_HEADER, [*_LIST_HEADER, "period"]):
        return math.inf
    headings = sum(bool(_meaning(cell)) for cell in cells)
    below_one = headings / (headings + 1)
    return 1 + below_one if _CORNER.fullmatch(cells[0]) else below_one


def find_columns(header: Row, as_written: list[str], problem: StaffingProblem | None) -> dict[str, int]:
    """The column that has each `_meaning`. `as_written` is the header's cells before they were tidied."""
    meanings = list(map(_meaning, header.cells))
    # "start time" is how people head a column of times, and also how we head that of a shift that is called "time".
    if problem and problem.shifts:
        time_is_a_shift = "time" in map(name_key, problem._shift_names)
    else:
        time_is_a_shift = any(map(_CORNER.fullmatch, header.cells))
    columns: dict[str, int] = {}
    for column, (cell, meaning) in enumerate(zip(header.cells, meanings, strict=True)):
        if cell.lower().startswith(STARTING) and (meaning != "time" or (time_is_a_shift and "shift" not in meanings)):
            exact = _single_spaced(as_written[column])  # since tidying would respell some names
            meaning = STARTING + (exact if exact.lower().startswith(STARTING) else cell)[len(STARTING) :]
        if meaning and columns.setdefault(meaning, column) != column:
            raise ProblemError(f"two columns give the {meaning}; keep one", header.place(column))
    return columns


def is_a_note(row: Row, header: Row) -> bool:
    """Whether a row looks like a comment, a total, or the header again."""
    cells = list(map(tidy, row.cells))
    repeats_header = list(filter(None, cells)) == list(filter(None, header.cells))
    return cells[0].startswith("#") or bool(_TOTAL.fullmatch(cells[0].lower())) or repeats_header


def tidied_row(row: Row, header: Row) -> Row:
    """The row with tidy cells, as many as the header has. Raises `ProblemError` if it has more."""
    row = padded(row, header.width)
    if any(row.cells[header.width :]):
        raise ProblemError("has more cells than the header; remove them", f"line {row.line}")
    return row


def whole_cell(row: Row, column: int) -> int:
    """The whole number in a cell. Raises `ProblemError` for anything else, or if it can be read in two ways."""
    readings = whole_readings(row.cells[column])
    if len(set(readings)) != 1:
        reason = f"expected a whole number from 0, without separators; got {row.cells[column]!r:.40}"
        raise ProblemError(reason, row.place(column))
    return min(readings[0], _LARGEST_WHOLE)


def own_spelling(name: str, problem: StaffingProblem | None) -> str:
    """The name as the problem spells it, if it has shifts."""
    return problem._shift_names[problem._shift_number(name)] if problem and problem.shifts else _single_spaced(name)


def require_allowed_start(name: str, period: int, problem: StaffingProblem | None) -> None:
    """Raise `ProblemError` if the problem has shifts, and does not let this one start in `period`."""
    if problem and problem.shifts:
        shift = problem.shifts[problem._shift_number(name)]
        if period not in shift._start_periods(problem.clock, problem.horizon, problem.cycles > 1):
            raise ProblemError(f"{name!r} may not start at {problem.time_labels()[period]}")


def _meaning(cell: str) -> str:
    """What a heading means: a key of `_HEADINGS`, or "start NAME", or "" if it is not recognised."""
    if cell.lower().startswith(STARTING) and cell.lower() != "start time":
        return STARTING + cell[len(STARTING) :]
    heading = re.sub(r" ?\(format .*", "", cell.lower())
    return next((meaning for meaning, words in _HEADINGS.items() if re.fullmatch(words, heading)), "")


def _single_spaced(text: str) -> str:
    return " ".join(text.split())
