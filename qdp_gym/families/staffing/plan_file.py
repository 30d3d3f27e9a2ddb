"""Plans as tables that people edit.

One layout has a row for each period: its servers, and in a column "start NAME" for each shift, how many start it then.
The other has a row for each shift that starts, and needs the problem to be read.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qdp_gym._support.delimited import (
    Row,
    cells_as_written,
    split_text,
    write_rows,
)
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike, read_text
from qdp_gym.families.staffing.plan_cells import (
    FORMAT_MARK,
    STARTING,
    Shifts,
    find_columns,
    header_score,
    is_a_note,
    own_spelling,
    require_allowed_start,
    tidied_row,
    whole_cell,
)
from qdp_gym.families.staffing.problem import MOST_SERVERS, StaffingProblem
from qdp_gym.families.staffing.shift_list import read_shift_list, shift_rows
from qdp_gym.families.staffing.shifts import name_key
from qdp_gym.policy.formats.period_rows import require_each, require_same_times, rows_by_period
from qdp_gym.policy.formats.version import require_readable_table


class PlanTable(NamedTuple):
    """A plan as a table gives it.

    Attributes:
        servers: The number in each period, or None if that follows from the shifts.
        shifts: The shifts that start.
        lines: The line of each period's row, if the table gives the servers.
    """

    servers: list[int] | None
    shifts: Shifts
    lines: Sequence[int] = ()


def write_plan(path: PathLike, servers: Sequence[int], shifts: Shifts, problem: StaffingProblem | None) -> None:
    """Write a row for each period. `problem` adds the times, and a column for each shift that it allows."""
    starting: Counter[tuple[str, int]] = Counter()
    for name, period, people in shifts:
        starting[own_spelling(name, problem), period] += people
    names = problem._shift_names if problem and problem.shifts and shifts else [name for name, _ in starting]
    _require_writable_names(names)
    periods = range(len(servers))
    columns: dict[str, Sequence[object]] = {f"period{FORMAT_MARK}": periods}
    if problem is not None:
        columns["time"] = problem.time_labels()[:-1]
    columns["servers"] = servers
    for name in dict.fromkeys(names):
        columns[STARTING + name] = [starting[name, period] for period in periods]
    write_rows(path, [list(columns), *zip(*columns.values(), strict=True)])


def write_shifts(path: PathLike, shifts: Shifts, problem: StaffingProblem) -> None:
    """Write a row for each shift that starts."""
    _require_writable_names(name for name, _, _ in shifts)
    (corner, *headings), *rows = shift_rows(shifts, problem)
    write_rows(path, [[f"{corner}{FORMAT_MARK}", *headings], *rows])


def read_table(path: PathLike, problem: StaffingProblem | None) -> PlanTable:
    """Read either layout, with rows and columns in any order.

    Times are checked against the problem's clock. Columns with other headings are ignored.
    """
    text = read_text(path)
    header, delimiter, rows = split_text(text, header_score)
    headings = " ".join(cell for cell in header.cells if not cell.lower().startswith(STARTING))
    require_readable_table(headings)
    columns = find_columns(header, cells_as_written(text, delimiter, header.line), problem)
    if "shift" in columns and "time" in columns and ("people" in columns or "servers" in columns):
        if problem is None:
            raise ProblemError("a list of shifts gives servers only with its problem, so give that too")
        return PlanTable(None, list(read_shift_list(rows, header, columns, problem)))
    if not any(meaning == "servers" or meaning.startswith(STARTING) for meaning in columns):
        raise ProblemError('found no header row; add one such as "period,servers" or "shift,start,people"')
    return _read_periods(rows, header, columns, problem)


def _read_periods(
    rows: Iterable[Row], header: Row, columns: dict[str, int], problem: StaffingProblem | None
) -> PlanTable:
    if "period" in columns:
        by_period = rows_by_period(rows, header, columns["period"])
    else:
        by_period = dict(enumerate(tidied_row(row, header) for row in rows if not is_a_note(row, header)))
    horizon = problem.horizon if problem else max(len(by_period), 1)
    require_each(by_period, horizon, "row", "period", None)
    if problem and "time" in columns:
        require_same_times(by_period, columns["time"], problem.time_labels())
    ordered = [by_period[period] for period in range(horizon)]
    starting = {name.removeprefix(STARTING): column for name, column in columns.items() if name.startswith(STARTING)}
    shifts = _starting_shifts(ordered, starting, problem)

    def is_filled(column: int) -> bool:
        return any(row.cells[column] for row in ordered)

    if "servers" not in columns or (not is_filled(columns["servers"]) and any(map(is_filled, starting.values()))):
        return PlanTable(None, shifts)
    most = (problem and problem.max_servers) or MOST_SERVERS
    servers = [whole_cell(row, columns["servers"]) for row in ordered]
    for row, number in zip(ordered, servers, strict=True):
        if number > most:
            raise ProblemError(f"{number:,} is more than max_servers, {most:,}", row.place(columns["servers"]))
    return PlanTable(servers, shifts, [row.line for row in ordered])


def _require_writable_names(names: Iterable[str]) -> None:
    for name in names:
        if not name_key(name) or re.search(r"[\x00\ud800-\udfff]", name):
            raise ProblemError(f"a table cannot hold the name {name!r:.40}; rename the shift, or save as .json")


def _starting_shifts(rows: Sequence[Row], columns: dict[str, int], problem: StaffingProblem | None) -> Shifts:
    """The shifts that start in each period's row. `columns` has the column of each shift, by name."""
    shifts = []
    for period, row in enumerate(rows):
        for name, column in columns.items():
            people = whole_cell(row, column) if row.cells[column] else 0
            if people:
                with naming(row.place(column)):
                    require_allowed_start(name, period, problem)
                shifts.append((own_spelling(name, problem), period, people))
    if problem and problem.shifts:  # whatever the order of the columns
        shifts.sort(key=lambda shift: (shift[1], problem._shift_number(shift[0])))
    return shifts
