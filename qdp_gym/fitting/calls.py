"""A call log or an interval report, as read for staffing: every caller is demand, whether answered or not."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.call_columns import abandon_times, lengths_in, read_outcomes, read_waits, since_arrival
from qdp_gym.fitting.cases import merge_as_asked
from qdp_gym.fitting.cross_checks import cross_check
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.duty import Duty, read_duty
from qdp_gym.fitting.groups import mixture_doubts
from qdp_gym.fitting.headings import MEAN, says
from qdp_gym.fitting.intervals import Report, find_report, outcome_counts, report_stays
from qdp_gym.fitting.log import read_stays
from qdp_gym.fitting.patience import Patience, estimate_patience, exponential
from qdp_gym.fitting.reach import longest_plausible
from qdp_gym.fitting.repeats import repeat_doubts
from qdp_gym.fitting.row_order import require_one_day, swapped_dates
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import Log, Stays, describe_length

_MOST_SLIPS = 0.05
_SERVICE_ALONE = r"talk|handl\w+|aht|service|ser|srv|svc|billsec"
_WRAP_UP = r"wrap\w*|acw"


@dataclass(frozen=True, eq=False)
class Waiting:
    """By row: its `start`, how many were `answered` and `abandoned`, and the former's mean `wait` or NaN."""

    start: Floats
    answered: Floats
    abandoned: Floats | None
    wait: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Calls(Log):
    """`stays` are all the calls, and `services` those that show how long a server was taken up."""

    services: Stays
    waiting: Waiting | None = None
    patience: Patience | None = None
    duty: Duty | None = None

    @property
    def served(self) -> Stays:
        return self.services


def read_calls(rows: Rows) -> Calls:
    if report := find_report(rows):
        rows.account.conflicts += swapped_dates(rows)
        return _from_report(rows, report)
    ends = rows.length if rows.times.ends else None
    if not _read_service(rows) or not rows.closing:  # an event log, or arrivals alone
        log = read_stays(rows)
        return Calls(log.stays, log.stays, log.weekdays, log.dated, measured=log.measured, services=log.stays)
    rows.account.conflicts += swapped_dates(rows)
    merge_as_asked(rows)
    require_one_day(rows)
    rows.exclude_other_days()
    rows.drop_unreadable_lengths()
    waits, hung_up, service = _waits_and_services(rows, ends)
    if not rows.merged.any():
        rows.account.conflicts += cross_check(rows, waits, ~hung_up)
    served = rows.kept & ~hung_up & (service > 0)
    rows.require_some(served)
    longest = rows.reading.max_duration or longest_plausible(service[served])
    if (wild := served & (service > longest)).any():
        rows.account.warnings.append(
            f"Services of over {describe_length(longest)} ({wild.sum():,}) were left out of the durations, such as "
            f"{rows.closing[0].cite(wild)}. Their calls count as demand."
        )
    rows.require_some(served := served & ~wild)
    repeats = repeat_doubts(rows)
    rows.length = np.where(served, service, np.nan)
    duty = read_duty(rows, np.nan_to_num(waits), served)
    rows.account.doubts += repeats + mixture_doubts(rows)
    rows.close_account()
    kept, start = rows.kept, rows.times.local
    calls = Stays(start, np.nan_to_num(rows.length), np.zeros_like(kept))
    abandoned = hung_up[kept].astype(np.float64)
    return Calls(
        calls[kept],
        calls[kept],
        rows.weekdays,
        rows.times.dated,
        services=calls[served],
        waiting=Waiting(start[kept], 1 - abandoned, abandoned, np.where(hung_up, np.nan, waits)[kept]),
        patience=_patience(rows, waits[kept], hung_up[kept]),
        duty=duty,
    )


def _read_service(rows: Rows) -> bool:
    """A talk or handle time is preferred to the end, which has the wait in it. False if there is neither."""
    names = rows.layout.names
    alone = any(says(names[at], _SERVICE_ALONE) for at in rows.durations)
    if rows.times.ends and (rows.reading.end or not alone):
        return True
    return rows.read_durations()


def _waits_and_services(rows: Rows, ends: Floats | None) -> tuple[Floats, Bools, Floats]:
    """For each row: its wait, whether it hung up, and its service. Lengths are NaN where the log does not say."""
    found, length, by_duration = read_waits(rows), rows.length, "duration" in rows.account.columns
    waits = np.full(len(length), np.nan) if found is None else found.copy()
    if names := rows.account.columns.get("answered") or rows.account.columns.get("wait"):
        column = rows.layout.column(rows.layout.names.index(names[-1]))
        rows.drop_backwards("answered before it arrives", waits < 0, [column])
    alone = by_duration and says(rows.closing[0].name, _SERVICE_ALONE)
    unserved = (length == 0) | (rows.open & by_duration)
    if "answered" in rows.account.columns:
        unserved = np.isnan(waits)
    elif found is not None and not alone and (not by_duration or not (length < waits).any()):
        unserved |= length <= waits
    hung_up = read_outcomes(rows, unserved)
    # A duration that those who hung up have as well runs from the arrival.
    from_arrival = not by_duration or (not alone and 2 * (hung_up & (length > 0)).sum() > hung_up.sum())
    sources = [since_arrival(rows, "abandoned", at) for at in abandon_times(rows.layout)[:1]]
    for source in (*sources, *([] if ends is None else [ends]), *([length] if from_arrival else [])):
        waits = np.where(hung_up & ~(waits > 0) & (source >= 0), source, waits)
    service = length - np.where(hung_up | (found is None), 0, waits) if from_arrival else length
    if from_arrival and found is None and hung_up.any():
        rows.account.doubts.append(
            Doubt("waits", "No column shows the waits, so they count as service. Name one with --wait or --answered.")
        )
    if from_arrival and (early := rows.kept & ~hung_up & (service < 0)).sum() > _MOST_SLIPS * rows.kept.sum():
        raise ProblemError(
            f"{early.sum():,} calls end before their wait does, such as {rows.closing[0].cite(early)}; the start "
            "must be when the caller arrived, and not when they were answered"
        )
    return waits, hung_up, service + _wrap_up(rows)


def _wrap_up(rows: Rows) -> Floats | float:
    """The work after a call, unless the duration has it already."""
    names = rows.layout.names
    found = [
        at for at in rows.spare if says(names[at], _WRAP_UP) and says(names[at], r"acw|time|duration|s|sec\w*|min\w*")
    ]
    if not found or says(rows.closing[0].name, r"handl\w+|aht"):
        return 0.0
    return np.nan_to_num(lengths_in(rows, rows.take("wrap-up", found[0])))


def _patience(rows: Rows, waits: Floats, hung_up: Bools) -> Patience | None:
    known = ~np.isnan(waits)
    if not hung_up.any() or not known[~hung_up].any():
        return None
    if 2 * (waits[hung_up] > 0).sum() > hung_up.sum() or (known[hung_up].all() and waits[hung_up].any()):
        # Those whose wait is lost stand out of the estimate, and so must as great a share of the others.
        share = known[hung_up].mean()
        used = known & (hung_up | (np.random.default_rng(0).random(len(waits)) < share))
        return estimate_patience(waits[used], hung_up[used])
    return _from_means(rows, float(np.nanmean(waits[~hung_up])) * len(waits), float(hung_up.sum()), rough=True)


def _from_means(rows: Rows, waited: float, abandoned: float, rough: bool) -> Patience | None:
    """With exponential patience, callers hang up at one rate for as long as they wait."""
    if not (waited > 0 and abandoned > 0):
        return None
    if rough and "--patience" not in rows.reading.given:
        finding = (
            "The log does not show how long those who hung up had waited. They were taken to wait as long as the "
            "others, so the patience is rough, and likely too short."
        )
        rows.account.doubts.append(Doubt("rough patience", finding))
    return exponential(waited / abandoned)


def _from_report(rows: Rows, report: Report) -> Calls:
    waits, names = read_waits(rows), rows.layout.names
    leaving = [lengths_in(rows, rows.take("abandoned after", at)) for at in abandon_times(rows.layout)[:1]]
    stays, kept = report_stays(rows, report), rows.kept
    offered, answered, abandoned = outcome_counts(rows, report)
    patience, wait = None, np.full(len(kept), np.nan)
    if waits is not None:
        wait = _as_mean(waits, rows.account.columns.get("wait", [""])[0], answered)
    if abandoned is not None:
        left = _as_mean(leaving[0], names[abandon_times(rows.layout)[0]], abandoned) if leaving else wait
        known = kept & ~np.isnan(wait)
        waited = np.nansum((answered * wait + abandoned * np.where(np.isnan(left), wait, left))[known])
        patience = _from_means(rows, float(waited), float(abandoned[known].sum()), rough=not leaving)
    waiting = Waiting(
        rows.times.local[kept], answered[kept], None if abandoned is None else abandoned[kept], wait[kept]
    )
    duty = read_duty(rows, None, kept & (offered > 0), report.interval)
    log = vars(Log(stays, stays, rows.weekdays, rows.times.dated, report.interval, measured=False))
    return Calls(**log, services=stays, waiting=waiting, patience=patience, duty=duty)


def _as_mean(seconds: Floats, heading: str, counts: Floats) -> Floats:
    return seconds / np.maximum(counts, 1) if says(heading, "total|sum") and not says(heading, MEAN) else seconds
