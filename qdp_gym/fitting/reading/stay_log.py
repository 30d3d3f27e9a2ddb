"""From the rows of a log to its stays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.checks.cross_checks import cross_check
from qdp_gym.fitting.checks.durations import max_duration_remedy
from qdp_gym.fitting.checks.mixtures import check_mixtures
from qdp_gym.fitting.checks.repeats import check_repeats
from qdp_gym.fitting.checks.row_order import check_swapped_dates, require_one_day
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.reading import censoring
from qdp_gym.fitting.reading.cases import EVENT_REPEAT_SHARE, merge_as_asked, read_events, repeated_identifiers
from qdp_gym.fitting.reading.intervals import assumed_stays, find_report, read_report
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.servers import find_server_column
from qdp_gym.fitting.reading.times.timeline import midnight_warnings
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import describe_length, has_time_of_day

_MAX_LATE_SHARE = 0.05  # more late ends than this are no mistakes, but show a short log of long stays
_EXAMPLES = 3  # rows cited in a warning


def read_stays(rows: LogRows, check_kinds: Callable[[LogRows], list[Diagnostic]] = check_mixtures) -> StayLog:
    """Read an interval report, an event log, or a log with a row for each stay."""
    report = find_report(rows)
    has_lengths = report is None and (rows.times.ends is not None or rows.read_durations())
    rows.account.reading_diagnostics += check_swapped_dates(rows)
    if report:
        return read_report(rows, report)
    if has_lengths:
        rows.account.reading_diagnostics += cross_check(rows)
        merge_as_asked(rows)
    elif not read_events(rows):
        raise _no_lengths_error(rows)
    require_one_day(rows)
    rows.exclude_other_days()
    if not rows.length_columns:  # the user stated a mean
        rows.require_some(rows.length > 0)
        stays = assumed_stays(rows.times.local[rows.kept], rows.length[0], rows.options.duration_cv)
        return replace(rows.finish(stays), lengths_observed=False)
    stay_of_row, on_other_days = clean_and_censor(rows)
    rows.account.model_diagnostics += check_repeats(rows) + check_kinds(rows)
    log = rows.finish(stay_of_row[rows.kept])
    all_stays = stay_of_row[rows.kept | on_other_days] if on_other_days.any() else log.stays
    return replace(log, all_stays=all_stays, servers=find_server_column(rows))


def _no_lengths_error(rows: LogRows) -> ProblemError:
    remedy = "name its column with --end COLUMN or --duration COLUMN, or state a mean, as --duration 4min"
    if repeated_identifiers(rows, EVENT_REPEAT_SHARE):
        remedy += ". If each case has several rows, name its column with --case COLUMN"
    if any(rows.layout.sample[index].numeric for index in rows.unused_columns):
        remedy += ". If each row is an interval, name the column of its arrivals with --count COLUMN"
    return rows.layout.not_found_error("when each stay ends", remedy)


def clean_and_censor(rows: LogRows) -> tuple[Stays, Bools]:
    """Drop the rows whose length is a mistake, and censor the open ones.

    Returns:
        A stay for every row, and which rows are valid but start outside the selected days.
    """
    rows.drop_invalid_lengths()
    rows.require_some(rows.length > 0)
    valid = ~np.isnan(rows.times.local) & (rows.open | (rows.length >= 0))
    age = _ages(rows, valid)
    _open_placeholder_ends(rows, age, valid)
    if has_time_of_day(rows.times.local[rows.kept]) and has_time_of_day(rows.length[rows.kept & ~rows.open]):
        rows.drop("lasts no time", rows.length == 0)  # whereas a stay counted in whole days may be over within one
    rows.require_some(rows.length > 0)
    mistaken = _drop_mistaken_ends(rows, age)
    rows.account.reading_diagnostics += _check_late_ends(rows, age, valid)
    rows.account.warnings += midnight_warnings(rows.times.starts, rows.start_columns, rows.kept)
    rows.account.warnings += midnight_warnings(rows.times.ends, rows.length_columns, rows.kept & ~rows.open)
    length, is_open = censoring.censor(age, rows.length, rows.open, rows.kept)
    on_other_days = valid & ~rows.on_selected_days & ~mistaken & ~rows.merged
    return Stays(rows.times.local, np.where(np.isnan(length), age, length), is_open), on_other_days


def _ages(rows: LogRows, valid: Bools) -> Floats:
    """The time from each start to the end of the log, rounded as lengths are."""
    starts = rows.times.absolute
    if rows.options.cut is not None:
        return (rows.options.cut - rows.clock_starts).round(3)
    # An end that follows from a duration may have been planned, so it does not show when the log was cut.
    ends = starts if rows.has_duration_column else starts + rows.length
    return (censoring.end_of_log(starts[valid], ends[valid]) - starts).round(3)


def _open_placeholder_ends(rows: LogRows, age: Floats, valid: Bools) -> None:
    placeholders = censoring.placeholder_ends(age, rows.length, valid)
    if placeholders.any():
        example = rows.length_columns[0].cite(placeholders)
        rows.account.warnings.append(f"Stays that share the far-off end of {example} were taken as open.")
        rows.open = rows.open | placeholders
        rows.length = np.where(placeholders, np.nan, rows.length)


def _drop_mistaken_ends(rows: LogRows, age: Floats) -> Bools:
    """Drop the stays that are too long, and those whose end was lost. Returns all such rows, kept before or not."""
    column = rows.length_columns[0]
    longest = rows.options.max_duration or censoring.longest_plausible(rows.length[rows.kept & (rows.length > 0)])
    too_long = rows.kept & (rows.length > longest)
    rows.drop("too long", too_long)
    rows.require_some(rows.length > 0)
    lost = censoring.lost_ends(age, rows.length, rows.open, rows.kept)
    if too_long.any() and not rows.options.max_duration:
        rows.account.warnings.append(
            f"Stays of over {describe_length(longest)} were dropped as mistakes ({too_long.sum():,}), such as "
            f"{column.cite(too_long, _EXAMPLES)}. To keep them, give a longer --max-duration."
        )
    if too_long.any() and (lost & rows.kept).any():
        rows.account.warnings.append(
            f"Empty ends too old to be still open were dropped as lost ({(lost & rows.kept).sum():,}), such as "
            f"{column.cite(lost & rows.kept, _EXAMPLES)}."
        )
    rows.drop("no end", lost)
    return lost | (rows.length > longest)


def _check_late_ends(rows: LogRows, age: Floats, valid: Bools) -> list[Diagnostic]:
    late = rows.kept & censoring.ends_long_after_log(age, rows.length, valid, factor=2)
    if not 0 < late.sum() <= _MAX_LATE_SHARE * rows.kept.sum():
        return []
    longest_other = float(rows.length[rows.kept & ~late & ~rows.open].max(initial=0))
    example = rows.length_columns[0].cite(late)
    return [
        Diagnostic(
            "late ends",
            f"Stays end long after the log's last arrival ({late.sum():,}), such as {example}.",
            remedies=max_duration_remedy(longest_other, rows.options),
            remedy_intro="If they are mistakes, correct them, or drop them with",
            fallback_advice="If they are mistakes, correct them.",
        )
    ]
