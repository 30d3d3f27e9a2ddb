"""What the other columns of a log say about its stays: that they are of several kinds, or who served them."""

import shlex

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.delimited import tidy
from qdp_gym.fitting.doubts import Doubt, Remedy
from qdp_gym.fitting.headings import PRICE, SERVER, is_duration, role_of, says
from qdp_gym.fitting.identifiers import server_codes
from qdp_gym.fitting.options import Condition
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import describe_length

_ROWS_TO_JUDGE = 20_000
_MOST_KINDS, _FEWEST_OF_A_KIND = 30, 5
_SHARP_RATIO, _SHARP_SHARE, _BEYOND_CHANCE = 3, 0.2, 15  # of mean lengths; of the variance explained; Fisher's F
_FOLLOWS_FROM_LENGTH = f"{PRICE}|nights|days"
_MOST_OVERLAPS = 0.1


def mixture_doubts(rows: Rows) -> list[Doubt]:
    """Name the column that splits the durations most sharply, if any does."""
    table, finished = rows.layout.table, np.flatnonzero(rows.kept & (rows.length > 0))
    if len(finished) > _ROWS_TO_JUDGE:
        finished = np.random.default_rng(0).choice(finished, _ROWS_TO_JUDGE, replace=False)
    lengths, splits = rows.length[finished], []
    for number in _other_columns(rows):
        if is_duration(name := table.names[number]) or says(name, _FOLLOWS_FROM_LENGTH):
            continue
        codes, firsts = (cells := table.cells[number][finished]).distinct()
        values = [tidy(text) for text in cells[firsts[: _MOST_KINDS + 1]].texts()]
        if not 1 < len(values) <= min(_MOST_KINDS, len(lengths) / _FEWEST_OF_A_KIND):
            continue
        sizes, share = np.bincount(codes), max(_explained(np.log(lengths), codes), _explained(lengths, codes))
        common = np.flatnonzero(sizes >= max(_FEWEST_OF_A_KIND, 0.01 * len(lengths)))
        means = np.bincount(codes, lengths) / sizes
        short, long = common[np.argsort(means[common])[[0, -1]]]
        beyond_chance = share * (len(lengths) - len(values)) > _BEYOND_CHANCE * (1 - share) * (len(values) - 1)
        if share > _SHARP_SHARE and beyond_chance and means[long] > _SHARP_RATIO * means[short]:
            finding = (
                f"The column {name!r} splits the durations sharply: {describe_length(means[short])} for {values[short]!r:.60}, "  # noqa: E501
                f"and {describe_length(means[long])} for {values[long]!r:.60}. They were pooled; if they have servers of their "  # noqa: E501
                "own, fit each by itself."
            )
            remedies = _choosing(rows, name, values[sizes.argmax()])
            splits.append((len(values), Doubt(f"kinds of {name}", finding, share, remedies, "For the commonest, use")))
    best = max((doubt.excess for _, doubt in splits), default=0)
    return [doubt for _, doubt in sorted(splits, key=lambda split: split[0]) if doubt.excess > 0.8 * best][:1]


def _choosing(rows: Rows, name: str, value: str) -> list[Remedy]:
    """None if the user has chosen values of this column, since one more would add to those."""
    if any(condition.column.lower() == name.lower() for condition in rows.reading.where):
        return []
    where = [*rows.reading.where, Condition(name, "=", [value])]
    return [Remedy(f"--where {shlex.quote(f'{name}={value}')}", reading={"where": where})]


def server_column(rows: Rows) -> tuple[str, Ints] | None:
    """The name of a column whose values each serve one stay at a time, and its value for each stay, if there is one."""
    table, kept = rows.layout.table, rows.kept
    start, end = rows.times.absolute[kept], (rows.times.absolute + np.nan_to_num(rows.length))[kept]
    for number in _other_columns(rows):
        name = table.names[number]
        if says(name, rf"({SERVER}|station|port|plug|point|unit)(id|no)?") and role_of(name) is None:
            column = table[kept].column(number)
            warnings: list[str] = []
            codes = server_codes(column, start, end, np.ones(len(start), dtype=bool), warnings)
            order = np.lexsort((start, codes))[(codes < 0).sum() :]
            overlaps = (np.diff(codes[order]) == 0) & (start[order][1:] < end[order][:-1])
            counts = np.bincount(codes[order])
            few = np.bincount(codes[order][1:], overlaps, len(counts)) <= _MOST_OVERLAPS * counts + 1
            if 2 * len(order) > len(codes) and few.all() and np.count_nonzero(counts) <= len(order) / _FEWEST_OF_A_KIND:
                rows.account.warnings += warnings
                return column.name, codes
    return None


def _other_columns(rows: Rows) -> list[int]:
    return [at for at in rows.spare if rows.layout.kinds[at] not in ("moment", "time")]


def _explained(values: Floats, codes: Ints) -> float:
    """The share of the variance that lies between the groups."""
    means = np.bincount(codes, values) / np.bincount(codes)
    return float(means[codes].var() / values.var()) if np.ptp(values) else 0.0
