"""Real units: how long a period lasts, and when period 0 begins."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Annotated, Self

from pydantic import PlainValidator, field_validator, model_validator

from qdp_gym._support.arrays import as_floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record

_SECONDS_BY_UNIT = {  # keyed by a pattern for the unit's spellings
    "s(ec(ond)?s?)?": 1,
    "m(in(ute)?s?)?": 60,
    "h(rs?|ours?)?": 3600,
    "d(ays?)?": 86400,
    "w(eeks?)?": 604800,
}
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_A_MONDAY = date(2001, 1, 1)  # stands for the date of a clock that names none
_DAY = timedelta(days=1)
_DATE_FORMAT = "%Y-%m-%d"


class Clock(Record):
    """The real time of a problem's periods.

    Attributes:
        period: The length of a period in whole seconds, such as "30s", "5min", "1h" or "1d".
        start: When period 0 begins, as "08:00", "Mon 08:00" or "2021-03-01 08:00".

    Raises:
        ProblemError: The period or the start cannot be read.
    """

    period: str
    start: str = "00:00"

    @field_validator("start", mode="before")
    @classmethod
    def _accept_toml_dates(cls, start: object) -> object:
        return start.isoformat() if isinstance(start, date | time) else start

    @model_validator(mode="after")
    def _check(self) -> Self:
        parse_length(self.period, "period")
        self._origin()
        return self

    @property
    def length(self) -> timedelta:
        """The length of a period, as a `timedelta`."""
        return parse_length(self.period, "period")

    def labels(self, horizon: int) -> list[str]:
        """Name the start of each period, with as much of the day and the time as tells them apart.

        Args:
            horizon: The number of periods.

        Returns:
            A label such as "08:00" or "Mon 08:00" for each t = 0..horizon.

        Raises:
            ProblemError: The horizon ends after the year 9999.
        """
        origin, day_format = self._origin()
        length = self.length
        if length.total_seconds() * horizon > (datetime.max - origin).total_seconds():
            raise ProblemError("the horizon ends after the year 9999; use a shorter period", "clock")
        moments = [origin + t * length for t in range(horizon + 1)]
        if not day_format and length * horizon > _DAY:
            day_format = "day {day}"
        time_format = "%H:%M:%S" if length.seconds % 60 or origin.second else "%H:%M"
        if day_format and not length % _DAY and origin.time() == time():
            time_format = ""
        return [
            moment.strftime(f"{day_format} {time_format}".strip()).format(
                day=(moment.date() - origin.date()).days + 1, weekday=_WEEKDAYS[moment.weekday()]
            )
            for moment in moments
        ]

    def later(self, periods: int) -> "Clock":
        """Move the clock's start forward.

        Args:
            periods: The number of periods to skip.

        Returns:
            The clock whose period 0 is this one's period `periods`.
        """
        origin, day_format = self._origin()
        moment = origin + periods * self.length
        start = moment.strftime(f"{day_format} %H:%M:%S".strip()).format(weekday=_WEEKDAYS[moment.weekday()])
        return self.replace(start=start)

    def _origin(self) -> tuple[datetime, str]:
        """The start as a moment, and a format for its day, which is empty if it names no weekday or date."""
        text = self.start.strip()
        try:
            if text[:3].title() in _WEEKDAYS:
                day = _A_MONDAY + _WEEKDAYS.index(text[:3].title()) * _DAY
                return datetime.combine(day, _time_of_day(text.partition(" ")[2] or "00:00")), "{weekday}"
            if re.match(r"\d{4}-", text):
                return datetime.fromisoformat(text).replace(tzinfo=None), _DATE_FORMAT
            return datetime.combine(_A_MONDAY, _time_of_day(text)), ""
        except ValueError:
            raise ProblemError(f'expected "08:00", "Mon 08:00" or "2021-03-01 08:00", got {text!r}', "start") from None


def period_at(clock: Clock | None, when: str | date | time, horizon: int, repeats: bool) -> int:
    """The first period that holds a time such as "14:00", "Tue 14:00" or "2021-03-02 14:00", or has this label."""
    if clock is None:
        raise ProblemError(f"{when!r:.60} is a time, so it needs a [clock]; add one, or give a number", "period")
    labels = clock.labels(horizon)
    if when in labels[:-1]:
        return labels.index(str(when))
    try:
        moment, named_day = clock.replace(start=when)._origin()
    except ProblemError as error:
        raise ProblemError(error.reason, "period") from None
    origin, known_day = clock._origin()
    span = horizon * clock.length
    if span > _DAY and not (named_day and known_day):
        raise ProblemError(f"{when!r:.60} does not tell the days apart; write it like {labels[0]!r}", "period")
    offset = moment - origin
    if not named_day == known_day == _DATE_FORMAT:
        offset %= 7 * _DAY if named_day and known_day else _DAY
    if repeats and (not _DAY % span or named_day == known_day == _DATE_FORMAT):
        offset %= span
    if not timedelta(0) <= offset < span:
        raise ProblemError(f"{when!r:.60} is outside the horizon, {labels[0]} to {labels[-1]}", "period")
    return offset // clock.length


def parse_length(text: str, field: str | None = None) -> timedelta:
    """Read a length of time such as "30s", "5min", "1.5h" or "1 day", which must be in whole seconds."""
    with suppress(ProblemError):
        seconds = _seconds(text)
        if seconds >= 1 and seconds.is_integer():
            return timedelta(seconds=seconds)
    raise ProblemError(f'expected a length in whole seconds, such as "30s", "5min", "1h" or "1d", got {text!r}', field)


def checked_length(length: object) -> float | str:
    """Validate a `Length`."""
    if isinstance(length, str):
        _seconds(length)
        return length
    number = as_floats(length)
    if number.ndim or number < 0:
        raise ProblemError(f'expected a number of periods from 0, or text such as "20s", got {length!r:.60}')
    return float(number)


Length = Annotated[float | str, PlainValidator(checked_length)]  # periods or, with a clock, text such as "20s"


def in_periods(length: float | str, clock: Clock | None, field: str | None = None) -> float:
    """Convert a `Length` to a number of periods. One that has units needs a `clock`."""
    if not isinstance(length, str):
        return length
    if clock is None:
        raise ProblemError(f"{length!r} has units, so it needs a [clock]; add one, or give a number of periods", field)
    return _seconds(length) / clock.length.total_seconds()


def _seconds(text: str) -> float:
    for unit, unit_seconds in _SECONDS_BY_UNIT.items():
        if match := re.fullmatch(rf"\s*(\d{{1,6}}(\.\d+)?)?\s*{unit}\s*", text, re.IGNORECASE):
            return round(float(match[1] or 1) * unit_seconds, 6)
    raise ProblemError(f'expected a length with units, such as "30s", "5min", "1h" or "1d", got {text!r}')


def _time_of_day(text: str) -> time:
    return time.fromisoformat(re.sub(r"^(\d:)", r"0\1", text.strip())).replace(tzinfo=None)
