"""The durations that were read, checked against the log's other columns of times and durations."""

import shlex
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.dates import swap_day_and_month
from qdp_gym.fitting.doubts import Doubt, Remedy, naming_column
from qdp_gym.fitting.headings import NO_STAY, role_of, says
from qdp_gym.fitting.other_columns import OtherColumn, other_columns
from qdp_gym.fitting.row_order import DATES_ARE_RIGHT
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import DAY, describe_length

_MOST_ROWS, _FEWEST_ROWS = 20_000, 5
_NEARLY_ALL = 0.9
_FEWEST_MATCHES = 8  # beyond chance, for a column whose heading says nothing
_BEYOND_CHANCE = 0.25  # the share of rows that agree, less the share that would in random order
_NOTABLE, _GROSS = 1.1, 3  # ratios of mean durations


@dataclass(frozen=True, eq=False)
class _Compared:
    """The `chosen` rows of the log, with the `length` and the `waits` that were read, and the unused columns."""

    rows: Rows
    chosen: Ints
    length: Floats
    waits: Floats | None
    others: list[list[OtherColumn]]

    @property
    def from_ends(self) -> bool:
        return "duration" not in self.rows.account.columns

    def agreeing(self, other: OtherColumn) -> Bools:
        """Another column may count the wait where the one that was read does not, or the reverse."""
        if self.waits is None:
            return other.matches(self.length)
        readings = self.length, self.length + self.waits, self.length - self.waits
        return np.asarray(np.any([other.matches(seconds) for seconds in readings], axis=0))


def cross_check(rows: Rows, waits: Floats | None = None, served: Bools | None = None) -> list[Doubt]:
    """The rows must not have been merged. A call log gives the `waits`, if it shows them, and who was `served`."""
    usable = rows.selected & ~np.isnan(rows.times.local + rows.length)
    chosen = np.flatnonzero(usable if served is None else usable & served)
    if not rows.closing or len(chosen) < _FEWEST_ROWS:
        return []
    if len(chosen) > _MOST_ROWS:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, _MOST_ROWS, replace=False))
    known_waits = None if waits is None or np.isnan(waits).all() else np.nan_to_num(waits[chosen])
    compared = _Compared(rows, chosen, rows.length[chosen], known_waits, other_columns(rows, chosen))
    doubts = []
    for readings in compared.others:
        doubts += _disagreement(compared, max(readings, key=lambda other: _evidence(compared, other)))
        if compared.from_ends and known_waits is None and readings[0].is_time:
            doubts += _time_within_stays(compared, readings[0], in_call_log=served is not None)
    return doubts


def _evidence(compared: _Compared, other: OtherColumn) -> float:
    """How much more often the column agrees with its own row than with another."""
    shuffled = np.random.default_rng(0).permutation(compared.length)
    return float(other.matches(compared.length).mean() - other.matches(shuffled).mean())


def _disagreement(compared: _Compared, other: OtherColumn) -> list[Doubt]:
    name, known = other.column.name, ~np.isnan(other.seconds)
    differing = known & ~compared.agreeing(other)
    if not differing.any() or known.sum() < _FEWEST_ROWS or not _holds_durations(compared, other, differing):
        return []
    rows, length = compared.rows, compared.length
    source = " and ".join(map(repr, rows.account.columns["end" if compared.from_ends else "duration"]))
    first = differing.argmax()
    finding = (
        f"The column {name!r} disagrees with {source} in {differing.sum():,} of {known.sum():,} rows compared: "
        f"{other.column.cite(differing)} gives {_signed(other.seconds[first])}, against {_signed(length[first])}. "
        f"Its mean is {_mean(other.seconds[known])}, against {_mean(length[known])} as read."
    )
    swapped = differing & _mended_by_swap(compared, other)
    if is_swap := bool(swapped.sum() >= max(2, differing.sum() / 2)):
        finding += f" Exchanging day and month reconciles {swapped.sum():,} of them, so those dates seem swapped."
    if not compared.from_ends or other.is_time:
        # The duration that was read is not at fault where the other column is impossible.
        excess = (differing & ~swapped & (other.seconds >= 0)).sum()
        return [Doubt("durations", finding, float(excess))]
    # Two columns that disagree do not show which is right, so the other is offered only on further evidence.
    supported = is_swap or 2 * (length[differing] < 0).sum() >= differing.sum() or _is_rest_of_stay(compared, other)
    unit = f" --duration-unit {other.unit}" if other.unit else ""
    remedy = Remedy(
        f"--duration {shlex.quote(name)}{unit}",
        reading={"duration": name, "duration_unit": other.unit, "end": []},
    )
    return [
        Doubt(
            "durations",
            finding,
            float(differing.sum()),
            [remedy] if supported else [],
            lead="In place of --end, use" if rows.reading.end else "For the durations, use",
            otherwise=DATES_ARE_RIGHT if is_swap else "Check which is right.",
            fatal=is_swap and rows.reading.date_order is None,
        )
    ]


def _holds_durations(compared: _Compared, other: OtherColumn, differing: Bools) -> bool:
    """Whether the column should have agreed: it mostly does, or its heading says so and the difference is large."""
    known = ~np.isnan(other.seconds)
    if says(other.column.name, NO_STAY) or (other.is_time and not other.labelled and compared.from_ends):
        return False
    agreement = 1 - differing.sum() / known.sum()
    means = np.abs(other.seconds[known]).mean(), np.abs(compared.length[known]).mean()
    # Beside a duration, another column may well hold a part of it or a total, as with talk time and handle time.
    whole_stay = compared.from_ends and compared.waits is None
    if agreement >= (0.5 if whole_stay else _NEARLY_ALL):
        return other.labelled or _evidence(compared, other) > max(_BEYOND_CHANCE, _FEWEST_MATCHES / len(known))
    impossible = 2 * (other.seconds[differing] < 0).sum() > differing.sum()
    return other.labelled and bool(impossible or max(means) > (_NOTABLE if whole_stay else _GROSS) * min(means))


def _mended_by_swap(compared: _Compared, other: OtherColumn) -> Bools:
    """The rows that would agree with day and month exchanged in the start, in the end or in both."""
    times = compared.rows.times
    if not times.dated or compared.from_ends == other.is_time:
        return np.zeros(len(compared.chosen), dtype=bool)
    by_dates = other.seconds if other.is_time else compared.length
    start = times.local[compared.chosen]
    first, last = ((swap_day_and_month(days) - days) * DAY for days in (start // DAY, (start + by_dates) // DAY))
    sign = -1 if other.is_time else 1
    shifts = last, -first, last - first
    return np.asarray(np.any([other.matches(compared.length + sign * shift) for shift in shifts], axis=0))


def _is_rest_of_stay(compared: _Compared, other: OtherColumn) -> bool:
    """Whether a third column shows a wait, after which this one's duration lasts until the end."""
    waits = (wait for readings in compared.others for wait in readings if wait.column.name != other.column.name)
    return any(
        (says(wait.column.name, NO_STAY) or wait.is_time)
        and other.matches(compared.length - wait.seconds).mean() > _NEARLY_ALL
        for wait in waits
    )


def _time_within_stays(compared: _Compared, other: OtherColumn, in_call_log: bool) -> list[Doubt]:
    """A time between the start and the end may be when service began."""
    name, known = other.column.name, ~np.isnan(other.seconds)
    if 2 * known.sum() < len(known) or other.rounding or not (in_call_log or role_of(name) == "start"):
        return []
    wait, length = other.seconds[known], compared.length[known]
    inside = (wait >= 0) & (wait < length)
    if inside.mean() < _NEARLY_ALL or length[inside].sum() < _NOTABLE * (length - wait)[inside].sum():
        return []
    finding = (
        f"The times in {name!r} lie between the start and the end, and were not used. If service begins then, "
        f"{_mean(wait[inside])} of waiting were counted in the mean duration of {_mean(length[inside])}."
    )
    remedies = [naming_column("answered", name)] if in_call_log else []
    return [Doubt(f"time {name}", finding, float(inside.sum()), remedies, lead="In that case use")]


def _signed(seconds: float) -> str:
    return f"{'minus ' if seconds < 0 else ''}{describe_length(abs(seconds))}"


def _mean(seconds: Floats) -> str:
    """Of those that are possible, if any is."""
    return _signed(float(seconds[seconds >= 0].mean() if (seconds >= 0).any() else seconds.mean()))
