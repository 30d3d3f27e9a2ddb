"""What the heading of a column says about its content. Each pattern here matches one whole word of a heading."""

import re

from qdp_gym._support.delimited import tidy
from qdp_gym._support.errors import ProblemError, unknown

IDENTIFIER = r"id|uuid|guid|no|nr|num|number|key|ref|reference|code"
CASE = r"case|call|contact|interaction|ticket|session|visit|encounter|stay|admission|hadm|order|job|trace|incident"
SERVER = r"agent|server|operator|teller|clerk|cp|charger|chargepoint|evse|bed|bay|desk|counter|machine|room|dock"
PRICE = r"cost|fee|price|amount|charge[sd]|paid|fare|kwh|energy"
MEAN = r"avg|average|mean|aht|alos|asa"
HANDLE_TIME = r"handl\w+|aht"
NOT_SERVICE = r"answer|delay|ring\w*|wrap\w*|acw|wait\w*|queue\w*|hold\w*|idle|asa|abandon\w*"
ABANDONED = r"abandon\w*|abn|aban|hung|lost|missed|reneg\w+"
OTHER_EVENT = (
    r"status|birth|dob|book(ed|ing)|reserv\w+|updated?|modified|paid|payment|invoiced?|bill(ed|ing)|due"
    r"|export(ed)?|extract(ed)?|printed|cancel\w*|expir\w+|death|last"
)

# The first role that matches is taken, so that "duration in minutes" is no start.
_ROLE_WORDS = {
    "duration": r"[a-z]*duration|los|length|elapsed|minutes|seconds|hours|aht",
    "end": r"end(ed|s)?|finish(ed)?|stop(ped)?|depart(ure|ed)?|disch(arged?)?|(check|plug)?out|exit|left|dropoff"
    r"|return(ed)?|disconnect(ed|ion)?|unplug(ged)?|to|until|closed|completed|hangup",
    "start": r"start(ed|s)?|begin|began|arriv(al|ed?)|admi(t|tted|ssion)|(check|plug)?in|entry|entered|pickup"
    r"|connect(ed|ion)?|from|opened",
}
_ROLES = {role: re.compile(rf"(date|time)?({pattern})(date|time|year)*") for role, pattern in _ROLE_WORDS.items()}
_COUNTED = (
    r"calls|contacts|arrivals|visits|admissions|sessions|chats|tickets|orders|jobs|requests|attendances|entries"
    r"|customers|patients|visitors|transactions|interactions|count|volume|offered|nco|n|received|incoming|inbound"
)
_BESIDE_COUNTED = (
    rf"total|num|number|no|of|acd|queued|new|actual|forecast|per|interval|hour|day|arrival|customer|{CASE}"
)
_OBJECT = rf"{IDENTIFIER}|{SERVER}|station|terminal|zip|zipcode|postcode|odometer|meter|mileage|km|soc|kwh|location"
_SERVICE_TIME = re.compile(r"(\bser|\bsrv|\bsvc|service|handl(e|ing)|talk|charg(e|ing)) ?(time|sec|min|s$)")
_DATA = re.compile(r"\d[-/.:]\d\d?[-/.:]\d|\d:\d\d|^[\d.,]+$|\d \w{3,9},? \d{4}")


def spaced_lower(heading: str) -> str:
    """The heading in lower case, with "StartTime" as "start time"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()


def words(heading: str) -> list[str]:
    """The words of a heading in lower case, without digits or punctuation."""
    return re.findall(r"[^\W\d_]+", spaced_lower(heading))


def has_word(heading: str, pattern: str) -> bool:
    """Whether some word of the heading matches the pattern."""
    return any(re.fullmatch(pattern, word) for word in words(heading))


def has_only_words(heading: str, pattern: str) -> bool:
    """Whether the heading has words, and all of them match the pattern."""
    return bool(words(heading)) and all(re.fullmatch(pattern, word) for word in words(heading))


def role_of(heading: str) -> str | None:
    """Which of "duration", "end" and "start" the heading names, if any."""
    names = words(heading)
    return next((role for role, pattern in _ROLES.items() if any(map(pattern.fullmatch, names))), None)


def is_duration(heading: str) -> bool:
    """Whether the heading names the length of a stay or a service, and not of a wait."""
    named = (
        role_of(heading) == "duration"
        or _SERVICE_TIME.search(" ".join(words(heading)))
        or has_word(heading, "alos|billsec")
        or (has_word(heading, MEAN) and has_word(heading, "stay"))
    )
    return bool(named) and not has_word(heading, NOT_SERVICE)


def is_count(heading: str) -> bool:
    """Whether the heading names a number of arrivals, as "Calls offered" does."""
    return has_word(heading, _COUNTED) and has_only_words(heading, f"{_COUNTED}|{_BESIDE_COUNTED}")


def is_total(heading: str) -> bool:
    """Whether the heading names a sum over an interval, and not a mean."""
    return has_word(heading, "total|sum") and not has_word(heading, MEAN)


def is_identifier(heading: str) -> bool:
    """Whether the heading names an identifier of any kind, such as that of a call or a customer."""
    owner = rf"{CASE}|patient|customer|user"
    named = has_word(heading, rf"{IDENTIFIER}|({owner})(id|no)") or has_only_words(heading, owner)
    return (named or names_case(heading)) and not is_count(heading)


def names_case(heading: str) -> bool:
    """Whether the heading names the identifier of one stay, as "Call ID" does and "Customer ID" does not."""
    case = rf"({CASE})(id|no)?"
    return has_word(heading, case) and has_only_words(heading, rf"{case}|{IDENTIFIER}|concept|name")


def names_object(heading: str) -> bool:
    """Whether numbers under this heading are anything but times, as under "Start station" or "End odometer"."""
    return has_word(heading, _OBJECT) and not re.search("date|time|day", heading.lower())


def is_data(cell: str) -> bool:
    """Whether a cell holds a date, a time or a number, as no heading does."""
    return bool(_DATA.search(cell))


def has_column(names: list[str], name: str) -> bool:
    """Whether `name` is among the headings, ignoring letter case, spaces and punctuation."""
    return _key(name) in map(_key, names)


def column_index(names: list[str], name: str) -> int:
    """The position of a column. Case, spaces and punctuation matter only if they alone tell two columns apart."""
    exact = [index for index, other in enumerate(names) if other == tidy(name)]
    found = exact or [index for index, other in enumerate(names) if _key(other) == _key(name)]
    if len(found) > 1:
        raise ProblemError(f"{len(found)} columns are called {name!r}; rename one")
    if not found:
        raise unknown("column", name, filter(None, names))
    return found[0]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", tidy(name).casefold())
