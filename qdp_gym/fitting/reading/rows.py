"""The selected rows of a log while they are being read, and the account of what becomes of each."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.options import ReadOptions, as_seconds
from qdp_gym.fitting.reading.columns import ColumnKind, ColumnLayout
from qdp_gym.fitting.reading.headings import HANDLE_TIME, MEAN, column_index, has_column, has_word, is_duration
from qdp_gym.fitting.reading.lengths import read_lengths
from qdp_gym.fitting.reading.split_dates import with_dates_joined, with_named_parts
from qdp_gym.fitting.reading.table import LogColumn, LogTable
from qdp_gym.fitting.reading.times.timeline import Timeline, read_timeline
from qdp_gym.fitting.reading.where import select
from qdp_gym.fitting.stays import StayLog, Stays
from qdp_gym.fitting.units import DAY, has_time_of_day, weekdays

MERGED = "merged with another"
_MAX_UNREADABLE_SHARE = 0.2  # with more unreadable rows than this, the fit stops
_NOTABLE_DROPPED_SHARE = 0.02
_EXAMPLE_VALUES = {"count": "25", "duration": "25.5 or 0:25:30", "wait": "25 or 0:00:25"}

# Gives the columns that a model keeps from being taken for the start or the end.
ReservedColumns = Callable[[ColumnLayout, ReadOptions], list[int]]


@dataclass
class RowAccount:
    """What became of the rows of a log, and what the user should know of its reading.

    Attributes:
        columns: The headings that were read, by role.
        unit: The unit of the durations, if they are bare numbers.
        used: How many rows were used.
        excluded: How many the user did not select.
        dropped: How many were dropped, by reason.
        notes: Facts about the reading, for the summary.
        warnings: Warnings about the reading that need no trial of a remedy.
        reading_diagnostics: Where what was read disagrees with the rest of the log.
        model_diagnostics: Findings about the model, which also go into the problem's notes.
    """

    columns: dict[str, list[str]] = field(default_factory=dict)
    unit: str = ""
    used: int = 0
    excluded: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reading_diagnostics: list[Diagnostic] = field(default_factory=list)
    model_diagnostics: list[Diagnostic] = field(default_factory=list)


@dataclass(eq=False, kw_only=True)
class LogRows:
    """The rows that --where selects. The steps of reading update them in place. Every array is by row.

    Attributes:
        layout: The table and the kinds of its columns.
        options: How to read it.
        account: What has become of the rows so far.
        weekdays: [weekday]: which were selected.
        start_columns: The columns of the start.
        length_columns: The columns that the lengths were read from. Empty if only a mean is known.
        times: The starts and the ends.
        length: The seconds of each stay, or NaN where unknown.
        open: Which rows have no end.
        kept: Which rows have been neither dropped nor excluded.
        merged: Which rows are part of another row's stay.
    """

    layout: ColumnLayout
    options: ReadOptions
    account: RowAccount
    weekdays: Bools
    start_columns: list[LogColumn]
    length_columns: list[LogColumn]
    times: Timeline
    length: Floats
    open: Bools
    kept: Bools
    merged: Bools

    @property
    def on_selected_days(self) -> Bools:
        """Whether each start is within --from and --to, and on a selected weekday."""
        if self.weekdays.all() and np.isinf(self.options.window).all():
            return np.ones_like(self.kept)
        start = np.nan_to_num(self.times.local)
        first, last = self.options.window
        return np.asarray((start >= first) & (start < last) & self.weekdays[weekdays(np.floor(start / DAY))])

    @property
    def clock_starts(self) -> Floats:
        """The starts by the local clock, or their dates where stays count whole days."""
        return self.times.local if has_time_of_day(self.times.absolute) else self.times.local // DAY * DAY

    @property
    def has_duration_column(self) -> bool:
        """Whether the lengths were read from a column of durations, and not from the ends."""
        return "duration" in self.account.columns

    @property
    def unused_columns(self) -> list[int]:
        """The columns that have no role yet."""
        used = {name for names in self.account.columns.values() for name in names}
        return [
            index
            for index, name in enumerate(self.layout.names)
            if name and name not in used and self.layout.kinds[index] is not ColumnKind.DATE_PART
        ]

    @property
    def duration_candidates(self) -> list[int]:
        """The unused columns that are likeliest to hold the durations."""
        names = self.layout.names
        found = [index for index in self.unused_columns if is_duration(names[index])]
        for preferred in (HANDLE_TIME, "talk|service|billsec", MEAN):  # handling is the talk and the work after it
            found = [index for index in found if has_word(names[index], preferred)] or found
        return found

    def choose_column(self, role: str, named: str | None, candidates: list[int]) -> int | None:
        """The column that the user named for a role, or else the one unused candidate. Raises if there are several."""
        if named is not None:
            return column_index(self.layout.names, named)
        candidates = [index for index in candidates if index in self.unused_columns]
        if len(candidates) > 1:
            raise self.layout.ambiguity_error(role, candidates)
        return candidates[0] if candidates else None

    def use_column(self, role: str, index: int) -> LogColumn:
        """Record in the account that a column has this role, and return it."""
        self.account.columns[role] = self.layout.table.headings([index])
        return self.layout.column(index)

    def read_durations(self) -> bool:
        """Take the lengths from --duration, or else from the obvious column. Returns False if there is neither."""
        stated = self.options.duration
        if stated is not None and stated[:1].isdigit() and not has_column(self.layout.names, stated):
            self.length = np.full(len(self.kept), float(as_seconds(stated, "--duration")))
            self.open = np.zeros_like(self.kept)
            self.length_columns = []
            return True
        index = self.choose_column("duration", stated, self.duration_candidates)
        if index is None:
            return False
        column = self.use_column("duration", index)
        lengths = read_lengths(column, self.options.duration_unit, self.account.warnings, self.options.time_unit)
        self.account.unit = lengths.unit
        self.length = lengths.seconds
        self.open = column.blank.copy()
        self.length_columns = [column]
        return True

    def drop(self, reason: str, rows: Bools) -> None:
        """Drop those of these rows that are still kept, and count them under the reason."""
        if count := int((rows & self.kept).sum()):
            self.account.dropped[reason] = self.account.dropped.get(reason, 0) + count
            self.kept &= ~rows

    def exclude_other_days(self) -> None:
        """Exclude the rows that start outside the selected days."""
        outside = self.kept & ~self.on_selected_days
        self.account.excluded += int(outside.sum())
        self.kept &= ~outside

    def drop_unreadable(self, what: str, rows: Bools, columns: list[LogColumn], undated: Bools | None = None) -> None:
        """Drop these rows with a warning, or raise if they are many.

        Of a date's column and a time's, the message cites the first where the row is `undated`.
        """
        rows = rows & self.kept
        if not rows.any():
            return
        example = columns[0 if undated is None or undated[rows.argmax()] else -1].cite(rows)
        if rows.sum() > max(2, _MAX_UNREADABLE_SHARE * self.kept.sum()) or rows.sum() == self.kept.sum():
            spelling = _EXAMPLE_VALUES.get(what, "2024-01-31 13:45")
            remedy = "" if f"--{what}" in self.options.given else f", or name the right column with --{what}"
            raise ProblemError(
                f"cannot read the {what} of {rows.sum():,} rows, such as {example}; write it like {spelling}{remedy}"
            )
        self.account.warnings.append(f"Rows with an unreadable {what} were dropped, such as {example}.")
        self.drop(f"unreadable {what}", rows)

    def drop_invalid_lengths(self) -> None:
        """Drop the rows whose length is unreadable or negative."""
        unreadable = np.isnan(self.length) & ~self.open
        if self.times.ends and not self.has_duration_column:
            self.drop_unreadable("end", unreadable, self.length_columns, np.isnan(self.times.ends.day))
        else:
            self.drop_unreadable("duration", unreadable, self.length_columns)
        self.drop_backwards("ends before it starts", self.length < 0, self.length_columns)

    def drop_backwards(self, reason: str, rows: Bools, columns: list[LogColumn]) -> None:
        """Drop, with a warning, rows in which a time of these columns comes before the start."""
        rows = rows & self.kept
        if rows.any():
            self.account.warnings.append(
                f"Rows with a time before their start were dropped as errors ({rows.sum():,}), such as "
                f"{columns[-1].cite(rows)}."
            )
        self.drop(reason, rows)

    def require_some(self, finished: Bools) -> None:
        """Raise, with what became of the rows, unless some kept row is a finished stay."""
        if not (self.kept & finished).any():
            counts = {"not selected": self.account.excluded, "open or of no length": self.kept.sum()}
            listing = "; ".join(f"{reason}: {n:,}" for reason, n in (counts | self.account.dropped).items() if n)
            raise ProblemError(f"no finished stay is left to fit ({listing})")

    def finish(self, stays: Stays) -> StayLog:
        """Close the account, with a warning if many rows were dropped, and return the log of these stays."""
        self.account.used = int(self.kept.sum())
        lost = sum(count for reason, count in self.account.dropped.items() if reason != MERGED)
        if lost > _NOTABLE_DROPPED_SHARE * (lost + self.account.used):
            self.account.warnings.append(
                f"Rows were dropped ({lost:,}). If they were real arrivals, the rates are too low."
            )
        return StayLog(stays=stays, served=stays, all_stays=stays, weekdays=self.weekdays, dated=self.times.dated)


def read_rows(table: LogTable, options: ReadOptions, reserved: ReservedColumns) -> LogRows:
    """Select the rows, and read their starts and any ends. Rows without a start are dropped."""
    account = RowAccount()
    if table.overlong:
        account.dropped["more cells than the header"] = table.overlong
    if not len(table):
        cause = "; all have more cells than the header" if table.overlong else ""
        raise ProblemError(f"there are no rows below the header{cause}")
    selected, selected_weekdays = select(table, options.where, options.date_order)
    account.excluded = int((~selected).sum())
    layout, start, end = _find_columns(table if selected.all() else table[selected], options, reserved, account)
    start_columns = [layout.time_column(index) for index in start]
    end_columns = [layout.time_column(index) for index in end if index not in start]
    times = read_timeline(start_columns, end_columns, options, account.warnings)
    size = len(layout.table)
    rows = LogRows(
        layout=layout,
        options=options,
        account=account,
        weekdays=selected_weekdays,
        start_columns=start_columns,
        length_columns=end_columns,
        times=times,
        length=times.length,
        open=times.ends.blank if times.ends else np.zeros(size, dtype=bool),
        kept=np.ones(size, dtype=bool),
        merged=np.zeros(size, dtype=bool),
    )
    rows.drop("no start", times.starts.blank)
    rows.drop_unreadable("start", np.isnan(times.local), start_columns, np.isnan(times.starts.day))
    return rows


def _find_columns(
    table: LogTable, options: ReadOptions, reserved: ReservedColumns, account: RowAccount
) -> tuple[ColumnLayout, list[int], list[int]]:
    """The layout, and the columns of the start and of the end, which are recorded in the account."""
    table, start = with_named_parts(with_dates_joined(table), options.start)
    table, end = with_named_parts(table, options.end)
    layout = ColumnLayout(table, options.relative)
    taken = reserved(layout, options)
    start = start or layout.find_times("start", account.warnings, end + taken)
    if not start:
        raise layout.not_found_error("when each stay starts", "name its column with --start COLUMN")
    if end and set(end) <= set(start):
        raise ProblemError("--start and --end name the same column")
    if not end and options.duration is None:
        end = layout.find_times("end", account.warnings, start + taken)
    account.columns["start"] = table.headings(start)
    if end:
        account.columns["end"] = table.headings(end)
    return layout, start, end
