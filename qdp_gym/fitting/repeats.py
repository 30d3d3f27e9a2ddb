"""Signs that several rows of a log are one stay, where the user has not merged them."""

import numpy as np
import pandas as pd
from scipy.special import gammainc

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.cases import pair_codes, repeated_identifiers
from qdp_gym.fitting.doubts import Doubt, Remedy, naming_column
from qdp_gym.fitting.headings import NO_STAY, PRICE, SERVER, is_duration, is_identifier, names_case, says
from qdp_gym.fitting.identifiers import UNKNOWN, case_codes
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import timed

_NOTABLE_SHARE = 0.005
_LENGTHS_TO_JUDGE, _ROWS_TO_JUDGE = 100_000, 20_000
_CHANCE = 1e-3
_A_MOMENT, _AT_ONCE = 60, 2  # seconds between two legs
_FEWEST_CASES, _MOST_LEGS = 5, 6  # under a heading that says nothing
_PERSON = r"name|surname|(guest|customer|patient|client|visitor|user|person|member)(id|no|name)?"
_LEAD = "If they are one stay, merge them with"


def repeat_doubts(rows: Rows) -> list[Doubt]:
    """A column that names the stay explains rows with equal times too, so those are judged only without one."""
    if "case" in rows.account.columns:
        return []
    for number in repeated_identifiers(rows, _NOTABLE_SHARE) + _unlabelled_identifiers(rows):
        if doubt := _legs(rows, number):
            return [doubt]
    if rows.reading.merge or not rows.closing:
        return []
    if not (repeats := _same_times(rows)).any():
        return []
    finding = (
        f"{repeats.sum():,} rows share a start and an end with another, such as {rows.start[-1].cite(repeats)}. Each "
        "counts as an arrival."
    )
    remedy = Remedy("--merge", reading={"merge": True})
    return [Doubt("repeats", finding, float(repeats.mean()), [remedy], _LEAD, distorts=True)]


def _legs(rows: Rows, number: int) -> Doubt | None:
    """If most rows that share a value of this column overlap or follow on."""
    column, start, length = rows.layout.table.column(number), rows.times.absolute, rows.length
    later, earlier = _successive(case_codes(column, start, length, []), start, rows.kept)
    gaps = start[later] - start[earlier] - np.nan_to_num(length[earlier])
    # One customer may well come twice, but hardly the moment that they leave.
    near = max(_A_MOMENT, np.nanmedian(length[rows.kept])) if names_case(column.name) else _A_MOMENT
    if (gaps <= near).sum() <= max(len(gaps) / 2, _NOTABLE_SHARE * rows.kept.sum()):
        return None
    same = ((start[later] == start[earlier]) & (length[later] == length[earlier])).mean() > 0.5
    finding = (
        f"{len(later):,} rows repeat the {column.name!r} of another and "
        f"{'share its start and end' if same else 'follow on from it'}, such as "
        f"{column.cite(np.isin(np.arange(len(start)), later))}. Each counts as an arrival."
    )
    remedies = [naming_column("case", column.name)]
    return Doubt("repeats", finding, len(later) / len(start), remedies, _LEAD, distorts=True)


def _unlabelled_identifiers(rows: Rows) -> list[int]:
    """Columns of any heading whose values each mark a few rows that touch in time, far more often than by chance."""
    kept, found = np.flatnonzero(rows.kept), []
    if len(kept) > _ROWS_TO_JUDGE:
        kept = kept[np.argpartition(rows.times.absolute[kept], _ROWS_TO_JUDGE)[:_ROWS_TO_JUDGE]]
    start, length = rows.times.absolute[kept], np.nan_to_num(rows.length[kept])

    def touching(codes: Ints) -> float:
        later, earlier = _successive(codes, start, np.ones(len(kept), dtype=bool))
        return float(np.mean(start[later] - start[earlier] - length[earlier] <= _AT_ONCE))

    for number in rows.spare:
        name = rows.layout.names[number]
        other_role = is_identifier(name) or is_duration(name) or says(name, f"{SERVER}|{PRICE}|{NO_STAY}|nights?|days")
        if other_role or rows.layout.kinds[number] != "other":
            continue
        codes = case_codes(rows.layout.table.column(number)[kept], start, length, [])
        sizes = np.bincount(codes[codes != UNKNOWN])
        if (sizes > 1).sum() < _FEWEST_CASES or sizes[sizes > 0].mean() > _MOST_LEGS:
            continue
        if touching(codes) > max(0.8, 2 * touching(np.random.default_rng(0).permutation(codes))):
            found.append(number)
    return found


def _successive(cases: Ints, start: Floats, kept: Bools) -> tuple[Ints, Ints]:
    """The rows that follow another of their case, and those that they follow."""
    kept = kept & (cases != UNKNOWN)
    order = np.flatnonzero(kept)[np.lexsort((start[kept], cases[kept]))]
    follows = np.diff(cases[order]) == 0
    return order[1:][follows], order[:-1][follows]


def _same_times(rows: Rows) -> Bools:
    """Rows with the times of an earlier one, unless another column shows that most are different customers.

    Parties share whole dates as a matter of course, so there any column that differs shows it.
    """
    start, finished = rows.times.absolute, rows.kept & ~rows.open
    if not (repeats := _beyond_chance(start, rows.length, finished)).any():
        return repeats
    times, names = pair_codes(start, rows.length)[finished], rows.layout.names
    for number in rows.spare:
        if not timed(start[finished]) or (says(names[number], _PERSON) and not says(names[number], f"{SERVER}|queue")):
            alike = pd.Series(pair_codes(times, rows.layout.table.column(number).codes[finished])).duplicated()
            if 2 * alike.sum() < repeats.sum():
                return np.zeros_like(repeats)
    return repeats


def _beyond_chance(start: Floats, length: Floats, rows: Bools) -> Bools:
    """Rows with the times of an earlier one, if stays that start together end together more often than others do."""

    def pairs(codes: Ints) -> float:
        counts = np.bincount(codes).astype(np.float64)
        return float(counts @ (counts - 1) / 2)

    tied = np.flatnonzero(rows)[np.argsort(start[rows], kind="stable")]
    follows = np.diff(start[tied]) == 0
    tied, repeats = tied[np.append(follows, False) | np.append(False, follows)], np.zeros(len(rows), dtype=bool)
    if not len(tied):
        return repeats
    both, size = pair_codes(start[tied], length[tied]), int(rows.sum())
    some = length[rows][:: 1 + size // _LENGTHS_TO_JUDGE]
    alike = pairs(pd.factorize(some)[0]) / (len(some) * (len(some) - 1) / 2)
    expected = pairs(pd.factorize(start[tied])[0]) * alike
    repeats[tied] = pd.Series(both).duplicated()
    beyond = pairs(both) > 1.25 * expected + _NOTABLE_SHARE * size and gammainc(pairs(both), expected) < _CHANCE
    return repeats & beyond
