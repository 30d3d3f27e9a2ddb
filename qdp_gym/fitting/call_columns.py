"""The columns of a call log that tell how long each caller waited, and whether they were answered."""

import re

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.columns import Layout
from qdp_gym.fitting.headings import CASE, GAVE_UP, column_number, role_of, says, says_only, words
from qdp_gym.fitting.lengths import read_lengths
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.table import Column, plain
from qdp_gym.fitting.timeline import read_timeline

_WAIT = re.compile(
    r"\b(wait\w*|queue(ing|time)?|q time|delay|asa|ring\w*|speed (of|to) answer|time (to|before) answer)\b"
)
_ANSWER = re.compile(
    r"\b(answer\w*|connect(ed)?|pick(ed)? ?up|served|seen|(ser|srv|svc|service|talk) (start|begin|began)\w*)\b"
)
_OUTCOME = rf"outcome|status|result|disposition|answered|served|handled|hang|hangup|{GAVE_UP}"
_HUNG_UP = re.compile(
    rf"\b({GAVE_UP}|hang\w*|(no|not|un) ?(answer|serv)\w*|dropped|left|lwbs|cancel\w*|balk\w*|gave up)\b"
)
_ANSWERED = re.compile(
    r"\b(ans|answer\w*|agent|served|complete\w*|handled|connected|success\w*|ok|resolved|transfer\w*)\b"
)
_YES, _NO = {"1", "1.0", "y", "yes", "t", "true"}, {"0", "0.0", "n", "no", "f", "false"}
_MOST_OUTCOMES = 20


def reserved_columns(layout: Layout, reading: Reading) -> list[int]:
    """Those that might pass for the start or the end of a call, but are of its wait."""
    named = [column_number(layout.names, name) for name in (reading.wait, reading.answered) if name is not None]
    stages = [at for at, name in enumerate(layout.names) if role_of(name) == "end" and says(name, "q|queue|vru|ivr")]
    found = _waits(layout) + abandon_times(layout) + stages
    answers = _answers(layout)
    starts = [
        at for at, kind in enumerate(layout.kinds) if kind in ("moment", "time") and role_of(layout.names[at]) != "end"
    ]
    return named + found + (answers if set(starts) - set(answers) - set(found) else [])


def read_waits(rows: Rows) -> Floats | None:
    """Seconds from arrival to answer, or to hanging up; NaN where the log does not say. None if it never does."""
    layout, reading = rows.layout, rows.reading
    if reading.answered is None and (found := rows.choose("wait", reading.wait, _waits(layout))) is not None:
        return lengths_in(rows, rows.take("wait", found))
    answers = [
        at for at in _answers(layout) if layout.kinds[at] in ("moment", "time") or says(layout.names[at], "time")
    ]
    if (found := rows.choose("answered", reading.answered, answers)) is not None:
        return since_arrival(rows, "answered", found)
    return None


def since_arrival(rows: Rows, role: str, number: int) -> Floats:
    """Of a column that holds either a moment or the time up to it: "0:00:12" may be both."""
    column, readings = rows.take(role, number), []
    if rows.layout.kinds[number] in ("moment", "time"):
        readings.append(read_timeline(rows.start, [rows.layout.times(number)], rows.reading, [], checked=False).length)
    if not readings or (
        rows.layout.kinds[number] == "time" and not column.numeric and column.shaped(_to_the_second).any()
    ):
        readings.append(lengths_in(rows, column))
    elif rows.reading.relative and (readings[0] < 0).mean() > 0.5:
        return lengths_in(rows, column)
    seconds = min(readings, key=lambda reading: np.median(np.nan_to_num(np.abs(reading[~column.blank]), nan=np.inf)))
    rows.drop_unreadable(role, np.isnan(seconds) & ~column.blank, [column])
    return seconds


def lengths_in(rows: Rows, column: Column) -> Floats:
    """In the unit that the heading names, or else in that of the durations."""
    seconds, _ = read_lengths(
        column, None, rows.account.warnings, otherwise=rows.reading.duration_unit or rows.reading.time_unit
    )
    rows.drop_unreadable("wait", np.isnan(seconds) & ~column.blank, [column])
    return seconds


def read_outcomes(rows: Rows, unserved: Bools) -> Bools:
    """Who hung up. Where no column says so, it is the `unserved`."""
    layout, named = rows.layout, rows.reading.abandoned
    found = [
        at
        for at, name in enumerate(layout.names)
        if says(name, _OUTCOME) and layout.kinds[at] not in ("moment", "time")
    ]
    found = [
        at for at in found if len(layout.sample[at].texts) <= _MOST_OUTCOMES and not says(layout.names[at], "time")
    ]
    telling = [at for at in found if not np.isnan(_meanings(layout.sample[at])).all()]
    if named and not (telling := [at for at in found if set(map(plain, named)) & set(layout.table.column(at).texts)]):
        telling = found
    if rows.reading.outcome is None and len(telling) > 1:  # such as "Answered" and "Abandoned"
        telling = [at for at in telling if says(layout.names[at], GAVE_UP)] or telling
    if (number := rows.choose("outcome", rows.reading.outcome, telling)) is None:
        if named:
            raise layout.not_found("which column --abandoned refers to", "name it with --outcome COLUMN")
        return unserved
    column = rows.take("outcome", number)
    if named:
        if missing := [value for value in named if plain(value) not in column.texts]:
            raise ProblemError(
                f"{column.name!r} never holds {missing[0]!r}; it holds {column.listing()}", "--abandoned"
            )
        return np.isin(column.texts, list(map(plain, named)))[column.codes]
    meanings = _meanings(column)[column.codes]
    if (unclear := np.isnan(meanings) & rows.kept & ~column.blank).any():
        rows.account.warnings.append(
            f"Outcomes such as {column.cite(unclear)} were taken as hung up where no service is shown "
            f"({(unclear & unserved).sum():,} of {unclear.sum():,}). Name those who hung up with --abandoned "
            "VALUE; or, if they were no demand, leave them out."
        )
    return np.where(np.isnan(meanings), unserved, meanings == 1)


def abandon_times(layout: Layout) -> list[int]:
    timed = [
        at
        for at, name in enumerate(layout.names)
        if says(name, "time|at|after|wait\\w*|sec\\w*|delay") or layout.kinds[at] in ("moment", "time")
    ]
    return [at for at in timed if says(layout.names[at], GAVE_UP)]


def _answers(layout: Layout) -> list[int]:
    return [at for at, name in enumerate(layout.names) if _ANSWER.search(" ".join(words(name)))]


def _waits(layout: Layout) -> list[int]:
    def fits(name: str, column: Column, kind: str) -> bool:
        text = " ".join(words(name))
        timed = (
            column.numeric or column.shaped(lambda shape: re.match(r"\d[\d:.,]*$|\d[\d.,]* ?[a-z]+|pt\d", shape)).any()
        )
        other = says(name, rf"{GAVE_UP}|start\w*|entry|entered|exit|end\w*|id|name|position|size|max\w*|longest")
        other = other or says_only(name, rf"queue|length|no|number|{CASE}")
        return bool(_WAIT.search(text) and timed and not other and (column.numeric or kind not in ("date", "moment")))

    found = [at for at, column in enumerate(layout.sample) if fits(column.name, column, layout.kinds[at])]
    return [at for at in found if not says(layout.names[at], r"ring\w*")] or found


def _to_the_second(shape: str) -> bool:
    return bool(re.fullmatch(r"\d+:\d\d:\d\d(\.\d+)?", shape))


def _meanings(column: Column) -> Floats:
    """For each text: 1 if it says that the caller hung up, 0 if that they were answered, and else NaN."""
    for_yes = (
        float(says(column.name, f"{GAVE_UP}|hang|hangup"))
        if says(column.name, f"{GAVE_UP}|hang|hangup|answered|served|handled")
        else np.nan
    )

    def meaning(text: str) -> float:
        if text in _YES | _NO:
            return for_yes if text in _YES else 1 - for_yes
        text = " ".join(words(text))
        return 1.0 if _HUNG_UP.search(text) and "agent" not in text else 0.0 if _ANSWERED.search(text) else np.nan

    return np.array([meaning(text) for text in column.texts])
