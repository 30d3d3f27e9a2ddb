"""The layout of a plan's table that has a row for each shift that starts."""

from collections.abc import Iterable, Iterator, Sequence

from qdp_gym._support.delimited import (
    Row,
    tidy,
    unguarded,
)
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym.families.staffing.plan_cells import (
    Shifts,
    is_a_note,
    own_spelling,
    require_allowed_start,
    tidied_row,
    whole_cell,
)
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.shifts import name_key
from qdp_gym.policy.formats.time_labels import times_agree, times_disagree


def shift_rows(shifts: Shifts, problem: StaffingProblem) -> Iterator[Sequence[object]]:
    """A header, and a row for each shift that starts.

    Where two periods have the same time, as in a fortnight of weekdays, a last column gives the number of the period.
    """
    labels = problem.time_labels()
    headings = ["shift", "start", "end", "people"]
    if _times_repeat(labels):
        headings.append("period")
    yield tuple(headings)
    for name, period, people in shifts:
        end = _within_cycle(_end_period(name, period, problem), problem)
        yield (own_spelling(name, problem), labels[period], labels[end], people, period)[: len(headings)]


def break_times(name: str, period: int, problem: StaffingProblem) -> str:
    """The breaks of a shift that starts in this period, such as "12:00 to 12:30"."""
    labels, spans = problem.time_labels(), []
    for rest in problem.shifts[problem._shift_number(name)].breaks:
        begin = period + round(problem.periods(rest.after))
        end = begin + round(problem.periods(rest.length))
        spans.append(f"{labels[begin % problem.horizon]} to {labels[_within_cycle(end, problem)]}")
    return ", ".join(spans)


def read_shift_list(
    rows: Iterable[Row], header: Row, columns: dict[str, int], problem: StaffingProblem
) -> Iterator[tuple[str, int, int]]:
    """The name, the first period and the number of people of each shift in a list."""
    labels = problem.time_labels()
    for written in rows:
        if is_a_note(written, header) and not _is_a_shift(written, columns, problem):
            continue
        row = tidied_row(written, header)
        name = unguarded(_cell(written, columns["shift"]))
        period = _start_period(row, columns, labels)
        people = whole_cell(row, columns["people" if "people" in columns else "servers"])
        if not people:
            continue
        with naming(row.place(columns["shift"])):
            name = own_spelling(name, problem)
        with naming(row.place(columns["time"])):
            require_allowed_start(name, period, problem)
        if problem.shifts and "end" in columns and (end := row.cells[columns["end"]]):
            with naming(row.place(columns["end"])):
                _require_own_end(name, period, end, problem, labels)
        yield name, period, people


def _is_a_shift(row: Row, columns: dict[str, int], problem: StaffingProblem) -> bool:
    """Whether a row that looks like a note is a shift after all, because the problem has such names."""
    if columns["shift"] != 0:
        return False
    name = name_key(unguarded(row.cells[0]))
    names = list(map(name_key, problem._shift_names))
    has_start = bool(tidy(_cell(row, columns["time"])))
    if name.startswith("#"):  # a misspelt name is refused, not dropped
        return name in names or (has_start and any(other.startswith("#") for other in names))
    return name in names and has_start


def _start_period(row: Row, columns: dict[str, int], labels: list[str]) -> int:
    """The period in which a listed shift starts, from its time and, where times repeat, its period's number."""
    start = row.cells[columns["time"]]
    starts = list(enumerate(labels[:-1]))
    periods = [period for period, label in starts if label.lower() == start.lower()]
    if not periods and ":" in start:
        periods = [period for period, label in starts if not times_disagree(start, label)]
    if periods and _times_repeat(labels) and "period" in columns and row.cells[columns["period"]]:
        if (numbered := whole_cell(row, columns["period"])) not in periods:
            reason = f"period {numbered} does not begin at {start!r:.40}; change the start and the period together"
            raise ProblemError(reason, row.place(columns["period"]))
        return numbered
    if len(periods) > 1 and _times_repeat(labels):
        reason = f'several periods begin at {start!r:.40}; give the number of one, from 0, in a column "period"'
        raise ProblemError(reason, row.place(columns["time"]))
    if len(periods) != 1:
        reason = f"expected the time at which one period begins, such as {labels[0]!r}; got {start!r:.40}"
        raise ProblemError(reason, row.place(columns["time"]))
    return periods[0]


def _require_own_end(name: str, period: int, given: str, problem: StaffingProblem, labels: list[str]) -> None:
    """Raise unless `given` is the time at which the shift ends.

    A shift that runs into the next cycle may end by that cycle's time, or by a clock that runs on.
    """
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


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""
