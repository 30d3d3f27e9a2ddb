"""The selected rows of a log, each with its start and its length, and the account of what becomes of them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.columns import Layout
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.headings import MEAN, column_number, has_column, is_duration, says
from qdp_gym.fitting.lengths import read_lengths
from qdp_gym.fitting.options import Reading, as_seconds
from qdp_gym.fitting.split_dates import with_dates_joined, with_named_parts
from qdp_gym.fitting.stays import DAY, weekdays
from qdp_gym.fitting.table import Column, Table
from qdp_gym.fitting.timeline import Timeline, read_timeline
from qdp_gym.fitting.where import select

MERGED = "merged with another"
_MOST_UNREADABLE = 0.2
_DROPS_WORTH_A_WARNING = 0.02

Reserved = Callable[[Layout, Reading], list[int]]  # the columns that are neither the start nor the end


@dataclass
class Account:
    """Every row is used, `excluded` by the user's choice, or `dropped` with a reason.

    `warnings` are about the reading, and `conflicts` are where it disagrees with the rest of the log. `doubts` are
    about the model, and so go into the problem's notes as well.
    """

    columns: dict[str, list[str]] = field(default_factory=dict)
    unit: str = ""  # of the durations
    used: int = 0
    excluded: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    conflicts: list[Doubt] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)


@dataclass(eq=False)
class Rows:
    """`length` is in seconds, and NaN where unknown. `closing` holds the columns that it was read from, if any."""

    layout: Layout
    reading: Reading
    account: Account
    weekdays: Bools  # those selected
    start: list[Column]
    times: Timeline
    closing: list[Column]
    length: Floats
    open: Bools
    kept: Bools
    merged: Bools

    @property
    def selected(self) -> Bools:
        """Whether each start is within the chosen days."""
        if self.weekdays.all() and np.isinf(self.reading.window).all():
            return np.ones_like(self.kept)
        start, (first, last) = np.nan_to_num(self.times.local), self.reading.window
        return np.asarray((start >= first) & (start < last) & self.weekdays[weekdays(np.floor(start / DAY))])

    @property
    def spare(self) -> list[int]:
        """The columns that have no role yet."""
        used = {name for names in self.account.columns.values() for name in names}
        return [
            at
            for at, name in enumerate(self.layout.names)
            if name and name not in used and self.layout.kinds[at] != "part"
        ]

    @property
    def durations(self) -> list[int]:
        """The columns that may hold them."""
        names = self.layout.names
        found = [at for at in self.spare if is_duration(names[at])]
        for preferred in (r"handl\w+|aht", "talk|service|billsec", MEAN):  # handling is the talk and the work after it
            found = [at for at in found if says(names[at], preferred)] or found
        return found

    def choose(self, role: str, named: str | None, found: list[int]) -> int | None:
        """The column that the user named for a role, or else the one that was found."""
        if named is not None:
            return column_number(self.layout.names, named)
        if len(found := [at for at in found if at in self.spare]) > 1:
            raise self.layout.several(role, found)
        return found[0] if found else None

    def take(self, role: str, number: int) -> Column:
        """A column, which the account then names."""
        self.account.columns[role] = self.layout.table.headings([number])
        return self.layout.column(number)

    def drop(self, reason: str, rows: Bools) -> None:
        if count := int((rows & self.kept).sum()):
            self.account.dropped[reason] = self.account.dropped.get(reason, 0) + count
            self.kept &= ~rows

    def exclude_other_days(self) -> None:
        outside = self.kept & ~self.selected
        self.account.excluded += int(outside.sum())
        self.kept &= ~outside

    def drop_unreadable(self, what: str, rows: Bools, columns: list[Column], undated: Bools | None = None) -> None:
        """Of a date's column and a time's, the first is at fault where the row is `undated`."""
        if not (rows := rows & self.kept).any():
            return
        example = columns[0 if undated is None or undated[rows.argmax()] else -1].cite(rows)
        if rows.sum() > max(2, _MOST_UNREADABLE * self.kept.sum()) or rows.sum() == self.kept.sum():
            model = {"count": "25", "duration": "25.5 or 0:25:30", "wait": "25 or 0:00:25"}.get(
                what, "2024-01-31 13:45"
            )
            remedy = self.reading.given.unless(f"--{what}", f", or name the right column with --{what}")
            raise ProblemError(
                f"cannot read the {what} of {rows.sum():,} rows, such as {example}; write it like {model}{remedy}"
            )
        self.account.warnings.append(f"Rows with an unreadable {what} were dropped, such as {example}.")
        self.drop(f"unreadable {what}", rows)

    def drop_unreadable_lengths(self) -> None:
        ends = self.times.ends
        what, undated = (
            ("end", np.isnan(ends.day)) if ends and "duration" not in self.account.columns else ("duration", None)
        )
        self.drop_unreadable(what, np.isnan(self.length) & ~self.open, self.closing, undated)
        self.drop_backwards("ends before it starts", self.length < 0, self.closing)

    def drop_backwards(self, reason: str, rows: Bools, columns: list[Column]) -> None:
        """Rows in which a time of these columns comes before the start."""
        if (rows := rows & self.kept).any():
            self.account.warnings.append(
                f"Rows with a time before their start were dropped as errors ({rows.sum():,}), such as "
                f"{columns[-1].cite(rows)}."
            )
        self.drop(reason, rows)

    def require_some(self, finished: Bools) -> None:
        if not (self.kept & finished).any():
            fates = {"not selected": self.account.excluded, "open or of no length": self.kept.sum()}
            listing = "; ".join(f"{fate}: {n:,}" for fate, n in (fates | self.account.dropped).items() if n)
            raise ProblemError(f"no finished stay is left to fit ({listing})")

    def close_account(self) -> None:
        self.account.used = int(self.kept.sum())
        lost = sum(count for reason, count in self.account.dropped.items() if reason != MERGED)
        if lost > _DROPS_WORTH_A_WARNING * (lost + self.account.used):
            self.account.warnings.append(
                f"Rows were dropped ({lost:,}). If they were real arrivals, the rates are too low."
            )

    def read_durations(self) -> bool:
        """Take the lengths from --duration, or else from the obvious column. False if there is neither."""
        names, stated = self.layout.names, self.reading.duration
        if stated is not None and stated[:1].isdigit() and not has_column(names, stated):
            self.length, self.open = (
                np.full(len(self.kept), float(as_seconds(stated, "--duration"))),
                np.zeros_like(self.kept),
            )
            self.closing = []
            return True
        if (number := self.choose("duration", stated, self.durations)) is not None:
            self.closing, unit = [self.take("duration", number)], self.reading.duration_unit
            self.length, self.account.unit = read_lengths(
                self.closing[0], unit, self.account.warnings, self.reading.time_unit
            )
            self.open = self.closing[0].blank
        return number is not None


def read_rows(table: Table, reading: Reading, reserved: Reserved) -> Rows:
    """Rows without a start are dropped. Lengths are those up to the ends, where the log has ends."""
    account = Account()
    layout, days, start, end = _layout(table, reading, reserved, account)
    starts, ends = (
        [layout.times(number) for number in numbers if number not in other]
        for numbers, other in ((start, []), (end, start))
    )
    times = read_timeline(starts, ends, reading, account.warnings)
    is_open = times.ends.blank if times.ends else np.zeros(len(layout.table), dtype=bool)
    rows = Rows(
        layout,
        reading,
        account,
        days,
        starts,
        times,
        ends,
        times.length,
        is_open,
        np.ones_like(is_open),
        np.zeros_like(is_open),
    )
    rows.drop("no start", times.starts.blank)
    rows.drop_unreadable("start", np.isnan(times.local), starts, np.isnan(times.starts.day))
    return rows


def _layout(
    table: Table, reading: Reading, reserved: Reserved, account: Account
) -> tuple[Layout, Bools, list[int], list[int]]:
    """The selected rows and weekdays, and the columns of the start and of the end."""
    if table.overlong:
        account.dropped["more cells than the header"] = table.overlong
    if not len(table):
        raise ProblemError("there are no rows below the header" + "".join(f"; all have {r}" for r in account.dropped))
    chosen, days = select(table, reading.where, reading.date_order)
    account.excluded = int((~chosen).sum())
    table = with_dates_joined(table if chosen.all() else table[chosen])
    table, start = with_named_parts(table, reading.start)
    table, end = with_named_parts(table, reading.end)
    layout = Layout(table, reading.relative)
    taken = reserved(layout, reading)
    if not (start := start or layout.obvious("start", account.warnings, end + taken)):
        raise layout.not_found("when each stay starts", "name its column with --start COLUMN")
    if end and set(end) <= set(start):
        raise ProblemError("--start and --end name the same column")
    if not end and reading.duration is None:
        end = layout.obvious("end", account.warnings, start + taken)
    account.columns = {role: table.headings(numbers) for role, numbers in (("start", start), ("end", end)) if numbers}
    return layout, days, start, end
