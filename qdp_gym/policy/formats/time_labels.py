"""Comparing the time labels of a table with a problem's, after a spreadsheet may have respelt them."""

import re

from qdp_gym._support.times import find_time

_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)")
_DAY_NUMBER = re.compile(r"\bday (\d{1,9})\b")
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})")
_MINUTES_IN_A_DAY = 1440


def times_disagree(one: str, other: str) -> bool:
    """Whether some part that can be read in both labels, such as the weekday, differs."""
    return one != other and not all(_comparisons(one, other))


def times_agree(one: str, other: str) -> bool:
    """Whether some part can be read in both labels, and no such part differs."""
    comparisons = _comparisons(one, other)
    return bool(comparisons) and all(comparisons)


def _comparisons(one: str, other: str) -> list[bool]:
    """For each part that both labels have, whether it is the same."""
    ours, theirs = _parts(one.lower()), _parts(other.lower())
    return [ours[part] == theirs[part] for part in ours.keys() & theirs.keys()]


def _parts(label: str) -> dict[str, object]:
    parts: dict[str, object] = {}
    if label.isascii():  # another script may have its own AM and PM
        parts.update(_time_parts(label))
    if day := _DAY_NUMBER.search(label):
        parts["day"] = int(day[1])
    if weekday := _WEEKDAY.search(label):
        parts["weekday"] = weekday[1]
    if date := _DATE.search(label):  # in any order, with or without the century
        parts["date"] = sorted(int(number) % 100 for number in date.groups())
    return parts


def _time_parts(label: str) -> dict[str, int | None]:
    time = find_time(label)
    if time is None or time.fields == 1:  # a spreadsheet may show 08:30 as "8 AM"
        return {}
    if time.seconds is None:
        return {"minute": None}  # an impossible time agrees with no real one
    minute, second = divmod(time.seconds, 60)
    parts: dict[str, int | None] = {"minute": minute % _MINUTES_IN_A_DAY}
    if time.fields == 3:
        parts["second"] = second
    return parts
