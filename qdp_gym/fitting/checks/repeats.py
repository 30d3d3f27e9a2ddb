"""Signs that several rows of a log are one stay, where the user has not merged them."""

import numpy as np
import pandas as pd
from scipy.special import gammainc

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.diagnostics import Diagnostic, Remedy, column_remedy
from qdp_gym.fitting.reading.cases import pair_codes, repeated_identifiers
from qdp_gym.fitting.reading.columns import ColumnKind
from qdp_gym.fitting.reading.headings import (
    NOT_SERVICE,
    PRICE,
    SERVER,
    has_word,
    is_duration,
    is_identifier,
    names_case,
)
from qdp_gym.fitting.reading.identifiers import UNKNOWN, case_codes
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.units import has_time_of_day

_NOTABLE_SHARE = 0.005  # of the rows
_LENGTHS_SAMPLED = 100_000
_ROWS_SAMPLED = 20_000
_SIGNIFICANCE = 1e-3  # of the Poisson test for rows with equal times
_MAX_GAP = 60  # seconds between two legs of a stay
# A column whose heading says nothing needs stronger evidence to count as an identifier:
_MAX_UNLABELLED_GAP = 2  # seconds between two legs
_MIN_UNLABELLED_CASES = 5  # that have several rows
_MAX_UNLABELLED_LEGS = 6  # in a case, on average
_PERSON = r"name|surname|(guest|customer|patient|client|visitor|user|person|member)(id|no|name)?"


def check_repeats(rows: LogRows) -> list[Diagnostic]:
    """Look for a column that names the stay, and only without one for rows that have equal times."""
    if "case" in rows.account.columns:
        return []
    for index in repeated_identifiers(rows, _NOTABLE_SHARE) + _unlabelled_identifiers(rows):
        if found := _check_legs(rows, index):
            return found
    if rows.options.merge or not rows.length_columns:
        return []
    repeats = _duplicate_rows(rows)
    if not repeats.any():
        return []
    finding = (
        f"{repeats.sum():,} rows share a start and an end with another, such as {rows.start_columns[-1].cite(repeats)}."
    )
    return [_diagnostic(finding, float(repeats.mean()), Remedy("--merge", read_options={"merge": True}))]


def _diagnostic(finding: str, share: float, remedy: Remedy) -> Diagnostic:
    finding += " Each counts as an arrival, which is right if they are separate visits."
    intro = "If they are one stay, merge them with"
    return Diagnostic("repeats", finding, share, [remedy], intro, distorts_arrivals=True)


def _check_legs(rows: LogRows, index: int) -> list[Diagnostic]:
    """Whether most rows that share a value of this column overlap or follow on."""
    column = rows.layout.table.column(index)
    start, length = rows.times.absolute, rows.length
    later, earlier = _successive_rows(case_codes(column, start, length, []), start, rows.kept)
    gaps = start[later] - start[earlier] - np.nan_to_num(length[earlier])
    # One customer may well come twice, but hardly the moment that they leave.
    max_gap = max(_MAX_GAP, np.nanmedian(length[rows.kept])) if names_case(column.name) else _MAX_GAP
    if (gaps <= max_gap).sum() <= max(len(gaps) / 2, _NOTABLE_SHARE * rows.kept.sum()):
        return []
    same = ((start[later] == start[earlier]) & (length[later] == length[earlier])).mean() > 0.5
    finding = (
        f"{len(later):,} rows repeat the {column.name!r} of another and "
        f"{'share its start and end' if same else 'follow on from it'}, such as "
        f"{column.cite(np.isin(np.arange(len(start)), later))}."
    )
    return [_diagnostic(finding, len(later) / len(start), column_remedy("case", column.name))]


def _unlabelled_identifiers(rows: LogRows) -> list[int]:
    """Columns of any heading whose values each mark a few rows that touch in time, far more often than by chance."""
    kept = np.flatnonzero(rows.kept)
    if len(kept) > _ROWS_SAMPLED:
        kept = kept[np.argpartition(rows.times.absolute[kept], _ROWS_SAMPLED)[:_ROWS_SAMPLED]]
    start, length = rows.times.absolute[kept], np.nan_to_num(rows.length[kept])

    def share_touching(codes: Ints) -> float:
        later, earlier = _successive_rows(codes, start, np.ones(len(kept), dtype=bool))
        return float(np.mean(start[later] - start[earlier] - length[earlier] <= _MAX_UNLABELLED_GAP))

    found = []
    for index in rows.unused_columns:
        name = rows.layout.names[index]
        if is_identifier(name) or is_duration(name) or has_word(name, f"{SERVER}|{PRICE}|{NOT_SERVICE}|nights?|days"):
            continue
        if rows.layout.kinds[index] is not ColumnKind.OTHER:
            continue
        codes = case_codes(rows.layout.table.column(index)[kept], start, length, [])
        sizes = np.bincount(codes[codes != UNKNOWN])
        if (sizes > 1).sum() < _MIN_UNLABELLED_CASES or sizes[sizes > 0].mean() > _MAX_UNLABELLED_LEGS:
            continue
        if share_touching(codes) > max(0.8, 2 * share_touching(np.random.default_rng(0).permutation(codes))):
            found.append(index)
    return found


def _successive_rows(cases: Ints, start: Floats, kept: Bools) -> tuple[Ints, Ints]:
    """The rows that follow another of their case, and those that they follow."""
    kept = kept & (cases != UNKNOWN)
    order = np.flatnonzero(kept)[np.lexsort((start[kept], cases[kept]))]
    follows = np.diff(cases[order]) == 0
    return order[1:][follows], order[:-1][follows]


def _duplicate_rows(rows: LogRows) -> Bools:
    """Rows with the times of an earlier one, unless another column shows that most are different customers.

    Parties share whole dates as a matter of course, so in a log of dates any column that differs shows it.
    """
    start = rows.times.absolute
    finished = rows.kept & ~rows.open
    repeats = _ties_beyond_chance(start, rows.length, finished)
    if not repeats.any():
        return repeats
    times = pair_codes(start, rows.length)[finished]
    for index in rows.unused_columns:
        name = rows.layout.names[index]
        names_customer = has_word(name, _PERSON) and not has_word(name, f"{SERVER}|queue")
        if names_customer or not has_time_of_day(start[finished]):
            alike = pd.Series(pair_codes(times, rows.layout.table.column(index).codes[finished])).duplicated()
            if 2 * alike.sum() < repeats.sum():
                return np.zeros_like(repeats)
    return repeats


def _ties_beyond_chance(start: Floats, length: Floats, rows: Bools) -> Bools:
    """Rows with the times of an earlier one, if stays that start together end together more often than others do."""
    order = np.flatnonzero(rows)[np.argsort(start[rows], kind="stable")]
    follows = np.diff(start[order]) == 0
    tied = order[np.append(follows, False) | np.append(False, follows)]
    repeats = np.zeros(len(rows), dtype=bool)
    if not len(tied):
        return repeats
    times = pair_codes(start[tied], length[tied])
    lengths = length[rows][:: 1 + len(order) // _LENGTHS_SAMPLED]
    chance_of_equal_length = _equal_pairs(lengths) / (len(lengths) * (len(lengths) - 1) / 2)
    expected = _equal_pairs(start[tied]) * chance_of_equal_length
    seen = _equal_pairs(times)
    if seen > 1.25 * expected + _NOTABLE_SHARE * len(order) and gammainc(seen, expected) < _SIGNIFICANCE:
        repeats[tied] = pd.Series(times).duplicated()
    return repeats


def _equal_pairs(values: Floats | Ints) -> float:
    counts = np.bincount(pd.factorize(values)[0]).astype(np.float64)
    return float(counts @ (counts - 1) / 2)
