"""A network's pure policies as tables that people edit: a row for each control and period, a column for each count.

A cell holds a value from the control's menu. Cells beyond the places of the control's station are empty. If a station
has more places than there are columns, the last is headed as "count 60+", and stands for all higher counts too.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import NonNegativeInt

from qdp_gym._support.arrays import Ints
from qdp_gym._support.delimited import Row, number_readings, read_rows, tidy, whole_readings, write_rows
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.policy.formats.count_table import count_columns, header_score, period_column
from qdp_gym.policy.formats.menu import menu_action
from qdp_gym.policy.formats.period_rows import padded, require_each, require_same_times, rows_by_period
from qdp_gym.policy.formats.version import FORMAT, require_readable_table

_OR_MORE = re.compile(r" ?(\+|or more)$", re.IGNORECASE)


class TabledControl(NamedTuple):
    """A control, and the name, position and number of places of the station whose count it sees."""

    name: str
    kind: str
    menu: tuple[float, ...]
    station: str
    position: NonNegativeInt
    places: NonNegativeInt


def write_control_table(
    path: PathLike, controls: Sequence[TabledControl], actions: Ints, times: Sequence[str] | None
) -> None:
    """Write `actions` [period, control, count] as a .csv or .tsv file, with a column of `times` if there are any."""
    counts = actions.shape[2]
    headings = [f"count {count}" for count in range(counts)]
    if any(control.places >= counts for control in controls):
        headings[-1] += "+"
    corner = f"control (format {FORMAT} / {NetworkProblem.model})"
    rows: list[list[object]] = [[corner, "station", "places", "period", *(["time"] if times else []), *headings]]
    for index, control in enumerate(controls):
        for period, row in enumerate(actions[:, index].tolist()):
            cells = [control.menu[action] if count <= control.places else None for count, action in enumerate(row)]
            time = [times[period]] if times else []
            rows.append([control.name, control.station, control.places, period, *time, *cells])
    write_rows(path, rows)


def read_control_table(path: PathLike, problem: NetworkProblem) -> tuple[Ints, dict[str, str]]:
    """The actions [period, control, count], and the name of the station that each control sees.

    Rows and columns may come in any order. The columns "station", "places" and "time" may be left out.
    """
    header, rows = read_rows(path, lambda cells: header_score(_plain(cells)))
    table = _ControlTable(header, problem)
    by_control = table.rows_by_control(rows)
    actions = np.zeros((problem.horizon, len(by_control), len(table.counts)), dtype=np.int64)
    sees = {}
    for index, control in enumerate(problem._topology.controls):
        by_period = table.rows_by_period(control.name, by_control[control.name])
        station = problem.stations[table.station(by_period.values(), control.station)]
        sees[control.name] = station.name
        noun = "quota" if control.kind == "overflow" else control.kind
        for period, row in by_period.items():
            actions[period, index] = table.actions(row, control.menu, noun, station.name, station.capacity)
    return actions, sees


class _ControlTable:
    """The columns that a header names, and the reading of rows under it."""

    def __init__(self, header: Row, problem: NetworkProblem) -> None:
        require_readable_table(" ".join(header.cells))
        self._header = header
        self._problem = problem
        headings = [cell.lower() for cell in _plain(header.cells)]
        self._named = {heading.partition(" (")[0]: column for column, heading in enumerate(headings)}
        if "control" not in self._named:
            reason = 'no column is headed "control"; a network\'s table begins "control,period,count 0,count 1"'
            raise ProblemError(reason, f"line {header.line}")
        self._period = period_column(headings)
        self.counts = count_columns(Row(header.line, headings))
        require_each(self.counts, len(self.counts), "column", "count", f"line {header.line}")
        self._is_open_ended = bool(_OR_MORE.search(header.cells[self.counts[len(self.counts) - 1]]))

    def rows_by_control(self, rows: Iterable[Row]) -> dict[str, list[Row]]:
        """The rows of each of the problem's controls. Notes and totals are left out."""
        names = self._problem.controls
        by_control: dict[str, list[Row]] = {name: [] for name in names}
        column = self._named["control"]
        for untidy in rows:
            row = padded(untidy, self._header.width)
            if not _is_a_note(row, column, self._period, names):
                by_control[names[_position("control", row, column, names)]].append(row)
        return by_control

    def rows_by_period(self, control: str, rows: Sequence[Row]) -> dict[int, Row]:
        """One control's rows, which must cover the horizon."""
        if not rows:
            raise ProblemError(f"there are no rows for the problem's control {control!r}")
        by_period = rows_by_period(rows, self._header, self._period)
        require_each(by_period, self._problem.horizon, "row", "period", f"control {control!r}")
        if self._problem.clock and "time" in self._named:
            require_same_times(by_period, self._named["time"], self._problem.time_labels())
        return by_period

    def station(self, rows: Collection[Row], default: int) -> int:
        """The position of the station that one control's rows name."""
        if "station" not in self._named:
            return default
        column, names = self._named["station"], [station.name for station in self._problem.stations]
        named = {_position("station", row, column, names): row for row in rows if row.cells[column]}
        if len(named) > 1:
            place = list(named.values())[-1].place(column)
            raise ProblemError("a control sees one station; name the same one in all its rows", place)
        return next(iter(named), default)

    def actions(self, row: Row, menu: Sequence[float], noun: str, station: str, places: int) -> list[int]:
        """The position in the `menu` of each count's cell. Counts beyond the `places` act as a full station does."""
        width = len(self.counts)
        stated = row.cells[self._named["places"]] if "places" in self._named else ""
        if stated and width > 1 and places not in whole_readings(stated):
            raise ProblemError(
                f"the table is for {stated:.20} places (servers and buffer) at {station!r}, and the problem has "
                f"{places}; solve again, or delete the places column to use the rows as they are",
                row.place(self._named["places"]),
            )
        if width <= places and not self._is_open_ended:
            remedy = f'give one to each count up to {places}, or head the last "count {width - 1}+"'
            raise ProblemError(f"there is no column for count {width}; {remedy}", f"line {self._header.line}")
        columns = [self.counts[min(count, places)] for count in range(width)]
        return [menu_action(row.cells[column], menu, noun, row.place(column)) for column in columns]


def _plain(headings: Sequence[str]) -> list[str]:
    return [_OR_MORE.sub("", heading) for heading in headings]


def _is_a_note(row: Row, control: int, period: int, names: Collection[str]) -> bool:
    """Whether a row is a note, a total or the header again. A row that is lost this way is reported as missing."""
    name = row.cells[control].lower()
    is_a_total = name in ("", "total", "sum") and name not in map(str.lower, names)
    return is_a_total or not number_readings(row.cells[period])


def _position(kind: str, row: Row, column: int, names: Sequence[str]) -> int:
    """Where the name in a cell stands among `names`. Letter case matters only if it tells two names apart."""
    cell = row.cells[column]
    spellings = [tidy(f"'{name}") for name in names]
    if cell in spellings:
        return spellings.index(cell)
    alike = [index for index, name in enumerate(spellings) if name.casefold() == cell.casefold()]
    if len(alike) != 1:
        raise ProblemError(unknown(kind, cell, names).reason, row.place(column))
    return alike[0]
