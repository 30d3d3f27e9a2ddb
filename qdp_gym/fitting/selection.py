"""The part of a log that a fit reads: the rows that `where` selects, and the columns that give their times."""

import re
from array import array
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain, islice

import numpy as np
import pandas as pd

from qdp_gym._support.delimited import Row, number_readings, tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.columns import column_number, find_roles, header_score
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.sheets import Column, counting, open_sheet, plain
from qdp_gym.fitting.times_of_day import HALF_DAY, with_colons, with_half_days

_SAMPLE = 500


@dataclass
class Account:
    columns: dict[str, list[str]] = field(default_factory=dict)
    unit: str = ""  # of the durations
    excluded: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def select_columns(log: PathLike | pd.DataFrame, reading: Reading, account: Account) -> list[list[Column]]:
    """The columns of the start, the end and the duration, over the rows that `where` selects."""
    named = [*reading.start, *reading.end, *filter(None, [reading.duration]), *reading.where]
    header, rows = open_sheet(log, partial(header_score, named=named), reading.sheet)
    names = header.cells
    rows = iter(_selected(counting(rows, "rows"), names, reading.where, account))
    if not (sample := list(islice(rows, _SAMPLE))):
        raise ProblemError("there are no rows below the header" + "".join(f"; all have {r}" for r in account.dropped))
    roles = vars(find_roles(names, sample, reading.start, reading.end, reading.duration))
    times = {*roles["start"], *roles["end"]}
    halves = {number + 1 for number in times if number + 1 < len(names) and _holds_half_days(sample, number + 1)}
    cells: dict[int, list[str]] = {number: [] for number in chain(*roles.values(), halves)}
    lines = array("q")
    for line, row in chain(sample, rows):
        lines.append(line)
        for number, column in cells.items():
            column.append(row[number])
    columns = {number: Column.of(names[number], cells.pop(number), np.asarray(lines)) for number in list(cells)}
    for number in times:
        columns[number] = replace(columns[number], texts=with_colons(columns[number].texts))
        if number + 1 in halves:
            columns[number] = with_half_days(columns[number], columns[number + 1])
    account.columns = {role: [names[number] for number in numbers] for role, numbers in roles.items() if numbers}
    return [[columns[number] for number in numbers] for numbers in roles.values()]


def _holds_half_days(sample: list[Row], number: int) -> bool:
    texts = {plain(row.cells[number]) for row in sample} - {""}
    return bool(texts) and all(re.fullmatch(HALF_DAY, text) for text in texts)


def _selected(rows: Iterable[Row], names: list[str], where: Mapping[str, list[str]], account: Account) -> Iterable[Row]:
    tests = [(column_number(names, name), _matcher(values)) for name, values in where.items()]
    seen: list[dict[str, None]] = [{} for _ in tests]
    width, any_selected = len(names), False
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
        if len(row.cells) > width and any(map(str.strip, row.cells[width:])):  # its cells may have shifted
            account.dropped["more cells than the header"] = account.dropped.get("more cells than the header", 0) + 1
        elif all(matches(row.cells[number]) for number, matches in tests):
            any_selected = True
            yield row
        else:
            account.excluded += 1
            for (number, _), values in zip(tests, seen, strict=True):
                if len(values) < 12:
                    values[tidy(row.cells[number])] = None
    if account.excluded and not any_selected:
        held = "; ".join(
            f"{name!r} holds {str(list(values))[1:-1]:.300}" for name, values in zip(where, seen, strict=True)
        )
        raise ProblemError(f"no row matches; {held}", "--where")


def _matcher(values: list[str]) -> Callable[[str], bool]:
    texts = {tidy(value).casefold() for value in values}
    numbers = {number_readings(text).get(".") for text in texts} - {None}
    return cache(lambda cell: (text := tidy(cell).casefold()) in texts or number_readings(text).get(".") in numbers)
