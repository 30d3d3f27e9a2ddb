"""Plans as tables that people edit.

One layout has a row for each period: its servers, and in a column "start NAME" for each shift, how many start it then.
The other has a row for each shift that starts, and needs the problem to be read.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from qdp_gym._support.delimited import Row, cells_as_written, number_readings, split_text, tidy, unguarded, write_rows
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike, read_text
from qdp_gym.families.staffing.problem import MOST_SERVERS, StaffingProblem
from qdp_gym.families.staffing.shifts import name_key
from qdp_gym.policy.base import FORMAT
from qdp_gym.policy.formats.count_table import _require_each, _require_same_times, _rows_by_period
from qdp_gym.policy.formats.time_labels import times_agree, times_disagree
from qdp_gym.problem.loading import require_format

_MARK = f" (format {FORMAT} / staffing)"
_CORNER = re.compile(r"(period|shift) \(format \d+ / staffing\)", re.IGNORECASE)
_STARTING = "start "
_HEADINGS = {
    "period": "period|t",
    "time": "time|start|start time|interval",
    "end": "ends?|end time|finish|until",
    "servers": "servers?|agents?|staff",
    "shift": "shift",
    "people": "people|number|count",
}
_LIST_HEADER = [f"shift{_MARK}", "start", "end", "people"]
_TOTAL = re.compile(r"(grand )?totals?:?|sum")

Shifts = Sequence[tuple[str, int, int]]  # name, period, people


class PlanTable(NamedTuple):
    servers: list[int] | None  # None if they are left to the shifts
    shifts: Shifts
    lines: Sequence[int] = ()  # of each period, if it has a row


def write_plan(path: PathLike, servers: Sequence[int], shifts: Shifts, problem: StaffingProblem | None) -> None:
    starting: Counter[tuple[str, int]] = Counter()
    for name, period, people in shifts:
        starting[_own_spelling(name, problem), period] += people
    names = problem._shift_names if problem and problem.shifts and shifts else [name for name, _ in starting]
    _require_writable_names(names)
    periods = range(len(servers))
    columns: dict[str, Sequence[object]] = {f"period{_MARK}": periods}
    if problem is not None:
        columns["time"] = problem.time_labels()[:-1]
    columns["servers"] = servers
    for name in dict.fromkeys(names):
        columns[_STARTING + name] = [starting[name, period] for period in periods]
    write_rows(path, [list(columns), *zip(*columns.values(), strict=True)])


def write_shifts(path: PathLike, shifts: Shifts, problem: StaffingProblem) -> None:
    _require_writable_names(name for name, _, _ in shifts)
    (corner, *headings), *rows = shift_rows(shifts, problem)
    write_rows(path, [[f"{corner}{_MARK}", *headings], *rows])


def shift_rows(shifts: Shifts, problem: StaffingProblem) -> Iterator[Sequence[object]]:
    """Where two periods have the same time, as in a fortnight of weekdays, a last column numbers the start."""
    labels = problem.time_labels()
    width = 5 if _times_repeat(labels) else 4
    yield ("shift", "start", "end", "people", "period")[:width]
    for name, period, people in shifts:
        end = _within_cycle(_end_period(name, period, problem), problem)
        yield (_own_spelling(name, problem), labels[period], labels[end], people, period)[:width]


def read_table(path: PathLike, problem: StaffingProblem | None) -> PlanTable:
    """Rows and columns may come in any order. Times are checked against the clock; other columns are for people."""
    text = read_text(path)
    header, delimiter, rows = split_text(text, _header_score)
    headings = " ".join(cell for cell in header.cells if not cell.lower().startswith(_STARTING))
    if version := re.search(r"\(format (\d{1,9})", headings.lower()):
        require_format(int(version[1]), FORMAT)
    columns = _columns(header, cells_as_written(text, delimiter, header.line), problem)
    if "shift" in columns and "time" in columns and ("people" in columns or "servers" in columns):
        if problem is None:
            raise ProblemError("a list of shifts gives servers only with its problem, so give that too")
        return PlanTable(None, list(_listed_shifts(rows, header, columns, problem)))
    if not any(meaning == "servers" or meaning.startswith(_STARTING) for meaning in columns):
        raise ProblemError('found no header row; add one such as "period,servers" or "shift,start,people"')
    return _by_period(rows, header, columns, problem)


def _header_score(cells: list[str]) -> float:
    """A header that we wrote beats anything that a shift's name may resemble, split at any delimiter."""
    if cells in (_LIST_HEADER, [*_LIST_HEADER, "period"]):
        return math.inf
    headings = sum(bool(_meaning(cell)) for cell in cells)
    return bool(_CORNER.fullmatch(cells[0])) + headings / (headings + 1)


def _meaning(cell: str) -> str:
    """A key of `_HEADINGS`, or "start NAME", or nothing."""
    if cell.lower().startswith(_STARTING) and cell.lower() != "start time":
        return _STARTING + cell[len(_STARTING) :]
    heading = re.sub(r" ?\(format .*", "", cell.lower())
    return next((meaning for meaning, words in _HEADINGS.items() if re.fullmatch(words, heading)), "")


def _columns(header: Row, as_written: list[str], problem: StaffingProblem | None) -> dict[str, int]:
    """The column that has each meaning."""
    meanings = list(map(_meaning, header.cells))
    # People head their times "start time", and so do we the column of a shift that is called "time".
    if problem and problem.shifts:
        time_is_a_shift = "time" in map(name_key, problem._shift_names)
    else:
        time_is_a_shift = any(map(_CORNER.fullmatch, header.cells))
    columns: dict[str, int] = {}
    for column, (cell, meaning) in enumerate(zip(header.cells, meanings, strict=True)):
        if cell.lower().startswith(_STARTING) and (meaning != "time" or (time_is_a_shift and "shift" not in meanings)):
            exact = _single_spaced(as_written[column])  # since tidying would respell some names
            meaning = _STARTING + (exact if exact.lower().startswith(_STARTING) else cell)[len(_STARTING) :]
        if meaning and columns.setdefault(meaning, column) != column:
            raise ProblemError(f"two columns give the {meaning}; keep one", _place(header, column))
    return columns


def _by_period(rows: Iterable[Row], header: Row, columns: dict[str, int], problem: StaffingProblem | None) -> PlanTable:
    if "period" in columns:
        by_period = _rows_by_period(rows, header, columns["period"])
    else:
        by_period = dict(enumerate(_tidied(row, header) for row in rows if not _is_a_note(row, header)))
    horizon = problem.horizon if problem else max(len(by_period), 1)
    _require_each(by_period, horizon, "row", "period", None)
    if problem and "time" in columns:
        _require_same_times(by_period, columns["time"], problem.time_labels())
    ordered = [by_period[period] for period in range(horizon)]
    starting = {name.removeprefix(_STARTING): column for name, column in columns.items() if name.startswith(_STARTING)}
    shifts = []
    for period, row in enumerate(ordered):
        for name, column in starting.items():
            if row.cells[column] and (people := _whole(row, column)):
                with naming(_place(row, column)):
                    _require_allowed_start(name, period, problem)
                shifts.append((_own_spelling(name, problem), period, people))
    if problem and problem.shifts:  # whatever the order of the columns
        shifts.sort(key=lambda shift: (shift[1], problem._shift_number(shift[0])))

    def is_filled(column: int) -> bool:
        return any(row.cells[column] for row in ordered)

    if "servers" not in columns or (not is_filled(columns["servers"]) and any(map(is_filled, starting.values()))):
        return PlanTable(None, shifts)
    most = (problem and problem.max_servers) or MOST_SERVERS
    servers = [_whole(row, columns["servers"]) for row in ordered]
    for row, number in zip(ordered, servers, strict=True):
        if number > most:
            raise ProblemError(f"{number:,} is more than max_servers, {most:,}", _place(row, columns["servers"]))
    return PlanTable(servers, shifts, [row.line for row in ordered])


def _listed_shifts(
    rows: Iterable[Row], header: Row, columns: dict[str, int], problem: StaffingProblem
) -> Iterator[tuple[str, int, int]]:
    labels = problem.time_labels()
    for written in rows:
        if _is_a_note(written, header) and not _is_a_shift(written, columns, problem):
            continue
        row, name = _tidied(written, header), unguarded(_cell(written, columns["shift"]))
        period = _start_period(row, columns, labels)
        if not (people := _whole(row, columns.get("people", columns.get("servers", 0)))):
            continue
        with naming(_place(row, columns["shift"])):
            name = _own_spelling(name, problem)
        with naming(_place(row, columns["time"])):
            _require_allowed_start(name, period, problem)
        if problem.shifts and "end" in columns and (end := row.cells[columns["end"]]):
            with naming(_place(row, columns["end"])):
                _require_own_end(name, period, end, problem, labels)
        yield name, period, people


def _is_a_note(row: Row, header: Row) -> bool:
    """Whether it looks like a comment, a total, or the header again."""
    cells = list(map(tidy, row.cells))
    repeats_header = list(filter(None, cells)) == list(filter(None, header.cells))
    return cells[0].startswith("#") or bool(_TOTAL.fullmatch(cells[0].lower())) or repeats_header


def _is_a_shift(row: Row, columns: dict[str, int], problem: StaffingProblem) -> bool:
    """Whether a row that looks like a note is a shift after all, because the problem has such names."""
    if columns["shift"] != 0:
        return False
    name, names = name_key(unguarded(row.cells[0])), list(map(name_key, problem._shift_names))
    has_start = bool(tidy(_cell(row, columns["time"])))
    if name.startswith("#"):  # a misspelt name is refused, not dropped
        return name in names or (has_start and any(other.startswith("#") for other in names))
    return name in names and has_start


def _start_period(row: Row, columns: dict[str, int], labels: list[str]) -> int:
    start, starts = row.cells[columns["time"]], list(enumerate(labels[:-1]))
    periods = [period for period, label in starts if label.lower() == start.lower()]
    if not periods and ":" in start:
        periods = [period for period, label in starts if not times_disagree(start, label)]
    if periods and _times_repeat(labels) and "period" in columns and row.cells[columns["period"]]:
        if (numbered := _whole(row, columns["period"])) not in periods:
            reason = f"period {numbered} does not begin at {start!r:.40}; change the start and the period together"
            raise ProblemError(reason, _place(row, columns["period"]))
        return numbered
    if len(periods) > 1 and _times_repeat(labels):
        reason = f'several periods begin at {start!r:.40}; give the number of one, from 0, in a column "period"'
        raise ProblemError(reason, _place(row, columns["time"]))
    if len(periods) != 1:
        reason = f"expected the time at which one period begins, such as {labels[0]!r}; got {start!r:.40}"
        raise ProblemError(reason, _place(row, columns["time"]))
    return periods[0]


def _require_allowed_start(name: str, period: int, problem: StaffingProblem | None) -> None:
    if problem and problem.shifts:
        shift = problem.shifts[problem._shift_number(name)]
        if period not in shift._start_periods(problem.clock, problem.horizon, problem.cycles > 1):
            raise ProblemError(f"{name!r} may not start at {problem.time_labels()[period]}")


def _require_own_end(name: str, period: int, given: str, problem: StaffingProblem, labels: list[str]) -> None:
    """A shift that runs into the next cycle may end by that cycle's time, or by a clock that runs on."""
    end = _end_period(name, period, problem)
    label = labels[_within_cycle(end, problem)]
    running_on = problem.clock.later(end).start if end > problem.horizon else label
    if not (times_agree(given, label) or times_agree(given, running_on)):
        raise ProblemError(
            f"{name!r} from {labels[period]} ends at {label}, not at {given!r:.40}, because the problem fixes its "
            "length; correct or empty this cell, or add a [[shift]] of the length that you want"
        )


def _end_period(name: str, period: int, problem: StaffingProblem) -> int:
    return period + round(problem.periods(problem.shifts[problem._shift_number(name)].length))


def _within_cycle(end: int, problem: StaffingProblem) -> int:
    return (end - 1) % problem.horizon + 1


def _times_repeat(labels: list[str]) -> bool:
    return len(set(labels[:-1])) < len(labels[:-1])


def _own_spelling(name: str, problem: StaffingProblem | None) -> str:
    """The name as the problem spells it, if it has shifts."""
    return problem._shift_names[problem._shift_number(name)] if problem and problem.shifts else _single_spaced(name)


def _single_spaced(text: str) -> str:
    return " ".join(text.split())


def _require_writable_names(names: Iterable[str]) -> None:
    for name in names:
        if not name_key(name) or re.search(r"[\x00\ud800-\udfff]", name):
            raise ProblemError(f"a table cannot hold the name {name!r:.40}; rename the shift, or save as .json")


def _tidied(row: Row, header: Row) -> Row:
    """With tidy cells, at least as many as the header has."""
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    cells = [tidy(cell) for cell in row.cells] + [""] * (width - len(row.cells))
    if any(cells[width:]):
        raise ProblemError("has more cells than the header; remove them", f"line {row.line}")
    return Row(row.line, cells)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _whole(row: Row, column: int) -> int:
    readings = [number for number in number_readings(row.cells[column]).values() if number.is_integer() and number >= 0]
    if len(set(readings)) != 1:
        reason = f"expected a whole number from 0, without separators; got {row.cells[column]!r:.40}"
        raise ProblemError(reason, _place(row, column))
    return int(min(readings[0], 2**53))


def _place(row: Row, column: int) -> str:
    return f"line {row.line}, column {column + 1}"
