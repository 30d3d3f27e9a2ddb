"""What the heading of a column says about its content."""

import re
from collections.abc import Sequence

from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError, unknown

_ROLE_WORDS = {
    "duration": r"[a-z]*duration|los|length|elapsed|minutes|seconds|hours|aht",
    "end": r"end(ed|s)?|finish(ed)?|stop(ped)?|depart(ure|ed)?|disch(arged?)?|(check|plug)?out|exit|left|dropoff"
    r"|return(ed)?|disconnect(ed|ion)?|unplug(ged)?|to|until|closed|completed"
    r"|hangup",
    "start": r"start(ed|s)?|begin|began|arriv(al|ed?)|admi(t|tted|ssion)|(check|plug)?in|entry|entered|pickup"
    r"|connect(ed|ion)?|from|opened",
}
_ROLES = {role: re.compile(rf"(date|time)?({pattern})(date|time|year)*") for role, pattern in _ROLE_WORDS.items()}
_DATA = re.compile(r"\d[-/.:]\d\d?[-/.:]\d|\d:\d\d|^[\d.,]+$|\d \w{3,9},? \d{4}")

# Patterns for one word.
IDENTIFIER = r"id|uuid|guid|no|nr|num|number|key|ref|reference|code"
CASE = r"case|call|contact|interaction|ticket|session|visit|encounter|stay|admission|hadm|order|job|trace|incident"
SERVER = r"agent|server|operator|teller|clerk|cp|charger|chargepoint|evse|bed|bay|desk|counter|machine|room|dock"
PRICE = r"cost|fee|price|amount|charge[sd]|paid|fare|kwh|energy"
MEAN = r"avg|average|mean|aht|alos|asa"
NO_STAY = r"answer|delay|ring\w*|wrap\w*|acw|wait\w*|queue\w*|hold\w*|idle|asa|abandon\w*"
GAVE_UP = r"abandon\w*|abn|aban|hung|lost|missed|reneg\w+"
OTHER_EVENT = r"status|birth|dob|book(ed|ing)|reserv\w+|updated?|modified|paid|payment|invoiced?|bill(ed|ing)|due"
OTHER_EVENT += r"|export(ed)?|extract(ed)?|printed|cancel\w*|expir\w+|death|last"
_COUNTED = r"calls|contacts|arrivals|visits|admissions|sessions|chats|tickets|orders|jobs|requests|attendances|entries"
_COUNTED += (
    r"|customers|patients|visitors|transactions|interactions|count|volume|offered|nco|n|received|incoming|inbound"
)
_BESIDE_COUNTED = (
    rf"total|num|number|no|of|acd|queued|new|actual|forecast|per|interval|hour|day|arrival|customer|{CASE}"
)


def words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def says(heading: str, pattern: str) -> bool:
    """Whether some word of the heading fits the pattern."""
    return any(re.fullmatch(pattern, word) for word in words(heading))


def says_only(heading: str, pattern: str) -> bool:
    return bool(words(heading)) and all(re.fullmatch(pattern, word) for word in words(heading))


def role_of(heading: str) -> str | None:
    """The order matters: "duration in minutes" is no start."""
    names = words(heading)
    return next((role for role, pattern in _ROLES.items() if any(map(pattern.fullmatch, names))), None)


def is_duration(heading: str) -> bool:
    timed = re.search(
        r"(\bser|\bsrv|\bsvc|service|handl(e|ing)|talk|charg(e|ing)) ?(time|sec|min|s$)", " ".join(words(heading))
    )
    named = (
        role_of(heading) == "duration"
        or timed
        or says(heading, "alos|billsec")
        or (says(heading, MEAN) and says(heading, "stay"))
    )
    return bool(named) and not says(heading, NO_STAY)


def is_count(heading: str) -> bool:
    return says(heading, _COUNTED) and says_only(heading, f"{_COUNTED}|{_BESIDE_COUNTED}")


def is_identifier(heading: str) -> bool:
    owner = rf"{CASE}|patient|customer|user"
    named = says(heading, rf"{IDENTIFIER}|({owner})(id|no)") or says_only(heading, owner) or names_case(heading)
    return named and not is_count(heading)


def names_case(heading: str) -> bool:
    return says(heading, rf"({CASE})(id|no)?") and says_only(heading, rf"({CASE})(id|no)?|{IDENTIFIER}|concept|name")


def names_thing(heading: str) -> bool:
    """Whether numbers under this heading are anything but times, as under "Start station" or "End odometer"."""
    things = rf"{IDENTIFIER}|{SERVER}|station|terminal|zip|zipcode|postcode|odometer|meter|mileage|km|soc|kwh|location"
    return says(heading, things) and not re.search("date|time|day", heading.lower())


def is_data(cell: str) -> bool:
    """Whether it holds a date, a time or a number, as no heading does."""
    return bool(_DATA.search(cell))


def header_score(cells: list[str], named: Sequence[str]) -> float:
    """The whole part counts the names and roles that the row supplies; the wider row wins a tie."""
    keys, filled = {_key(cell) for cell in cells}, [cell for cell in cells if cell]
    roles = {role_of(cell) or is_count(cell) for cell in filled if len(words(cell)) <= 6} - {False}
    known = 3 * sum(_key(name) in keys for name in named) + len(roles)
    return (known + len(filled) / (len(filled) + 1)) if not any(map(is_data, filled)) or known > 3 else 0


def has_column(names: list[str], name: str) -> bool:
    return _key(name) in map(_key, names)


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


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", tidy(name).casefold())
