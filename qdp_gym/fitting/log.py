"""From the rows of a log to stays."""

import numpy as np

from qdp_gym._support.arrays import Bools
from qdp_gym.fitting.cases import merge_as_asked, read_events, repeated_identifiers
from qdp_gym.fitting.cross_checks import cross_check
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.durations import dropping_beyond
from qdp_gym.fitting.groups import mixture_doubts, server_column
from qdp_gym.fitting.intervals import assumed_stays, find_report, report_stays
from qdp_gym.fitting.reach import censored, ends_lost, far_beyond, log_reach, longest_plausible, placeholders
from qdp_gym.fitting.repeats import repeat_doubts
from qdp_gym.fitting.row_order import require_one_day, swapped_dates
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import Log, Stays, describe_length, timed
from qdp_gym.fitting.timeline import midnight_warnings

_MOST_SLIPS = 0.05  # more late ends than this show a short log of long stays
_EXAMPLES = 3


def read_stays(rows: Rows) -> Log:
    """Of an interval report, an event log, or a log with a row for each stay."""
    if report := find_report(rows):
        rows.account.conflicts += swapped_dates(rows)
        stays = report_stays(rows, report)
        return Log(stays, stays, rows.weekdays, rows.times.dated, report.interval, measured=False)
    if not rows.times.ends and not rows.read_durations():
        rows.account.conflicts += swapped_dates(rows)
        _require_events(rows)
    else:
        rows.account.conflicts += swapped_dates(rows) + cross_check(rows)
        merge_as_asked(rows)
    require_one_day(rows)
    rows.exclude_other_days()
    if not rows.closing:
        rows.require_some(rows.length > 0)
        rows.close_account()
        stays = assumed_stays(rows.times.local[rows.kept], rows.length[0], rows.reading.duration_cv)
        return Log(stays, stays, rows.weekdays, rows.times.dated, measured=False)
    everyone, others = sift(rows)
    rows.account.doubts += repeat_doubts(rows) + mixture_doubts(rows)
    rows.close_account()
    present = everyone[rows.kept | others] if others.any() else None
    stays, servers = everyone[rows.kept], server_column(rows)
    return Log(stays, present or stays, rows.weekdays, rows.times.dated, servers=servers)


def _require_events(rows: Rows) -> None:
    if not read_events(rows):
        remedy = "name its column with --end COLUMN or --duration COLUMN, or state a mean, as --duration 4min"
        if repeated_identifiers(rows, 0.3):
            remedy += ". If each case has several rows, name its column with --case COLUMN"
        if any(rows.layout.sample[number].numeric for number in rows.spare):
            remedy += ". If each row is an interval, name the column of its arrivals with --count COLUMN"
        raise rows.layout.not_found("when each stay ends", remedy)


def sift(rows: Rows) -> tuple[Stays, Bools]:
    """Drop the rows whose length is a mistake. Returns a stay for every row, and which are sound but on other days."""
    account, (local, absolute), closing = rows.account, (rows.times.local, rows.times.absolute), rows.closing[0]
    rows.drop_unreadable_lengths()
    rows.require_some(rows.length > 0)
    valid = ~np.isnan(local) & (rows.open | (rows.length >= 0))
    # An end that follows from a duration may have been planned, so it does not show how far the log reaches.
    reach = log_reach(
        absolute[valid], absolute[valid] if "duration" in account.columns else (absolute + rows.length)[valid]
    )
    age = (reach - absolute).round(3)  # as lengths are
    if (unended := placeholders(age, rows.length, valid)).any():
        account.warnings.append(f"Stays that share the far-off end of {closing.cite(unended)} were taken as open.")
        rows.open, rows.length = rows.open | unended, np.where(unended, np.nan, rows.length)
    length, is_open = rows.length, rows.open
    if timed(local[rows.kept]) and timed(length[rows.kept & ~is_open]):
        rows.drop("lasts no time", length == 0)  # whereas a stay counted in whole days may be over within one
    rows.require_some(length > 0)

    longest = rows.reading.max_duration or longest_plausible(length[rows.kept & (length > 0)])
    wild = rows.kept & (length > longest)
    rows.drop("too long", wild)
    rows.require_some(length > 0)
    lost = ends_lost(age, length, is_open, rows.kept)
    if wild.any() and not rows.reading.max_duration:
        account.warnings.append(
            f"Stays of over {describe_length(longest)} were dropped as mistakes ({wild.sum():,}), such as "
            f"{closing.cite(wild, _EXAMPLES)}. To keep them, give a longer --max-duration."
        )
    if wild.any() and (lost & rows.kept).any():
        account.warnings.append(
            f"Empty ends too old to be still open were dropped as lost ({(lost & rows.kept).sum():,}), such as "
            f"{closing.cite(lost & rows.kept, _EXAMPLES)}."
        )
    rows.drop("no end", lost)
    if 0 < (far := far_beyond(age, length, valid) & rows.kept).sum() <= _MOST_SLIPS * rows.kept.sum():
        finding = f"Stays end long after the log's last arrival ({far.sum():,}), such as {closing.cite(far)}."
        remedies = dropping_beyond(float(length[rows.kept & ~far & ~is_open].max(initial=0)), rows.reading)
        lead, otherwise = "If they are mistakes, mend them, or drop them with", "If they are mistakes, mend them."
        account.conflicts.append(Doubt("late ends", finding, 0.0, remedies, lead, otherwise))
    account.warnings += midnight_warnings(rows.times.starts, rows.start, rows.kept)
    account.warnings += midnight_warnings(rows.times.ends, rows.closing, rows.kept & ~is_open)
    others = valid & ~rows.selected & ~lost & ~(length > longest) & ~rows.merged
    length, is_open = censored(age, length, is_open, rows.kept)
    return Stays(local, np.where(np.isnan(length), age, length), is_open), others
