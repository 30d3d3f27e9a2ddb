"""Time zones. Local time places an arrival in the day, and absolute time measures the length of a stay."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.options import ReadOptions
from qdp_gym.fitting.reading.headings import spaced_lower
from qdp_gym.fitting.reading.table import LogColumn
from qdp_gym.fitting.reading.times.parsing import utc_offset
from qdp_gym.fitting.reading.times.timestamps import Timestamps

_UTC_IN_HEADING = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([+-]\d\d?:?(?:\d\d)?))?")


class ZonedTimes(NamedTuple):
    """Seconds since 1970 by the site's `local` clock, and in absolute time at the `earliest` and the `latest`.

    The last two differ only in the hour that repeats when clocks go back.
    """

    local: Floats
    earliest: Floats
    latest: Floats


def resolve_offsets(
    sides: Sequence[tuple[Timestamps, list[LogColumn]]], options: ReadOptions, warnings: list[str]
) -> list[Timestamps]:
    """The starts and any ends, with the offsets that their headings give. Raises unless they can be compared."""
    resolved = _with_offsets_of_headings(sides, options.log_timezone is not None)
    if options.timezone is not None:
        return resolved
    if options.log_timezone is None:
        _require_comparable(resolved, [columns[-1] for _, columns in sides])
        in_utc = (resolved[0].offset == 0).any() and not np.nan_to_num(resolved[0].offset).any()
    else:
        in_utc = str(options.log_timezone) == "UTC"
    if in_utc:
        warnings.append("The log is in UTC, and so are times of day; for local time give --timezone.")
    return resolved


def zoned_times(timestamps: Timestamps, site_zone: ZoneInfo | None, log_zone: ZoneInfo | None) -> ZonedTimes:
    """Convert the timestamps. If only one of the zones is given, it stands for both."""
    written = timestamps.written
    has_offset = np.isfinite(timestamps.offset)
    absolute = written - np.where(has_offset, timestamps.offset, 0)
    site_zone = site_zone or log_zone
    if site_zone is None:
        return ZonedTimes(written, absolute, absolute)
    zone = log_zone if log_zone and (timestamps.second > 0).any() else site_zone  # a date alone is in no zone

    def in_utc(summer_time: bool) -> Floats:
        ambiguous = np.full(len(written), summer_time)
        zoned = _as_index(written).tz_localize(zone, ambiguous=ambiguous, nonexistent="shift_forward")
        return np.where(has_offset, absolute, _as_seconds(zoned.tz_convert(None)))

    summer, winter = in_utc(True), in_utc(False)
    earliest = np.minimum(summer, winter)
    local = _as_seconds(_as_index(earliest).tz_localize("UTC").tz_convert(site_zone).tz_localize(None))
    return ZonedTimes(np.where(has_offset | (zone != site_zone), local, written), earliest, np.maximum(summer, winter))


def _with_offsets_of_headings(
    sides: Sequence[tuple[Timestamps, list[LogColumn]]], zone_is_stated: bool
) -> list[Timestamps]:
    """A heading such as "Start (UTC)" gives the offset of times that have none."""
    resolved = []
    labelled = []
    unlabelled = []
    for timestamps, columns in sides:
        lacking = np.isnan(timestamps.offset) & ~np.isnan(timestamps.written) & (timestamps.second > 0).any()
        heading = " ".join(column.name for column in columns)
        if match := _UTC_IN_HEADING.search(spaced_lower(heading)):
            timestamps = replace(timestamps, offset=np.where(lacking, utc_offset(match[1] or "+0"), timestamps.offset))
            labelled.append(heading)
        elif lacking.any():
            unlabelled.append(heading)
        resolved.append(timestamps)
    if labelled and unlabelled and not zone_is_stated:
        raise ProblemError(
            f"{labelled[0]!r} names a zone and {unlabelled[0]!r} does not; give its zone with --log-timezone"
        )
    return resolved


def _require_comparable(sides: list[Timestamps], columns: list[LogColumn]) -> None:
    """Without a time zone, times can be compared only if all of them give a UTC offset, or none does."""
    some_have_offsets = any(np.isfinite(timestamps.offset).any() for timestamps in sides)
    for timestamps, column in zip(sides, columns, strict=True):
        unclear = np.isinf(timestamps.offset) | (np.isnan(timestamps.offset) & some_have_offsets)
        unclear &= ~np.isnan(timestamps.written)
        if unclear.any():
            raise ProblemError(
                f"the UTC offset of {column.cite(unclear)} is unclear; name the log's zone, as --timezone Europe/London"
            )


def _as_index(seconds: Floats) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(seconds * 1000).astype("datetime64[ms]"))


def _as_seconds(index: pd.DatetimeIndex) -> Floats:
    return np.asarray((index.to_numpy() - np.datetime64(0, "ms")) / np.timedelta64(1, "s"))
