"""A call log or an interval report, as read for staffing: every caller is demand, whether answered or not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.checks.cross_checks import cross_check
from qdp_gym.fitting.checks.mixtures import check_mixtures
from qdp_gym.fitting.checks.repeats import check_repeats
from qdp_gym.fitting.checks.row_order import check_swapped_dates, require_one_day
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.patience import PatienceEstimate, estimate_patience, exponential_patience
from qdp_gym.fitting.reading.call_columns import (
    abandonment_time_columns,
    read_outcomes,
    read_wait_lengths,
    read_waits,
    seconds_since_arrival,
)
from qdp_gym.fitting.reading.cases import merge_as_asked
from qdp_gym.fitting.reading.censoring import longest_plausible
from qdp_gym.fitting.reading.headings import HANDLE_TIME, has_word, is_total
from qdp_gym.fitting.reading.intervals import IntervalReport, find_report, outcome_counts, read_report
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.servers import read_staffing
from qdp_gym.fitting.reading.stay_log import read_stays
from qdp_gym.fitting.stays import ObservedWaits, StayLog, Stays
from qdp_gym.fitting.units import describe_length

_MAX_NEGATIVE_SERVICE_SHARE = 0.05  # with more calls that end before their wait does, the columns were misread
_SERVICE_ONLY = rf"talk|{HANDLE_TIME}|service|ser|srv|svc|billsec"  # a duration that does not include the wait
_WRAP_UP = r"wrap\w*|acw"


class _CallTimes(NamedTuple):
    """Each row's `wait` and `service` in seconds, NaN where the log does not say, and whether it `hung_up`."""

    wait: Floats
    service: Floats
    hung_up: Bools


def read_calls(rows: LogRows) -> StayLog:
    """Read the calls, with their waits, the callers' patience and the staffing, as far as the log shows them."""
    if report := find_report(rows):
        rows.account.reading_diagnostics += check_swapped_dates(rows)
        return _read_call_report(rows, report)
    time_to_end = rows.length if rows.times.ends else None
    if not _read_service(rows) or not rows.length_columns:  # an event log, or arrivals alone
        log = read_stays(rows)
        return replace(log, all_stays=log.stays)
    rows.account.reading_diagnostics += check_swapped_dates(rows)
    merge_as_asked(rows)
    require_one_day(rows)
    rows.exclude_other_days()
    rows.drop_invalid_lengths()
    waits, service, hung_up = _read_call_times(rows, time_to_end)
    if not rows.merged.any():
        rows.account.reading_diagnostics += cross_check(rows, waits, ~hung_up)
    served = _plausible_services(rows, service, rows.kept & ~hung_up & (service > 0))
    rows.account.model_diagnostics += check_repeats(rows)
    rows.length = np.where(served, service, np.nan)
    staffing = read_staffing(rows, np.nan_to_num(waits), served)
    rows.account.model_diagnostics += check_mixtures(rows)
    kept = rows.kept
    calls = Stays(rows.times.local, np.nan_to_num(rows.length), np.zeros_like(kept))
    abandoned = hung_up[kept].astype(np.float64)
    return replace(
        rows.finish(calls[kept]),
        served=calls[served],
        waits=ObservedWaits(
            calls.start[kept], 1 - abandoned, abandoned, np.where(hung_up, np.nan, waits)[kept], waits[kept]
        ),
        patience=_patience_from_calls(rows, waits[kept], hung_up[kept]),
        staffing=staffing,
    )


def _read_service(rows: LogRows) -> bool:
    """Prefer a talk or handle time to the end, which has the wait in it. Returns False if there is neither."""
    has_service_column = any(has_word(rows.layout.names[index], _SERVICE_ONLY) for index in rows.duration_candidates)
    if rows.times.ends and (rows.options.end or not has_service_column):
        return True
    return rows.read_durations()


def _read_call_times(rows: LogRows, time_to_end: Floats | None) -> _CallTimes:
    """Split each row's length into a wait and a service."""
    length = rows.length
    logged_waits = read_waits(rows)
    waits = np.full(len(length), np.nan) if logged_waits is None else logged_waits
    if names := rows.account.columns.get("answered") or rows.account.columns.get("wait"):
        column = rows.layout.column(rows.layout.names.index(names[-1]))
        rows.drop_backwards("answered before it arrives", waits < 0, [column])
    service_only = rows.has_duration_column and has_word(rows.length_columns[0].name, _SERVICE_ONLY)
    hung_up = read_outcomes(rows, _unserved(rows, waits, service_only))
    # A duration that those who hung up have as well must run from the arrival.
    abandoned_have_lengths = 2 * (hung_up & (length > 0)).sum() > hung_up.sum()
    includes_wait = not rows.has_duration_column or (not service_only and abandoned_have_lengths)

    # Where the column of waits is empty for a caller who hung up, the first of these that has a value gives it.
    sources = [seconds_since_arrival(rows, "abandoned", index) for index in abandonment_time_columns(rows.layout)[:1]]
    if time_to_end is not None:
        sources.append(time_to_end)
    if includes_wait:
        sources.append(length)
    for source in sources:
        waits = np.where(hung_up & ~(waits > 0) & (source >= 0), source, waits)

    service = length
    if includes_wait and logged_waits is not None:
        service = length - np.where(hung_up, 0, waits)
        _require_service_after_wait(rows, rows.kept & ~hung_up & (service < 0))
    elif includes_wait and hung_up.any():
        finding = "No column shows the waits, so they count as service. Name one with --wait or --answered."
        rows.account.model_diagnostics.append(Diagnostic("waits", finding))
    return _CallTimes(waits, service + _wrap_up(rows), hung_up)


def _unserved(rows: LogRows, waits: Floats, service_only: bool) -> Bools:
    """The calls whose times show no service."""
    if "answered" in rows.account.columns:
        return np.isnan(waits)
    unserved = (rows.length == 0) | (rows.open & rows.has_duration_column)
    may_include_wait = not rows.has_duration_column or not (service_only or (rows.length < waits).any())
    return np.asarray(unserved | (rows.length <= waits) if may_include_wait else unserved)


def _require_service_after_wait(rows: LogRows, negative: Bools) -> None:
    if negative.sum() > _MAX_NEGATIVE_SERVICE_SHARE * rows.kept.sum():
        raise ProblemError(
            f"{negative.sum():,} calls end before their wait does, such as {rows.length_columns[0].cite(negative)}; "
            "the start must be when the caller arrived, and not when they were answered"
        )


def _wrap_up(rows: LogRows) -> Floats | float:
    """The work after each call, unless the duration has it already."""
    names = rows.layout.names
    found = [
        index
        for index in rows.unused_columns
        if has_word(names[index], _WRAP_UP) and has_word(names[index], r"acw|time|duration|s|sec\w*|min\w*")
    ]
    if not found or has_word(rows.length_columns[0].name, HANDLE_TIME):
        return 0.0
    return np.nan_to_num(read_wait_lengths(rows, rows.use_column("wrap-up", found[0])))


def _plausible_services(rows: LogRows, service: Floats, served: Bools) -> Bools:
    """Those of the `served` whose service is not too long to be true."""
    rows.require_some(served)
    longest = rows.options.max_duration or longest_plausible(service[served])
    too_long = served & (service > longest)
    if too_long.any():
        rows.account.warnings.append(
            f"Services of over {describe_length(longest)} ({too_long.sum():,}) were left out of the durations, such as "
            f"{rows.length_columns[0].cite(too_long)}. Their calls count as demand."
        )
    rows.require_some(served & ~too_long)
    return served & ~too_long


def _patience_from_calls(rows: LogRows, waits: Floats, hung_up: Bools) -> PatienceEstimate | None:
    known = ~np.isnan(waits)
    if not hung_up.any() or not known[~hung_up].any():
        return None
    if 2 * (waits[hung_up] > 0).sum() > hung_up.sum() or (known[hung_up].all() and waits[hung_up].any()):
        # Abandoned calls with no wait are left out, so the same share of answered calls must be, or the hazard is low.
        share = known[hung_up].mean()
        used = known & (hung_up | (np.random.default_rng(0).random(len(waits)) < share))
        return estimate_patience(waits[used], hung_up[used])
    total_wait = float(np.nanmean(waits[~hung_up])) * len(waits)
    return _patience_from_totals(rows, total_wait, float(hung_up.sum()), rough=True)


def _patience_from_totals(rows: LogRows, total_wait: float, abandoned: float, rough: bool) -> PatienceEstimate | None:
    """The maximum-likelihood exponential patience. It is `rough` if the abandoned calls' own waits are unknown."""
    if not (total_wait > 0 and abandoned > 0):
        return None
    if rough and "--patience" not in rows.options.given:
        finding = (
            "The log does not show how long those who hung up had waited. They were taken to wait as long as the "
            "others, so the patience is rough, and likely too short."
        )
        rows.account.model_diagnostics.append(Diagnostic("rough patience", finding))
    return exponential_patience(total_wait / abandoned)


def _read_call_report(rows: LogRows, report: IntervalReport) -> StayLog:
    logged_waits = read_waits(rows)
    columns = [rows.use_column("abandoned after", index) for index in abandonment_time_columns(rows.layout)[:1]]
    logged_abandonment = read_wait_lengths(rows, columns[0]) if columns else None
    log = read_report(rows, report)
    kept = rows.kept
    offered, answered, abandoned = outcome_counts(rows, report)
    wait = np.full(len(kept), np.nan)
    if logged_waits is not None:
        wait = _as_mean(logged_waits, rows.account.columns.get("wait", [""])[0], answered)
    patience = None
    if abandoned is not None:
        abandoned_wait = (
            wait if logged_abandonment is None else _as_mean(logged_abandonment, columns[0].name, abandoned)
        )
        totals = answered * wait + abandoned * np.where(np.isnan(abandoned_wait), wait, abandoned_wait)
        known = kept & ~np.isnan(wait)
        patience = _patience_from_totals(
            rows, float(np.nansum(totals[known])), float(abandoned[known].sum()), rough=not columns
        )
    waits = ObservedWaits(
        rows.times.local[kept], answered[kept], None if abandoned is None else abandoned[kept], wait[kept]
    )
    staffing = read_staffing(rows, None, kept & (offered > 0), report.interval)
    return replace(log, waits=waits, patience=patience, staffing=staffing)


def _as_mean(seconds: Floats, heading: str, counts: Floats) -> Floats:
    return seconds / np.maximum(counts, 1) if is_total(heading) else seconds
