"""Which columns of a log hold the start, and the end or the duration."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.delimited import Row, tidy
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.fitting.dates import date_readings
from qdp_gym.fitting.moments import split_moment
from qdp_gym.fitting.sheets import plain
from qdp_gym.fitting.times_of_day import with_colons

_ROLE_WORDS = {
    "start": r"start(ed|s)?|begin|began|arriv(al|ed?)|admi(t|tted|ssion)|(check|plug)?in|entry|entered|pickup"
    r"|connect(ed|ion)?|from|opened",
    "end": r"end(ed|s)?|finish(ed)?|stop(ped)?|depart(ure|ed)?|disch(arged?)?|(check|plug)?out|exit|left|dropoff"
    r"|return(ed)?|disconnect(ed|ion)?|unplug(ged)?|to|until|closed|completed",
    "duration": r"[a-z]*duration|los|length|elapsed|minutes|seconds|hours",
}
_ROLES = {role: re.compile(rf"(date|time)?({pattern})(date|time)*") for role, pattern in _ROLE_WORDS.items()}
_TIME_HEADING = re.compile("time|hour|clock", re.IGNORECASE)
_PLAIN_TIME_WORDS = {"time", "hour", "clock", "of", "day", "local", "utc", "gmt", "h", "hh", "mm", "ss", "hhmm"}
_NO_STAY = re.compile("wait|queue|hold|idle", re.IGNORECASE)
_DATA = re.compile(r"\d[-/.:]\d\d?[-/.:]\d|\d:\d\d|^[\d.,]+$|\d \w{3,9},? \d{4}")


@dataclass(frozen=True)
class Roles:
    """Column numbers. A start or an end has two where date and time stand apart."""

    start: list[int]
    end: list[int]
    duration: list[int]


def words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def header_score(cells: list[str], named: Sequence[str]) -> float:
    """The whole part counts the names and roles that the row supplies; the wider row wins a tie."""
    keys, filled = {_key(cell) for cell in cells}, [cell for cell in cells if cell]
    roles = {_role(cell) for cell in filled if len(words(cell)) <= 6} - {None}
    known = 3 * sum(_key(name) in keys for name in named) + len(roles)
    return (known + len(filled) / (len(filled) + 1)) if not any(map(_DATA.search, filled)) or known > 3 else 0


def column_number(names: list[str], name: str) -> int:
    """Letter case, spaces and punctuation do not matter, unless they alone tell two columns apart."""
    for found in (
        [number for number, other in enumerate(names) if other == tidy(name)],
        [number for number, other in enumerate(names) if _key(other) == _key(name)],
    ):
        if len(found) > 1:
            raise ProblemError(f"{len(found)} columns are called {name!r}; rename one")
        if found:
            return found[0]
    raise unknown("column", name, filter(None, names))


def find_roles(names: list[str], sample: list[Row], start: list[str], end: list[str], duration: str | None) -> Roles:
    """The columns that were named, and for the rest the obvious ones, judged by heading and by some rows."""
    if end and duration is not None:
        raise ProblemError("give --end or --duration, not both")
    if len(start) > 2 or len(end) > 2:
        raise ProblemError("give --start and --end once each, or twice where date and time stand apart")
    kinds = [_kind(name, [row.cells[at] for row in sample if at < len(row.cells)]) for at, name in enumerate(names)]
    starts = [column_number(names, name) for name in start] or _obvious("start", names, kinds)
    if not starts:
        raise _not_found("--start COLUMN", "when each stay starts", names)
    if duration is not None:
        return Roles(starts, [], [column_number(names, duration)])
    if ends := [column_number(names, name) for name in end] or _obvious("end", names, kinds):
        if set(ends) <= set(starts):
            raise ProblemError("--start and --end name the same column")
        return Roles(starts, ends, [])
    lengths = [at for at, name in enumerate(names) if _is_duration(name)]
    if len(lengths) != 1:
        raise _not_found("--end COLUMN or --duration COLUMN", "when each stay ends", names)
    return Roles(starts, [], lengths)


def _obvious(role: str, names: list[str], kinds: list[str]) -> list[int]:
    def having(wanted: str | None, *of_kind: str) -> list[int]:
        return [at for at, name in enumerate(names) if _role(name) == wanted and kinds[at] in of_kind]

    dates, times = having(role, "date", "moment"), having(role, "time")
    if not dates and role == "start":
        dates = [at for at in having(None, "date", "moment") if re.search("date|day|time", names[at].lower())]
    if not dates and (role == "start" or not times):
        return having(role, "blank")[:2]  # the sample may hold only open stays
    if len(dates) > 1 or len(times) > 1:
        listing = ", ".join(repr(names[at]) for at in dates + times)
        raise ProblemError(f"several columns could be the {role} ({listing}); choose with --{role} COLUMN")
    if dates and kinds[dates[0]] == "moment":
        return dates
    unreadable = [at for at in having(role, "other") if _TIME_HEADING.search(names[at])]  # an error, not a whole day
    if not dates or times or unreadable:
        return dates + (times or unreadable[:1])
    spare = [at for at in having(None, "time") if not _is_duration(names[at]) and not _NO_STAY.search(names[at])]
    if dates[0] + 1 in spare:
        return [*dates, dates[0] + 1]
    spare = [at for at in spare if _TIME_HEADING.search(names[at]) and (not at or kinds[at - 1] != "date")]
    if role == "start" and spare:
        if len(spare) > 1 or not set(words(names[spare[0]])) <= _PLAIN_TIME_WORDS:
            listing = " or ".join(repr(names[at]) for at in spare)
            raise ProblemError(
                f"is {listing} the start's time of day? Give --start {names[dates[0]]!r}, and if so a second --start"
            )
        return dates + spare
    return dates


def _kind(heading: str, cells: list[str]) -> str:
    """What most cells hold: a "date", a "time", both (a "moment"), nothing ("blank"), or something "other"."""
    texts = [text for text in map(plain, cells) if text]
    pieces = [split_moment(text) for text in (with_colons(texts) if _TIME_HEADING.search(heading) else texts)]
    if not pieces:
        return "blank"
    timed = [second for _, second, _ in pieces if not np.isnan(second)]
    if 2 * sum(not day or day.startswith(("1899", "1900")) for day, _, _ in pieces) > len(pieces) and any(timed):
        return "time"
    if 2 * sum(not np.isnan(date_readings(day)).all() for day, _, _ in pieces) >= len(pieces):
        return "moment" if any(timed) else "date"
    return "other"


def _role(heading: str) -> str | None:
    """The order matters: "duration in minutes" is no start."""
    names = words(heading)
    return next((role for role in ("duration", "end", "start") if any(map(_ROLES[role].fullmatch, names))), None)


def _is_duration(heading: str) -> bool:
    text = " ".join(words(heading))
    named = _role(heading) == "duration" or re.search(r"(service|handle|talk|charg(e|ing)) ?time", text)
    return bool(named) and not _NO_STAY.search(text)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def _not_found(flags: str, what: str, names: list[str]) -> ProblemError:
    listing = ", ".join(repr(name) for name in names if name)
    return ProblemError(f"cannot tell {what}; name its column with {flags}. The columns are {listing:.400}")
