"""Times of day inside labels that people write, such as "Mon 7:30 pm"."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

_DAY = 86400  # seconds

# This only finds a time, and dateutil reads it. Given a whole label, dateutil would take its other numbers for a date.
_MERIDIEM = r" ?[ap]\.? ?m\b\.?"
_TIME = re.compile(
    rf"(?<![\d:])(?P<hour>\d\d?)(?P<rest>(:\d\d){{1,2}}({_MERIDIEM})?|{_MERIDIEM})", re.IGNORECASE | re.ASCII
)


class TimeInText(NamedTuple):
    """A time of day, and the text around it.

    Attributes:
        seconds: The time since midnight. It reaches a day or more for "24:00" and later hours, and is None for an
            impossible time, such as "7:60".
        fields: How many of the hour, the minute and the second are written.
        before: The text that precedes the time.
        after: The text that follows it.
    """

    seconds: int | None
    fields: int
    before: str
    after: str


def find_time(text: str) -> TimeInText | None:
    """The first time of day in `text`, by the 12-hour or the 24-hour clock. None if it has none."""
    match = _TIME.search(text)
    if match is None:
        return None
    seconds = _seconds_from_midnight(int(match["hour"]), match["rest"].lower())
    return TimeInText(seconds, 1 + match["rest"].count(":"), text[: match.start()].strip(), text[match.end() :].strip())


@lru_cache(maxsize=4096)  # a table repeats its times, and dateutil is slow
def _seconds_from_midnight(hour: int, rest: str) -> int | None:
    from dateutil import parser

    days, hour = divmod(hour, 24)  # dateutil refuses "24:00"
    if hour > 12 and "a" in rest:
        return None
    try:
        # `fuzzy` forgives the needless "pm" of "13:00 pm".
        time = parser.parse(f"{hour}{rest}", default=datetime.min, fuzzy=True, ignoretz=True)
    except ValueError:
        return None
    return days * _DAY + (time - datetime.min).seconds
