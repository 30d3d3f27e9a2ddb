"""The columns of a call log that tell how long each caller waited, and whether they were answered."""

import re

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.options import ReadOptions
from qdp_gym.fitting.reading.columns import ColumnKind, ColumnLayout
from qdp_gym.fitting.reading.headings import ABANDONED, CASE, column_index, has_only_words, has_word, role_of, words
from qdp_gym.fitting.reading.lengths import read_lengths
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.reading.times.timeline import read_timeline

_WAIT_HEADING = re.compile(
    r"\b(wait\w*|queue(ing|time)?|q time|delay|asa|ring\w*|speed (of|to) answer|time (to|before) answer)\b"
)
_NOT_A_WAIT = rf"{ABANDONED}|start\w*|entry|entered|exit|end\w*|id|name|position|size|max\w*|longest"
_ANSWER_HEADING = re.compile(
    r"\b(answer\w*|connect(ed)?|pick(ed)? ?up|served|seen|(ser|srv|svc|service|talk) (start|begin|began)\w*)\b"
)
_YES_MEANS_HUNG_UP = f"{ABANDONED}|hang|hangup"
_YES_MEANS_ANSWERED = "answered|served|handled"
_OUTCOME_HEADING = f"outcome|status|result|disposition|{_YES_MEANS_ANSWERED}|{_YES_MEANS_HUNG_UP}"
_HUNG_UP_VALUE = re.compile(
    rf"\b({ABANDONED}|hang\w*|(no|not|un) ?(answer|serv)\w*|dropped|left|lwbs|cancel\w*|balk\w*|gave up)\b"
)
_ANSWERED_VALUE = re.compile(
    r"\b(ans|answer\w*|agent|served|complete\w*|handled|connected|success\w*|ok|resolved|transfer\w*)\b"
)
_YES = {"1", "1.0", "y", "yes", "t", "true"}
_NO = {"0", "0.0", "n", "no", "f", "false"}
_LENGTH_VALUE = r"^(\d[\d:.,]*$|\d[\d.,]* ?[a-z]+|pt\d)"
_TIME_WITH_SECONDS = r"^\d+:\d\d:\d\d(\.\d+)?$"
_MAX_OUTCOMES = 20  # the distinct values in a column of outcomes


def waiting_columns(layout: ColumnLayout, options: ReadOptions) -> list[int]:
    """The columns that describe a call's wait, but might pass for its start or its end."""
    names = layout.names
    named = [column_index(names, name) for name in (options.wait, options.answered) if name is not None]
    queue_exits = [
        index for index, name in enumerate(names) if role_of(name) == "end" and has_word(name, "q|queue|vru|ivr")
    ]
    found = _wait_candidates(layout) + abandonment_time_columns(layout) + queue_exits
    answers = _answer_candidates(layout)
    starts = {index for index, name in enumerate(names) if layout.has_times(index) and role_of(name) != "end"}
    has_other_start = bool(starts - set(answers) - set(found))
    return named + found + (answers if has_other_start else [])


def abandonment_time_columns(layout: ColumnLayout) -> list[int]:
    """The columns that show when, or after how long, callers hung up."""
    return [
        index
        for index, name in enumerate(layout.names)
        if has_word(name, ABANDONED)
        and (has_word(name, r"time|at|after|wait\w*|sec\w*|delay") or layout.has_times(index))
    ]


def read_waits(rows: LogRows) -> Floats | None:
    """The seconds from each arrival to its answer or its hanging up, or NaN. None if the log shows no waits."""
    layout = rows.layout
    if rows.options.answered is None:
        wait = rows.choose_column("wait", rows.options.wait, _wait_candidates(layout))
        if wait is not None:
            return read_wait_lengths(rows, rows.use_column("wait", wait))
    answers = [
        index
        for index in _answer_candidates(layout)
        if layout.has_times(index) or has_word(layout.names[index], "time")
    ]
    answer = rows.choose_column("answered", rows.options.answered, answers)
    return None if answer is None else seconds_since_arrival(rows, "answered", answer)


def seconds_since_arrival(rows: LogRows, role: str, index: int) -> Floats:
    """Read a column that holds either a time or the wait up to it. "0:00:12" may be both; the shorter is taken."""
    layout = rows.layout
    column = rows.use_column(role, index)
    if not layout.has_times(index):
        seconds = read_wait_lengths(rows, column)
    else:
        times = [layout.time_column(index)]
        seconds = read_timeline(rows.start_columns, times, rows.options, [], check_swaps=False).length
        if layout.kinds[index] is ColumnKind.TIME and not column.numeric and column.matches(_TIME_WITH_SECONDS).any():
            readings = seconds, read_wait_lengths(rows, column)
            seconds = min(
                readings, key=lambda waits: np.median(np.nan_to_num(np.abs(waits[~column.blank]), nan=np.inf))
            )
        elif rows.options.relative and (seconds < 0).mean() > 0.5:
            return read_wait_lengths(rows, column)
    rows.drop_unreadable(role, np.isnan(seconds) & ~column.blank, [column])
    return seconds


def read_wait_lengths(rows: LogRows, column: LogColumn) -> Floats:
    """Read lengths in the unit that the heading names, or else in that of the durations."""
    default_unit = rows.options.duration_unit or rows.options.time_unit
    seconds = read_lengths(column, None, rows.account.warnings, default_unit).seconds
    rows.drop_unreadable("wait", np.isnan(seconds) & ~column.blank, [column])
    return seconds


def read_outcomes(rows: LogRows, unserved: Bools) -> Bools:
    """Which callers hung up. Where no column says so, it is the `unserved`."""
    named = rows.options.abandoned
    values = LogColumn.of("", named).values.to_pylist()
    index = rows.choose_column("outcome", rows.options.outcome, _outcome_candidates(rows.layout, set(values)))
    if index is None:
        if named:
            raise rows.layout.not_found_error("which column --abandoned refers to", "name it with --outcome COLUMN")
        return unserved
    column = rows.use_column("outcome", index)
    for written, value in zip(named, values, strict=True):
        if value not in column.texts:
            raise ProblemError(f"{column.name!r} never holds {written!r}; it holds {column.listing()}", "--abandoned")
    if named:
        return np.isin(column.texts, values)[column.codes]
    meanings = _outcome_meanings(column)[column.codes]
    unclear = np.isnan(meanings) & rows.kept & ~column.blank
    if unclear.any():
        rows.account.warnings.append(
            f"Outcomes such as {column.cite(unclear)} were taken as hung up where no service is shown "
            f"({(unclear & unserved).sum():,} of {unclear.sum():,}). Name those who hung up with --abandoned "
            "VALUE; or, if they were no demand, leave them out."
        )
    return np.where(np.isnan(meanings), unserved, meanings == 1)


def _outcome_candidates(layout: ColumnLayout, abandoned_values: set[str]) -> list[int]:
    headed = [
        index
        for index, name in enumerate(layout.names)
        if has_word(name, _OUTCOME_HEADING)
        and not has_word(name, "time")
        and not layout.has_times(index)
        and len(layout.sample[index].texts) <= _MAX_OUTCOMES
    ]
    if abandoned_values:
        found = [index for index in headed if abandoned_values & set(layout.table.column(index).texts)] or headed
    else:
        found = [index for index in headed if not np.isnan(_outcome_meanings(layout.sample[index])).all()]
    # Of two such as "Answered" and "Abandoned", the latter.
    return [index for index in found if has_word(layout.names[index], ABANDONED)] or found


def _answer_candidates(layout: ColumnLayout) -> list[int]:
    return [index for index, name in enumerate(layout.names) if _ANSWER_HEADING.search(" ".join(words(name)))]


def _wait_candidates(layout: ColumnLayout) -> list[int]:
    def holds_waits(column: LogColumn, kind: ColumnKind) -> bool:
        if not _WAIT_HEADING.search(" ".join(words(column.name))) or has_word(column.name, _NOT_A_WAIT):
            return False
        if has_only_words(column.name, rf"queue|length|no|number|{CASE}"):  # the queue's name or length
            return False
        has_dates = kind in (ColumnKind.DATE, ColumnKind.DATETIME)
        return column.numeric or (not has_dates and bool(column.matches(_LENGTH_VALUE).any()))

    found = [index for index, column in enumerate(layout.sample) if holds_waits(column, layout.kinds[index])]
    return [index for index in found if not has_word(layout.names[index], r"ring\w*")] or found


def _outcome_meanings(column: LogColumn) -> Floats:
    """For each distinct text: 1 if it says that the caller hung up, 0 if that they were answered, and otherwise NaN."""
    if has_word(column.name, _YES_MEANS_HUNG_UP):
        meaning_of_yes = 1.0
    else:
        meaning_of_yes = 0.0 if has_word(column.name, _YES_MEANS_ANSWERED) else np.nan

    def meaning(text: str) -> float:
        if text in _YES | _NO:
            return meaning_of_yes if text in _YES else 1 - meaning_of_yes
        text = " ".join(words(text))
        if _HUNG_UP_VALUE.search(text) and "agent" not in text:
            return 1.0
        return 0.0 if _ANSWERED_VALUE.search(text) else np.nan

    return np.array([meaning(text) for text in column.texts])
