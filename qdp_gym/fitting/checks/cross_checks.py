"""The durations that were read, checked against the log's other columns of times and durations."""

import shlex
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.checks.other_columns import OtherColumn, other_columns
from qdp_gym.fitting.checks.row_order import SWAP_ADVICE
from qdp_gym.fitting.diagnostics import Diagnostic, Remedy, column_remedy
from qdp_gym.fitting.reading.headings import NOT_SERVICE, has_word, role_of
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.times.swaps import swap_day_and_month
from qdp_gym.fitting.units import DAY, describe_length

_MAX_ROWS = 20_000  # that are compared
_MIN_ROWS = 5  # that it takes to compare
_NEARLY_ALL = 0.9  # a share of rows
_MIN_EXCESS_MATCHES = 8  # the matches beyond chance that make an unlabelled column one of durations
_MIN_EXCESS_AGREEMENT = 0.25  # the same, as a share of rows
_NOTABLE_RATIO = 1.1  # of two means of the same duration
_GROSS_RATIO = 3  # of two means, where one column may be a part of the other


@dataclass(frozen=True, eq=False)
class _ComparedRows:
    """A `sample` of the log's rows, with the `length` and the `waits` that were read, and the unused columns."""

    rows: LogRows
    sample: Ints
    length: Floats
    waits: Floats | None
    others: list[list[OtherColumn]]

    @property
    def from_ends(self) -> bool:
        return not self.rows.has_duration_column

    def agreeing(self, other: OtherColumn) -> Bools:
        """Another column may count the wait where the one that was read does not, or the reverse."""
        if self.waits is None:
            return other.matches(self.length)
        readings = self.length, self.length + self.waits, self.length - self.waits
        return np.asarray(np.any([other.matches(seconds) for seconds in readings], axis=0))

    def excess_agreement(self, other: OtherColumn) -> float:
        """How much more often the column agrees with its own row than with a random one."""
        shuffled = np.random.default_rng(0).permutation(self.length)
        return float(other.matches(self.length).mean() - other.matches(shuffled).mean())


def cross_check(rows: LogRows, waits: Floats | None = None, served: Bools | None = None) -> list[Diagnostic]:
    """Compare rows that have not been merged. A call log gives its `waits`, and who was `served`."""
    usable = rows.on_selected_days & ~np.isnan(rows.times.local + rows.length)
    sample = np.flatnonzero(usable if served is None else usable & served)
    if not rows.length_columns or len(sample) < _MIN_ROWS:
        return []
    if len(sample) > _MAX_ROWS:
        sample = np.sort(np.random.default_rng(0).choice(sample, _MAX_ROWS, replace=False))
    known_waits = None if waits is None or np.isnan(waits).all() else np.nan_to_num(waits[sample])
    compared = _ComparedRows(rows, sample, rows.length[sample], known_waits, other_columns(rows, sample))
    diagnostics = []
    for readings in compared.others:
        diagnostics += _check_agreement(compared, max(readings, key=compared.excess_agreement))
        if compared.from_ends and known_waits is None and readings[0].is_time:
            diagnostics += _check_time_within_stays(compared, readings[0], in_call_log=served is not None)
    return diagnostics


def _check_agreement(compared: _ComparedRows, other: OtherColumn) -> list[Diagnostic]:
    known = ~np.isnan(other.seconds)
    differing = known & ~compared.agreeing(other)
    if not differing.any() or known.sum() < _MIN_ROWS or not _should_agree(compared, other, differing):
        return []
    name = other.column.name
    length = compared.length
    source = " and ".join(map(repr, compared.rows.account.columns["end" if compared.from_ends else "duration"]))
    first = differing.argmax()
    finding = (
        f"The column {name!r} disagrees with {source} in {differing.sum():,} of {known.sum():,} rows compared: "
        f"{other.column.cite(differing)} gives {_signed(other.seconds[first])}, against {_signed(length[first])}. "
        f"Its mean is {_mean(other.seconds[known])}, against {_mean(length[known])} as read."
    )
    swapped = differing & _reconciled_by_swap(compared, other)
    is_swap = bool(swapped.sum() >= max(2, differing.sum() / 2))
    if is_swap:
        finding += f" Exchanging day and month reconciles {swapped.sum():,} of them, so those dates seem swapped."
    if not compared.from_ends or other.is_time:
        # The duration that was read is not at fault where the other column is impossible.
        return [Diagnostic("durations", finding, float((differing & ~swapped & (other.seconds >= 0)).sum()))]
    # Two columns that disagree do not show which is right, so the other is offered only on further evidence.
    supported = is_swap or 2 * (length[differing] < 0).sum() >= differing.sum() or _is_rest_of_stay(compared, other)
    unit = f" --duration-unit {other.unit}" if other.unit else ""
    remedy = Remedy(
        f"--duration {shlex.quote(name)}{unit}", read_options={"duration": name, "duration_unit": other.unit, "end": []}
    )
    return [
        Diagnostic(
            "durations",
            finding,
            float(differing.sum()),
            [remedy] if supported else [],
            remedy_intro="In place of --end, use" if compared.rows.options.end else "For the durations, use",
            fallback_advice=SWAP_ADVICE if is_swap else "Check which is right.",
            fatal=is_swap and compared.rows.options.date_order is None,
        )
    ]


def _should_agree(compared: _ComparedRows, other: OtherColumn, differing: Bools) -> bool:
    """Whether the column holds the durations: it mostly agrees, or its heading says so and the difference is large."""
    if has_word(other.column.name, NOT_SERVICE) or (other.is_time and not other.labelled and compared.from_ends):
        return False
    known = ~np.isnan(other.seconds)
    # Beside a duration, another column may well hold a part of it or a total, as with talk time and handle time.
    whole_stay = compared.from_ends and compared.waits is None
    if 1 - differing.sum() / known.sum() >= (0.5 if whole_stay else _NEARLY_ALL):
        threshold = max(_MIN_EXCESS_AGREEMENT, _MIN_EXCESS_MATCHES / len(known))
        return other.labelled or compared.excess_agreement(other) > threshold
    impossible = 2 * (other.seconds[differing] < 0).sum() > differing.sum()
    means = np.abs(other.seconds[known]).mean(), np.abs(compared.length[known]).mean()
    far_apart = max(means) > (_NOTABLE_RATIO if whole_stay else _GROSS_RATIO) * min(means)
    return other.labelled and bool(impossible or far_apart)


def _reconciled_by_swap(compared: _ComparedRows, other: OtherColumn) -> Bools:
    """The rows that would agree with day and month exchanged in the start, in the end or in both."""
    times = compared.rows.times
    if not times.dated or compared.from_ends == other.is_time:
        return np.zeros(len(compared.sample), dtype=bool)
    start = times.local[compared.sample]
    end = start + (other.seconds if other.is_time else compared.length)
    start_shift = (swap_day_and_month(start // DAY) - start // DAY) * DAY
    end_shift = (swap_day_and_month(end // DAY) - end // DAY) * DAY
    sign = -1 if other.is_time else 1
    shifts = end_shift, -start_shift, end_shift - start_shift
    return np.asarray(np.any([other.matches(compared.length + sign * shift) for shift in shifts], axis=0))


def _is_rest_of_stay(compared: _ComparedRows, other: OtherColumn) -> bool:
    """Whether a third column shows a wait, after which this one's duration lasts until the end."""
    waits = (wait for readings in compared.others for wait in readings if wait.column.name != other.column.name)
    return any(
        (has_word(wait.column.name, NOT_SERVICE) or wait.is_time)
        and other.matches(compared.length - wait.seconds).mean() > _NEARLY_ALL
        for wait in waits
    )


def _check_time_within_stays(compared: _ComparedRows, other: OtherColumn, in_call_log: bool) -> list[Diagnostic]:
    """A time between the start and the end may be when service began."""
    name = other.column.name
    known = ~np.isnan(other.seconds)
    if 2 * known.sum() < len(known) or other.rounding or not (in_call_log or role_of(name) == "start"):
        return []
    wait, length = other.seconds[known], compared.length[known]
    inside = (wait >= 0) & (wait < length)
    if inside.mean() < _NEARLY_ALL or length[inside].sum() < _NOTABLE_RATIO * (length - wait)[inside].sum():
        return []
    finding = (
        f"The times in {name!r} lie between the start and the end, and were not used. If service begins then, "
        f"{_mean(wait[inside])} of waiting were counted in the mean duration of {_mean(length[inside])}."
    )
    remedies = [column_remedy("answered", name)] if in_call_log else []
    return [Diagnostic(f"time {name}", finding, float(inside.sum()), remedies, remedy_intro="In that case use")]


def _signed(seconds: float) -> str:
    return f"{'minus ' if seconds < 0 else ''}{describe_length(abs(seconds))}"


def _mean(seconds: Floats) -> str:
    """The mean in words, leaving out negative lengths unless all are."""
    return _signed(float(seconds[seconds >= 0].mean() if (seconds >= 0).any() else seconds.mean()))
