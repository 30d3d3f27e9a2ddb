"""Pure count policies as tables that people edit: a row per period, a column per count, a price or quota in each cell.

The corner cell says what a table alone cannot, as in "period (format 1 / pricing / 50 by 26 / prices 0.5 1.0)".
Actions that are not numbers go by their names, which the corner cell lists in percent-encoding.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast
from urllib.parse import quote, unquote

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.delimited import Row, number_readings, read_rows, write_rows
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.policy.formats.menu import menu_action
from qdp_gym.policy.formats.period_rows import require_each, require_same_times, rows_by_period
from qdp_gym.policy.formats.version import FORMAT, require_readable_table
from qdp_gym.problem.catalogue import model_class
from qdp_gym.problem.menus import entry_names, is_numeric
from qdp_gym.problem.tabular import TabularProblem

_CORNER = re.compile(r"(?i)format \d+ / (?P<model>\w+) / (\d{1,9}) by (\d{1,9}) / (?P<noun>\w+)s (?P<menu>[^)]+)\)")
_COUNT_HEADING = re.compile(r"(?:count|z)?[ _=:-]*(\d{1,9})(?:[.,]0+)?(?: customers?| present)?")
_PERIOD_HEADING = re.compile(r"(periods?|t)(\b|_)")
_ANY_MODEL = "any"  # stands for the model of a policy that has none
_NUMBERED = "action"  # the noun of a table whose cells are action numbers
_NAMED = "name"  # and of one whose cells are names


class CountTable(NamedTuple):
    """The content of a table: the action number of each period and count, and what is known of the menu."""

    actions: Ints  # [period, count]
    action_count: int
    model: str | None
    action_values: Sequence[Any] | None
    needs_problem: bool = False  # to say which state an observation shows. The corner cell then states only the format


@dataclass(frozen=True)
class _TableLayout:
    """What the corner cell states."""

    model: str | None
    periods: int
    counts: int
    noun: str  # what a cell holds, such as "price"
    menu: Sequence[Any]

    def corner(self) -> str:
        size = f"{self.periods} by {self.counts}"
        menu = " ".join(quote(entry, safe="") if isinstance(entry, str) else str(entry) for entry in self.menu)
        return f"period (format {FORMAT} / {self.model or _ANY_MODEL} / {size} / {self.noun}s {menu})"


def write_table(path: PathLike, table: CountTable, problem: TabularProblem | None = None) -> None:
    """Write a .csv or .tsv file. If `problem` has a clock, a second column gives the time of each period."""
    periods, counts = table.actions.shape
    menu = table.action_values or range(table.action_count)
    layout = _TableLayout(table.model, periods, counts, _noun(table), menu if is_numeric(menu) else entry_names(menu))
    corner = f"period (format {FORMAT})" if table.needs_problem else layout.corner()
    rows: list[list[object]] = [[corner, *(f"count {count}" for count in range(counts))]]
    rows += [[period, *(layout.menu[action] for action in row)] for period, row in enumerate(table.actions.tolist())]
    if problem and problem.clock:
        for row, label in zip(rows, ["time", *problem.time_labels()], strict=False):
            row.insert(1, label)
    write_rows(path, rows)


def has_corner(text: str) -> bool:
    """Whether the first cell in `text` that names a format is the corner cell of a count policy's table."""
    return bool(_CORNER.match(text.lower(), text.lower().find("(format ") + 1))


def read_table(path: PathLike, problem: TabularProblem | None = None) -> CountTable:
    """Read a table whose rows and columns may come in any order.

    A column of times is checked against the problem's clock. Columns with other headings are ignored.
    """
    header, rows = read_rows(path, header_score)
    headings = [cell.lower() for cell in header.cells]
    columns = count_columns(header)
    layout = _layout(header, problem)
    require_each(columns, layout.counts, "column", "count", f"line {header.line}")
    by_period = rows_by_period(rows, header, period_column(headings))
    require_each(by_period, layout.periods, "row", "period", None)
    if problem and problem.clock and "time" in headings and layout.periods == problem.horizon:
        require_same_times(by_period, headings.index("time"), problem.time_labels())
    known: dict[str, int] = {}

    def action(row: Row, count: int) -> int:
        cell = row.cells[columns[count]]
        if cell not in known:
            place = f"{row.place(columns[count])} (count {count})"
            known[cell] = menu_action(cell, layout.menu, layout.noun, place)
        return known[cell]

    actions = [[action(by_period[t], count) for count in range(layout.counts)] for t in range(layout.periods)]
    values = None if layout.noun == _NUMBERED and is_numeric(layout.menu) else layout.menu
    return CountTable(np.array(actions), len(layout.menu), layout.model, values)


def _noun(table: CountTable) -> str:
    if table.action_values is None:
        return _NUMBERED
    if not is_numeric(table.action_values):
        return _NAMED
    return cast(type[TabularProblem], model_class(table.model)).action_name if table.model else "value"


def header_score(cells: list[str]) -> float:
    """A row that names the period column beats any that does not, since a row of quotas can pass for counts."""
    counts = {match[1] for cell in cells if (match := _COUNT_HEADING.fullmatch(cell.lower()))}
    if not counts:
        return 0
    names_the_period = any(_PERIOD_HEADING.match(cell.lower()) for cell in cells)
    return 1 + len(counts) if names_the_period else 1


def count_columns(header: Row) -> dict[int, int]:
    """The column of each count that the header names."""
    columns: dict[int, int] = {}
    for column, cell in enumerate(header.cells):
        if match := _COUNT_HEADING.fullmatch(cell.lower()):
            if int(match[1]) in columns:
                place = header.place(column)
                raise ProblemError(f"count {int(match[1])} heads two columns; keep one, or add the header row", place)
            columns[int(match[1])] = column
    if not columns:
        raise ProblemError('found no header row; add one such as "period,count 0,count 1"')
    return columns


def period_column(headings: list[str]) -> int:
    """The column that numbers the periods, given headings in lower case."""
    named = [column for column, cell in enumerate(headings) if _PERIOD_HEADING.match(cell)]
    if not named and (_COUNT_HEADING.fullmatch(headings[0]) or headings[0] == "time"):
        raise ProblemError('no column is headed "period"; add one that numbers the periods from 0')
    return named[0] if named else 0


def _layout(header: Row, problem: TabularProblem | None) -> _TableLayout:
    """Read the corner cell or, in a table that a person wrote without one, take the layout from the problem."""
    text = " ".join(header.cells)
    place = f"line {header.line}"
    require_readable_table(text)
    if match := _CORNER.search(text):
        model, noun, entries = match["model"].lower(), match["noun"].lower(), match["menu"].split()
        menu = [unquote(x) if noun == _NAMED else next(iter(number_readings(x).values()), None) for x in entries]
        if None in menu or len(set(menu)) < len(menu) or 0 in (int(match[2]), int(match[3])):
            raise ProblemError(
                'the corner cell is damaged; restore it, or make it "period" and give the problem', place
            )
        return _TableLayout(None if model == _ANY_MODEL else model, int(match[2]), int(match[3]), noun, menu)
    if problem is None:
        raise ProblemError("the corner cell does not list the actions, so give the problem too", place)
    return _TableLayout(problem.model, *problem.policy_shape[:2], problem.action_name, problem.action_values)
