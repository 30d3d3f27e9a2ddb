"""From the rows of a log to stays. Every row is used, excluded by the user's choice, or dropped with a reason."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.lengths import read_lengths
from qdp_gym.fitting.moments import Moments, local_and_absolute, read_moments, require_one_clock
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.reach import censored, ends_lost, far_beyond, log_reach, placeholders
from qdp_gym.fitting.selection import Account, select_columns
from qdp_gym.fitting.sheets import Column
from qdp_gym.fitting.stays import DAY, Stays, spoken
from qdp_gym.fitting.times_of_day import check_twelve_hours, with_zones_of_headings

_MOST_UNREADABLE = 0.2
_DROPS_WORTH_A_WARNING = 0.02
_MOST_SLIPS = 0.05  # more late ends than this show a short log of long stays
_IMPLAUSIBLE = 100  # times the 99th percentile


def read_log(log: PathLike | pd.DataFrame, reading: Reading) -> tuple[Stays, Account]:
    account = Account()
    start, end, duration = select_columns(log, reading, account)
    starts, ends = _read_times(start, end, reading, account.warnings)
    local, absolute, length = _timeline(starts, ends, reading, account.warnings)
    if duration:
        length, account.unit = read_lengths(duration[0], reading.duration_unit, account.warnings)
    is_open = ends.blank if ends else duration[0].blank

    sieve = _Sieve(account, np.ones(len(local), dtype=bool))
    sieve.drop("no start", starts.blank)
    sieve.drop_unreadable("start", np.isnan(local), start, np.isnan(starts.day))
    sieve.exclude((local < reading.window[0]) | (local >= reading.window[1]))
    undated = np.isnan(ends.day) if ends else is_open
    sieve.drop_unreadable("end" if ends else "duration", np.isnan(length) & ~is_open, end or duration, undated)
    sieve.drop("ends before it starts", length < 0)
    sieve.require_some(length > 0)

    valid = ~np.isnan(local) & (is_open | (length >= 0))
    # An end that follows from a duration may have been planned, so it does not show how far the log reaches.
    reach = log_reach(absolute[valid], (absolute + length)[valid] if ends else absolute[valid])
    age = (reach - absolute).round(3)  # as lengths are
    closing = (end or duration)[0]
    if (unended := placeholders(age, length, valid)).any():
        account.warnings.append(f"Stays that share the far-off end of {closing.cite(unended)} were taken as open.")
        is_open, length = is_open | unended, np.where(unended, np.nan, length)
    if (local[sieve.kept] % DAY).any() and (length[sieve.kept & ~is_open] % DAY).any():
        sieve.drop("lasts no time", length == 0)  # whereas a stay counted in whole days may be over within one
    sieve.require_some(length > 0)

    implausible = max(_IMPLAUSIBLE * np.quantile(length[sieve.kept & (length > 0)], 0.99, method="lower"), DAY)
    longest = reading.max_duration or implausible
    if not reading.max_duration and (mistakes := sieve.kept & (length > longest)).any():
        example = closing.cite(mistakes)
        account.warnings.append(f"Stays of over {spoken(longest)} were dropped as mistakes, such as {example}.")
    sieve.drop("too long", length > longest)
    sieve.require_some(length > 0)

    sieve.drop("no end", ends_lost(age, length, is_open, sieve.kept))
    if 0 < (far := far_beyond(age, length, valid) & sieve.kept).sum() <= _MOST_SLIPS * sieve.kept.sum():
        account.warnings.append(
            f"Stays end long after the log's last arrival ({far.sum():,}), such as {closing.cite(far)}. If they are "
            "mistakes, mend them or drop them with --max-duration."
        )
    account.warnings += _midnight_warnings(starts, start, sieve.kept)
    account.warnings += _midnight_warnings(ends, end, sieve.kept & ~is_open)
    lost = sum(account.dropped.values())
    if lost > _DROPS_WORTH_A_WARNING * (lost + sieve.kept.sum()):
        account.warnings.append(f"Rows were dropped ({lost:,}). If they were real arrivals, the rates are too low.")
    return Stays(local, *censored(age, length, is_open, sieve.kept))[sieve.kept], account


@dataclass
class _Sieve:
    account: Account
    kept: Bools

    def drop(self, reason: str, rows: Bools) -> None:
        if count := int((rows & self.kept).sum()):
            self.account.dropped[reason] = count
            self.kept &= ~rows

    def exclude(self, rows: Bools) -> None:
        self.account.excluded += int((rows & self.kept).sum())
        self.kept &= ~rows

    def drop_unreadable(self, what: str, rows: Bools, columns: list[Column], undated: Bools) -> None:
        if not (rows := rows & self.kept).any():
            return
        example = columns[0 if undated[rows.argmax()] else -1].cite(rows)
        if rows.sum() > max(2, _MOST_UNREADABLE * self.kept.sum()) or rows.sum() == self.kept.sum():
            model = "25.5 or 0:25:30" if what == "duration" else "2024-01-31 13:45"
            raise ProblemError(
                f"cannot read the {what} of {rows.sum():,} rows, such as {example}; write it like {model}, "
                f"or name the right column with --{what}"
            )
        self.account.warnings.append(f"Rows with an unreadable {what} were dropped, such as {example}.")
        self.drop(f"unreadable {what}", rows)

    def require_some(self, finished: Bools) -> None:
        if not (self.kept & finished).any():
            fates = {"outside --where, --from and --to": self.account.excluded, "open or of no length": self.kept.sum()}
            listing = "; ".join(f"{fate}: {n:,}" for fate, n in (fates | self.account.dropped).items() if n)
            raise ProblemError(f"no finished stay is left to fit ({listing})")


def _read_times(
    start: list[Column], end: list[Column], reading: Reading, warnings: list[str]
) -> tuple[Moments, Moments | None]:
    starts, ends = read_moments(start, end, reading.date_order)
    sides = [(starts, start)] + ([(ends, end)] if ends else [])
    check_twelve_hours(sides, warnings)
    zoned = with_zones_of_headings(sides, reading.log_timezone is not None)
    if reading.timezone is None:
        if reading.log_timezone is None:
            require_one_clock([(moments, columns[-1]) for moments, (_, columns) in zip(zoned, sides, strict=True)])
        offsets = zoned[0].offset
        in_utc = (offsets == 0).any() and not np.nan_to_num(offsets).any()
        if str(reading.log_timezone) == "UTC" or (in_utc and reading.log_timezone is None):
            warnings.append("The log is in UTC, and so are times of day; for local time give --timezone.")
    return zoned[0], zoned[1] if ends else None


def _midnight_warnings(moments: Moments | None, columns: list[Column], rows: Bools) -> list[str]:
    if moments is None or moments.untimed is None or not (moments.second > 0).any():
        return []
    if not (untimed := moments.untimed & rows).any():
        return []
    example = columns[0].cite(untimed)
    return [f"Dates without a time ({untimed.sum():,}) were read as midnight, such as {example}. Add their times."]


def _timeline(
    starts: Moments, ends: Moments | None, reading: Reading, warnings: list[str]
) -> tuple[Floats, Floats, Floats]:
    """Each start by the local clock and in absolute time, and the time from it to the end."""
    local, earliest, latest = local_and_absolute(starts, reading.timezone, reading.log_timezone)
    if ends is None:
        return local, earliest, np.full(len(local), np.nan)
    local_end, earliest_end, latest_end = local_and_absolute(ends, reading.timezone, reading.log_timezone)
    timed = [np.nan_to_num(times % DAY).any() for times in (local, local_end)]
    if not all(timed):
        if any(timed):
            warnings.append(f"The {'ends' if timed[0] else 'starts'} have no time of day, so stays count whole days.")
        return local, local // DAY * DAY, (local_end // DAY - local // DAY) * DAY
    # In the hour that repeats, the shortest stay that the times allow.
    options = np.array([end - start for end in (earliest_end, latest_end) for start in (earliest, latest)])
    shortest = np.where(options >= 0, options, np.inf).min(axis=0)
    return local, earliest, np.where(np.isinf(shortest), options[0], shortest).round(3)
