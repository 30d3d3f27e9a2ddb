"""Dates whose year, month and day stand in separate columns, joined into one column."""

import re
from typing import NamedTuple

from qdp_gym.fitting.reading.headings import OTHER_EVENT, column_index, has_word, is_count, role_of, words
from qdp_gym.fitting.reading.table import LogTable

_PART_WORDS = ("year|yr|yyyy", "month|mon|mo|mm", "day|dd|dom", "hour|hr|hh", "minute|min", "second|sec")
_YEAR, _MONTH, _DAY, _HOUR = range(4)  # ranks, which are positions in `_PART_WORDS`
_PARTS_IN_DATE = 3
_TEMPLATES = {3: "{}-{}-{}", 4: "{}-{}-{} {}:00", 5: "{}-{}-{} {}:{:0>2}", 6: "{}-{}-{} {}:{:0>2}:{:0>2}"}
_ROWS_SAMPLED = 50
_MIN_NUMERIC_SHARE = 0.7


class _DatePart(NamedTuple):
    """A heading such as "arrival_year": the words that name the `event`, and the `rank` of the part."""

    event: tuple[str, ...]
    rank: int


def with_dates_joined(table: LogTable) -> LogTable:
    """The table with one more column for each year, month and day that belong to one event, and their time."""
    parts_by_event: dict[tuple[str, ...], dict[int, int]] = {}
    for index, name in enumerate(table.names):
        if part := _date_part(name):
            parts_by_event.setdefault(part.event, {}).setdefault(part.rank, index)
    whole_dates = [
        words(name)
        for name in table.names
        if re.search("date|timestamp", name.lower()) and not _date_part(name) and not has_word(name, OTHER_EVENT)
    ]
    for event, parts in parts_by_event.items():
        indices = _leading_parts(table, parts)
        # Parts are often worked out from a whole date beside them, which is then the one to read.
        if indices and not any(_same_event(event, other) for other in whole_dates):
            table = table.joined(indices, _TEMPLATES[len(indices)])
        elif set(parts) == {_HOUR} and any(map(is_count, table.names)) and _holds_numbers(table, parts[_HOUR]):
            table = table.joined([parts[_HOUR]], "{}:00")  # a report by the hour
    return table


def with_named_parts(table: LogTable, names: list[str]) -> tuple[LogTable, list[int]]:
    """Find the columns that the user named for one event. Three or more are a year, a month, a day and the time.

    Returns:
        The table, with a joined column if one is needed, and the positions of the date and of any time.
    """
    indices = [column_index(table.names, name) for name in names]
    if len(indices) < _PARTS_IN_DATE:
        return table, [max(_derived_columns(table, index), default=index) for index in indices]
    parts = {index: _date_part(table.names[index]) for index in indices}
    ranks = {index: part.rank if part else len(_PART_WORDS) for index, part in parts.items()}
    if {_YEAR, _MONTH, _DAY} <= set(ranks.values()):
        indices.sort(key=lambda index: ranks[index])
    joined = _leading_parts(table, dict(enumerate(indices))) or indices[:_PARTS_IN_DATE]
    time = indices[len(joined) : len(joined) + 1]
    return table.joined(joined, _TEMPLATES[len(joined)]), [len(table.names), *time]


def _same_event(event: tuple[str, ...], heading: list[str]) -> bool:
    same_role = (role_of(" ".join(event)) == "end") == (role_of(" ".join(heading)) == "end")
    return same_role and set(event) <= set(heading)


def _derived_columns(table: LogTable, index: int) -> list[int]:
    return [other for other, sources in table.sources.items() if sources == [table.names[index]]]


def _date_part(heading: str) -> _DatePart | None:
    text = re.sub(r"day ?(of ?)?(the )?month", "day", " ".join(words(heading)))
    names = re.sub(r"(?<=date)(?=year|month|day)", " ", text).split()  # as in ARRIVALDATEYEAR
    found = [(name, rank) for name in names for rank, part in enumerate(_PART_WORDS) if re.fullmatch(part, name)]
    if len(found) != 1:
        return None
    word, rank = found[0]
    return _DatePart(tuple(name for name in names if name not in (word, "of", "date")), rank)


def _leading_parts(table: LogTable, parts: dict[int, int]) -> list[int]:
    """The columns of the year, the month, the day and so on, as far as they go; none unless they make a date."""
    indices = []
    for rank in range(len(_PART_WORDS)):
        if rank not in parts:
            break
        if rank != _MONTH and not _holds_numbers(
            table, parts[rank], 4 if rank == _YEAR else 2
        ):  # a month may be a word
            break
        indices.append(parts[rank])
    return indices if len(indices) >= _PARTS_IN_DATE else []


def _holds_numbers(table: LogTable, index: int, digits: int = 2) -> bool:
    texts = list(filter(None, table.sample(_ROWS_SAMPLED).column(index).texts))
    numbers = [text for text in texts if re.fullmatch(rf"\d{{1,{digits}}}(\.0)?", text)]
    return len(numbers) > _MIN_NUMERIC_SHARE * len(texts)
