"""Pure count policies as tables that people edit: a row per period, a column per count, a price or quota in each cell.

The corner cell says what a table alone cannot, as in "period (format 1 / pricing / 50 by 26 / prices 0.5 1.0)".
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.delimited import Row, number_readings, read_rows, tidy, write_rows
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.policy.base import FORMAT
from qdp_gym.policy.formats.time_labels import times_disagree
from qdp_gym.problem.catalogue import model_class
from qdp_gym.problem.loading import require_format
from qdp_gym.problem.tabular import TabularProblem

_CORNER = re.compile(r"format \d+ / (?P<model>\w+) / (\d{1,9}) by (\d{1,9}) / (?P<noun>\w+)s (?P<menu>[^)]+)\)")
_COUNT_HEADING = re.compile(r"(?:count|z)?[ _=:-]*(\d{1,9})(?:[.,]0+)?(?: customers?| present)?")
_PERIOD_HEADING = re.compile(r"(periods?|t)(\b|_)")
_ANY_MODEL, _NUMBERED = "any", "action"
_SPREADSHEET_ROUNDING = 1e-8


class Table(NamedTuple):
    actions: Ints  # [period, count]
    action_count: int
    model: str | None
    action_values: Sequence[float] | None


@dataclass(frozen=True)
class _Layout:
    model: str | None
    periods: int
    counts: int
    noun: str  # what a cell holds
    menu: Sequence[float]

    def corner(self) -> str:
        size, menu = f"{self.periods} by {self.counts}", " ".join(map(str, self.menu))
        return f"period (format {FORMAT} / {self.model or _ANY_MODEL} / {size} / {self.noun}s {menu})"


def write_table(path: PathLike, table: Table, problem: TabularProblem | None = None) -> None:
    """`problem` adds its clock times."""
    (periods, counts), actions, model, values = table.actions.shape, *table[1:]
    noun = (
        _NUMBERED
        if values is None
        else cast(type[TabularProblem], model_class(model)).action_name
        if model
        else "value"
    )
    layout = _Layout(model, periods, counts, noun, values or range(actions))
    rows: list[list[object]] = [[layout.corner(), *(f"count {count}" for count in range(counts))]]
    rows += [[period, *(layout.menu[action] for action in row)] for period, row in enumerate(table.actions.tolist())]
    if problem and problem.clock:
        for row, label in zip(rows, ["time", *problem.time_labels()], strict=False):
            row.insert(1, label)
    write_rows(path, rows)


def has_corner(text: str) -> bool:
    """Whether the first cell in `text` that names a format is the corner cell of a count policy's table."""
    return bool(_CORNER.match(text.lower(), text.lower().find("(format ") + 1))


def read_table(path: PathLike, problem: TabularProblem | None = None) -> Table:
    """Rows and columns may come in any order. The time is checked against the clock; other columns are for people."""
    header, rows = read_rows(path, _header_score)
    headings = [cell.lower() for cell in header.cells]
    columns = _count_columns(header)
    layout = _layout(header, problem)
    _require_each(columns, layout.counts, "column", "count", f"line {header.line}")
    period_column = _period_column(headings)
    by_period = _rows_by_period(rows, header, period_column)
    _require_each(by_period, layout.periods, "row", "period", None)
    if problem and problem.clock and "time" in headings and layout.periods == problem.horizon:
        _require_same_times(by_period, headings.index("time"), problem.time_labels())
    known: dict[str, int] = {}

    def action(row: Row, count: int) -> int:
        cell = row.cells[columns[count]]
        if cell not in known:
            known[cell] = menu_action(
                cell, layout.menu, layout.noun, f"line {row.line}, column {columns[count] + 1} (count {count})"
            )
        return known[cell]

    actions = [[action(by_period[t], count) for count in range(layout.counts)] for t in range(layout.periods)]
    values = None if layout.noun == _NUMBERED else layout.menu
    return Table(np.array(actions), len(layout.menu), layout.model, values)


def _header_score(cells: list[str]) -> float:
    """A row that names the period column beats any that does not, since a row of quotas can pass for counts."""
    counts = {match[1] for cell in cells if (match := _COUNT_HEADING.fullmatch(cell.lower()))}
    if not counts:
        return 0
    return 1 + len(counts) * any(_PERIOD_HEADING.match(cell.lower()) for cell in cells)


def _count_columns(header: Row) -> dict[int, int]:
    columns: dict[int, int] = {}
    for column, cell in enumerate(header.cells):
        if match := _COUNT_HEADING.fullmatch(cell.lower()):
            if int(match[1]) in columns:
                place = f"line {header.line}, column {column + 1}"
                raise ProblemError(f"count {int(match[1])} heads two columns; keep one, or add the header row", place)
            columns[int(match[1])] = column
    if not columns:
        raise ProblemError('found no header row; add one such as "period,count 0,count 1"')
    return columns


def _period_column(headings: list[str]) -> int:
    named = [column for column, cell in enumerate(headings) if _PERIOD_HEADING.match(cell)]
    if not named and (_COUNT_HEADING.fullmatch(headings[0]) or headings[0] == "time"):
        raise ProblemError('no column is headed "period"; add one that numbers the periods from 0')
    return named[0] if named else 0


def _layout(header: Row, problem: TabularProblem | None) -> _Layout:
    """From the corner cell or, in a table that a person began, from the problem."""
    text, place = " ".join(header.cells).lower(), f"line {header.line}"
    if version := re.search(r"\(format (\d{1,9})", text):
        require_format(int(version[1]), FORMAT)
    if match := _CORNER.search(text):
        menu = [next(iter(number_readings(entry).values()), None) for entry in match["menu"].split()]
        if None in menu or len(set(menu)) < len(menu) or 0 in (int(match[2]), int(match[3])):
            raise ProblemError(
                'the corner cell is damaged; restore it, or make it "period" and give the problem', place
            )
        model = None if match["model"] == _ANY_MODEL else match["model"]
        return _Layout(model, int(match[2]), int(match[3]), match["noun"], [x for x in menu if x is not None])
    if problem is None:
        raise ProblemError("the corner cell does not list the actions, so give the problem too", place)
    return _Layout(problem.model, *problem.policy_shape[:2], problem.action_name, problem.action_values)


def _rows_by_period(rows: Iterable[Row], header: Row, column: int) -> dict[int, Row]:
    by_period: dict[int, Row] = {}
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    for line, untidy in rows:
        cells = [tidy(cell) for cell in untidy] + [""] * (width - len(untidy))
        place, readings = f"line {line}, column {column + 1}", number_readings(cells[column])
        if not readings and (cells[column][:1].isalpha() or sum(map(bool, cells)) <= 1):
            continue  # a note, a total or the header again; a period lost this way is reported as missing
        whole = [int(number) for number in readings.values() if number.is_integer() and number >= 0]
        if not whole:
            raise ProblemError(f"expected the number of a period, from 0, got {cells[column]!r:.40}", place)
        if any(cells[width:]):
            raise ProblemError(
                "has more cells than the header; remove them, or write decimal points for decimal commas",
                f"line {line}",
            )
        period = min(whole, key=lambda number: abs(number - len(by_period)))  # "1,000" is 1 or 1000
        if period in by_period:
            raise ProblemError(f"period {period} is also on line {by_period[period].line}; keep one row for it", place)
        by_period[period] = Row(line, cells)
    return by_period


def _require_each(found: Collection[int], size: int, part: str, axis: str, place: str | None) -> None:
    rule = f"give one {part} to each {axis} from 0 to {size - 1}"
    missing = next((index for index in range(size) if index not in found), None)
    if missing is not None:
        raise ProblemError(f"there is no {part} for {axis} {missing}; {rule}", place)
    if len(found) > size:
        raise ProblemError(f"there is a {part} for {axis} {max(found)}; {rule}, and no more", place)


def _require_same_times(by_period: dict[int, Row], column: int, labels: list[str]) -> None:
    for period, (line, cells) in by_period.items():
        if times_disagree(cells[column], labels[period]):
            raise ProblemError(
                f"period {period} is at {cells[column]!r:.40} here, and at {labels[period]!r} by the problem's clock; "
                "solve again, or delete the time column to use the rows as they are numbered",
                f"line {line}, column {column + 1}",
            )


def menu_action(cell: str, values: Sequence[float], noun: str, place: str | None) -> int:
    """The menu decides whether "1,500" is 1.5 or 1500."""
    spellings = [str(value) for value in values]
    if cell in spellings:
        return spellings.index(cell)
    menu, matches = np.asarray(values), set()
    for number in number_readings(re.sub(r"^[A-Z]{3}|[A-Z]{3}$", "", cell)).values():  # less a currency's code
        errors = np.abs(menu - number)
        if errors.min() <= _SPREADSHEET_ROUNDING * abs(number):
            matches.add(int(errors.argmin()))
    if len(matches) == 1:
        return matches.pop()
    choices = ", ".join(f"{values[action]:.12g}" for action in sorted(matches) or range(len(menu)))
    fault = "the cell is empty" if not cell else f"{cell!r:.40} is {'ambiguous' if matches else 'not on the menu'}"
    raise ProblemError(f"{fault}; write one of the {noun.removesuffix('s')}s {choices}", place)
