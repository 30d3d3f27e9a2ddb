"""What a fitted problem remembers of its log, and the last days of the log that a fit may hold out."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.conditions import as_conditions, as_texts
from qdp_gym.fitting.options import ModelOptions, ReadOptions, as_seconds
from qdp_gym.fitting.pipeline import ParsedLog, parse_log
from qdp_gym.fitting.units import DAY, as_date
from qdp_gym.problem.log_source import LogSource, checksum, is_file

# The keywords of `fit` that say how a log is read.
DATE_KEYWORDS = ("from_date", "to_date")
READING_KEYWORDS = (
    *(each.name for each in fields(ReadOptions) if each.name not in ("window", "given", "cut")),
    *DATE_KEYWORDS,
)


def source_of(path: Path | None, parsed: ParsedLog, keywords: Mapping[str, Any]) -> LogSource:
    """The record of a log that was fitted with these keywords. A log that has no file is kept in memory."""
    source = LogSource(
        held_out_from=None if keywords["hold_out"] is None else str(as_date(parsed.options.window[1])),
        options=_remembered(keywords),
    )
    if path and is_file(path) and str(path.resolve()).isprintable():
        return source.replace(path=str(path.resolve()), sha256=checksum(path))
    source._table = parsed.table
    return source


def _remembered(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that were given for reading the log, and its `cycle`, as values that a problem file can hold."""
    remembered = {}
    for name in (*READING_KEYWORDS, "cycle"):
        value = keywords[name]
        if name == "where":
            value = {f"{column} {sign}": values for column, sign, values in as_conditions(value)}
        elif not isinstance(value, str | int | float):
            texts = as_texts(value)
            value = texts[0] if len(texts) == 1 else texts
        if value is not False and value not in ([], {}):
            remembered[name] = value
    return remembered


def without_last_days(parsed: ParsedLog, options: ModelOptions, hold_out: float | str) -> ParsedLog:
    """Read the log again without its last days, which `hold_out` gives as a share or a length."""
    first, last = parsed.log.stays.sorted_starts[[0, -1]] // DAY
    days = int(last - first) + 1
    held = _days_held_out(hold_out, days)
    if not 1 <= held < days:
        reason = f"the log covers {days:,} day{'s' * (days > 1)}, and {hold_out} would be {held:,} of them"
        raise ProblemError(f"{reason}; at least one day must be held out, and one left to fit", "--hold-out")
    window = parsed.options.window[0], (last + 1 - held) * DAY
    return parse_log(parsed.table, replace(parsed.options, window=window), options)


def _days_held_out(hold_out: float | str, days: int) -> int:
    text = str(hold_out).strip()
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return round(as_seconds(text, "--hold-out") / DAY)
    if not 0 < share < 1:
        raise ProblemError(f"expected a share such as 25%, or a length such as 4w; got {hold_out!r}", "--hold-out")
    return round(share * days)
