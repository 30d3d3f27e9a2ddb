"""The time labels of a policy table, after a spreadsheet may have respelt them."""

import re

_TIME = re.compile(r"(?<![\d:])(\d\d?):(\d\d)(?::\d\d)? ?(?:([ap])\.? ?m\b)?")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)")
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")


def times_disagree(one: str, other: str) -> bool:
    """Only the parts that can be read in both are compared."""
    ours, theirs = _parts(one.lower()), _parts(other.lower())
    return any(ours[part] != theirs[part] for part in ours.keys() & theirs.keys())


def _parts(label: str) -> dict[str, object]:
    parts: dict[str, object] = {}
    if label.isascii() and (time := _TIME.search(label)):  # another script may have its own AM and PM
        hour = int(time[1]) % 12 + 12 * (time[3] == "p") if time[3] else int(time[1]) % 24
        parts["time"] = hour, int(time[2])
    if weekday := _WEEKDAY.search(label):
        parts["weekday"] = weekday[1]
    if date := _DATE.search(label):  # in any order, with or without the century
        parts["date"] = sorted(int(number) % 100 for number in date.groups())
    return parts
