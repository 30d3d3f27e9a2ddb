"""From the rows of a log to stays. Every row is used, excluded by the user's choice, or dropped with a reason."""

from array import array
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, islice
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.delimited import Row, number_readings, tidy
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.columns import column_number, find_roles, header_score
from qdp_gym.fitting.lengths import read_lengths
from qdp_gym.fitting.moments import Moments, local_and_absolute, read_moments, require_one_clock
from qdp_gym.fitting.options import Reading
from qdp_gym.fitting.sheets import Column, open_sheet
from qdp_gym.fitting.stays import DAY, Stays, spoken

_SAMPLE = 500
_MOST_UNREADABLE = 0.2
_DROPS_WORTH_A_WARNING = 0.02
_IMPLAUSIBLE = 100  # times the 99th percentile


@dataclass
class Account:
    columns: dict[str, list[str]] = field(default_factory=dict)
    excluded: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_log(log: PathLike | pd.DataFrame, reading: Reading) -> tuple[Stays, Account]:
    account = Account()
    start, end, duration = _read_columns(log, reading, account)
    starts, ends = read_moments(start, end, reading.date_order)
    if reading.timezone is None:
        require_one_clock([(starts, start[-1])] + ([(ends, end[-1])] if ends else []))
        if (starts.offset == 0).any() and not np.nan_to_num(starts.offset).any():
            account.warnings.append("The log is in UTC, and so are times of day; for local time give --timezone.")
    local, absolute, length = _timeline(starts, ends, reading.timezone)
    if duration:
        length = read_lengths(duration[0], reading.duration_unit, account.warnings)
    sieve = _Sieve(account, np.ones(len(local), dtype=bool))
    sieve.drop("no start", starts.blank)
    sieve.drop_unreadable("start", np.isnan(local), start, np.isnan(starts.day))
    outside = sieve.kept & ((local < reading.window[0]) | (local >= reading.window[1]))
    account.excluded += int(outside.sum())
    sieve.kept &= ~outside
    is_open = ends.blank if ends else duration[0].blank
    undated = np.isnan(ends.day) if ends else is_open
    sieve.drop_unreadable("end" if ends else "duration", np.isnan(length) & ~is_open, end or duration, undated)
    sieve.drop("ends before it starts", length < 0)
    if (local[sieve.kept] % DAY).any() and (length[sieve.kept & ~is_open] % DAY).any():
        sieve.drop("lasts no time", length == 0)  # whereas a stay counted in whole days may be over within one
    sieve.require_some(~is_open)
    longest = reading.max_duration or _IMPLAUSIBLE * np.quantile(length[sieve.kept & ~is_open], 0.99, method="lower")
    if (too_long := sieve.kept & (length > max(longest, 0 if reading.max_duration else DAY))).any():
        sieve.drop("too long", too_long)
        if not reading.max_duration:
            example = (end or duration)[0].cite(too_long)
            account.warnings.append(f"Stays of over {spoken(longest)} were dropped as mistakes, such as {example}.")
    sieve.require_some(~is_open)
    # An end that follows from a duration may have been planned, so it does not show how far the log reaches.
    events = absolute + (np.where(length > 0, length, 0) if ends else 0)
    age = events[(sieve.kept | outside) & ~too_long].max() - absolute
    sieve.drop("no end", _ends_lost(age, length, is_open, sieve.kept))
    lost = sum(account.dropped.values())
    if lost > _DROPS_WORTH_A_WARNING * (lost + sieve.kept.sum()):
        account.warnings.append(f"{lost:,} rows were dropped. If they were real arrivals, the rates are too low.")
    return Stays(local, np.where(is_open, age, length), is_open)[sieve.kept], account


@dataclass
class _Sieve:
    account: Account
    kept: Bools

    def drop(self, reason: str, rows: Bools) -> None:
        if count := int((rows & self.kept).sum()):
            self.account.dropped[reason] = count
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
        self.account.warnings.append(f"Dropped {rows.sum():,} with an unreadable {what}, such as {example}.")
        self.drop(f"unreadable {what}", rows)

    def require_some(self, finished: Bools) -> None:
        if not (self.kept & finished).any():
            fates = {"outside --where, --from and --to": self.account.excluded, "open": int(self.kept.sum())}
            listing = "; ".join(f"{fate}: {n:,}" for fate, n in (fates | self.account.dropped).items() if n)
            raise ProblemError(f"no finished stay is left to fit ({listing})")


def _read_columns(log: PathLike | pd.DataFrame, reading: Reading, account: Account) -> list[list[Column]]:
    """The columns of the start, the end and the duration, over the rows that `where` selects."""
    named = [*reading.start, *reading.end, *filter(None, [reading.duration]), *reading.where]
    header, rows = open_sheet(log, partial(header_score, named=named), reading.sheet)
    names = header.cells
    rows = iter(_selected(rows, names, reading.where, account))
    if not (sample := list(islice(rows, _SAMPLE))):
        raise ProblemError("there are no rows below the header" + "".join(f"; all have {r}" for r in account.dropped))
    roles = vars(find_roles(names, sample, reading.start, reading.end, reading.duration))
    cells: dict[int, list[str]] = {number: [] for numbers in roles.values() for number in numbers}
    lines = array("q")
    for line, row in chain(sample, rows):
        lines.append(line)
        for number, column in cells.items():
            column.append(row[number])
    columns = {number: Column.of(names[number], cells.pop(number), np.asarray(lines)) for number in list(cells)}
    account.columns = {role: [names[number] for number in numbers] for role, numbers in roles.items() if numbers}
    return [[columns[number] for number in numbers] for numbers in roles.values()]


def _selected(rows: Iterable[Row], names: list[str], where: Mapping[str, list[str]], account: Account) -> Iterable[Row]:
    tests = [(column_number(names, name), _matcher(values)) for name, values in where.items()]
    seen: list[dict[str, None]] = [{} for _ in tests]
    width, any_selected = len(names), False
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
        if len(row.cells) > width and any(map(str.strip, row.cells[width:])):  # its cells may have shifted
            account.dropped["more cells than the header"] = account.dropped.get("more cells than the header", 0) + 1
        elif all(matches(row.cells[number]) for number, matches in tests):
            any_selected = True
            yield row
        else:
            account.excluded += 1
            for (number, _), values in zip(tests, seen, strict=True):
                if len(values) < 12:
                    values[tidy(row.cells[number])] = None
    if account.excluded and not any_selected:
        held = "; ".join(
            f"{name!r} holds {str(list(values))[1:-1]:.300}" for name, values in zip(where, seen, strict=True)
        )
        raise ProblemError(f"no row matches; {held}", "--where")


def _matcher(values: list[str]) -> Callable[[str], bool]:
    texts = {tidy(value).casefold() for value in values}
    numbers = {number_readings(text).get(".") for text in texts} - {None}
    return cache(lambda cell: (text := tidy(cell).casefold()) in texts or number_readings(text).get(".") in numbers)


def _timeline(starts: Moments, ends: Moments | None, zone: ZoneInfo | None) -> tuple[Floats, Floats, Floats]:
    """Each start by the local clock and in absolute time, and the time from it to the end."""
    local, earliest, latest = local_and_absolute(starts, zone)
    if ends is None:
        return local, earliest, np.full(len(local), np.nan)
    local_end, earliest_end, latest_end = local_and_absolute(ends, zone)
    if not all(np.nan_to_num(times % DAY).any() for times in (local, local_end)):  # dates alone: count whole days
        return local, local // DAY * DAY, (local_end // DAY - local // DAY) * DAY
    # In the hour that repeats, the shortest stay that the times allow.
    options = np.array([end - start for end in (earliest_end, latest_end) for start in (earliest, latest)])
    shortest = np.where(options >= 0, options, np.inf).min(axis=0)
    return local, earliest, np.where(np.isinf(shortest), options[0], shortest).round(3)


def _ends_lost(age: Floats, length: Floats, is_open: Bools, kept: Bools) -> Bools:
    """Rows whose end was more likely never recorded than yet to come.

    None is still open at twice the longest finished stay. Such rows show how often ends are lost; a younger one is
    open if stays last as long as it has more often than that.
    """
    finished = np.sort(length[kept & ~is_open])
    old = kept & (age > 2 * finished[-1] + (DAY if not (finished % DAY).any() else 0))
    share_lost = is_open[old].mean() if old.any() else 0.0
    share_longer = 1 - np.searchsorted(finished, age) / len(finished)
    return np.asarray(is_open & (old | (share_longer < share_lost)))
