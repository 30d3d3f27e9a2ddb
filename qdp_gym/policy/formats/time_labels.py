"""The time labels of a policy table, after a spreadsheet may have respelt them."""

import re

_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d))? ?(?:([ap])\.? ?m\b)?")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)")
_DAY = re.compile(r"\bday (\d{1,9})\b")
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")


def times_disagree(one: str, other: str) -> bool:
    """Only the parts that can be read in both are compared."""
    ours, theirs = _parts(one.lower()), _parts(other.lower())
    return any(ours[part] != theirs[part] for part in ours.keys() & theirs.keys())


def times_agree(one: str, other: str) -> bool:
    """Some part can be read in both, and none differs."""
    return bool(_parts(one.lower()).keys() & _parts(other.lower()).keys()) and not times_disagree(one, other)


def _parts(label: str) -> dict[str, object]:
    parts: dict[str, object] = {}
    if label.isascii() and (time := _TIME.search(label)):  # another script may have its own AM and PM
        hour = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1]) % 24
        parts["time"] = hour, int(time[2])
        if time[3]:
            parts["second"] = int(time[3])
    if day := _DAY.search(label):
        parts["day"] = int(day[1])
    if weekday := _WEEKDAY.search(label):
        parts["weekday"] = weekday[1]
    if date := _DATE.search(label):  # in any order, with or without the century
        parts["date"] = sorted(int(number) % 100 for number in date.groups())
    return parts
