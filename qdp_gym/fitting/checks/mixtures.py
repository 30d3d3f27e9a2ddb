"""Whether the stays are of several kinds, by a one-way analysis of variance of their lengths on each unused column."""

import shlex

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.delimited import tidy
from qdp_gym.fitting.conditions import RowCondition
from qdp_gym.fitting.diagnostics import Diagnostic, Remedy
from qdp_gym.fitting.reading.headings import PRICE, has_word, is_duration
from qdp_gym.fitting.reading.rows import LogRows
from qdp_gym.fitting.reading.table import factorize
from qdp_gym.fitting.units import describe_length

_ROWS_SAMPLED = 20_000
_MAX_KINDS = 30
_MIN_STAYS_PER_KIND = 5
_MIN_MEAN_RATIO = 3  # of the longest kind's mean length to the shortest's
_MIN_EXPLAINED_SHARE = 0.2  # of the variance
_MIN_F_STATISTIC = 15
_FOLLOWS_FROM_LENGTH = f"{PRICE}|nights|days"


def check_mixtures(rows: LogRows, as_classes: bool = False) -> list[Diagnostic]:
    """Name a column that splits the durations sharply. Of those that do about equally, it has the fewest values.

    With `as_classes`, the advice is to fit a class for each of its values.
    """
    finished = np.flatnonzero(rows.kept & (rows.length > 0))
    if len(finished) > _ROWS_SAMPLED:
        finished = np.random.default_rng(0).choice(finished, _ROWS_SAMPLED, replace=False)
    splits = []
    for index in rows.unused_columns:
        name = rows.layout.names[index]
        if rows.layout.has_times(index) or is_duration(name) or has_word(name, _FOLLOWS_FROM_LENGTH):
            continue
        codes, values = factorize(rows.layout.table.cells[index].take(finished))
        if 1 < len(values) <= min(_MAX_KINDS, len(finished) / _MIN_STAYS_PER_KIND):
            found = _check_split(rows, name, list(map(tidy, values)), codes, rows.length[finished], as_classes)
            splits += [(len(values), diagnostic) for diagnostic in found]
    best = max((diagnostic.discrepancy for _, diagnostic in splits), default=0)
    splits.sort(key=lambda split: split[0])
    return [diagnostic for _, diagnostic in splits if diagnostic.discrepancy > 0.8 * best][:1]


def _check_split(
    rows: LogRows, name: str, values: list[str], codes: Ints, lengths: Floats, as_classes: bool
) -> list[Diagnostic]:
    sizes = np.bincount(codes)
    means = np.bincount(codes, lengths) / sizes
    common = np.flatnonzero(sizes >= max(_MIN_STAYS_PER_KIND, 0.01 * len(lengths)))
    short, long = common[np.argsort(means[common])[[0, -1]]]
    share = max(_explained_share(np.log(lengths), codes), _explained_share(lengths, codes))
    significant = share * (len(lengths) - len(values)) > _MIN_F_STATISTIC * (1 - share) * (len(values) - 1)
    if not (significant and share > _MIN_EXPLAINED_SHARE and means[long] > _MIN_MEAN_RATIO * means[short]):
        return []
    finding = (
        f"The column {name!r} splits the durations sharply: {describe_length(means[short])} for {values[short]!r:.60}, "
        f"and {describe_length(means[long])} for {values[long]!r:.60}. They were pooled; if they have servers of their "
        "own, fit each by itself."
    )
    if as_classes:
        remedy = Remedy(f"--class {shlex.quote(name)}", read_options={"customer_class": name})
        return [Diagnostic(f"kinds of {name}", finding, share, [remedy], "If they share servers, use")]
    remedies = _where_remedy(rows.options.where, name, values[sizes.argmax()])
    return [Diagnostic(f"kinds of {name}", finding, share, remedies, "For the commonest, use")]


def _where_remedy(where: list[RowCondition], name: str, value: str) -> list[Remedy]:
    """None if the user has chosen values of this column, since one more would add to those."""
    if any(condition.column.lower() == name.lower() for condition in where):
        return []
    conditions = [*where, RowCondition(name, "=", [value])]
    return [Remedy(f"--where {shlex.quote(f'{name}={value}')}", read_options={"where": conditions})]


def _explained_share(values: Floats, codes: Ints) -> float:
    """The share of the variance that lies between the groups."""
    means = np.bincount(codes, values) / np.bincount(codes)
    return float(means[codes].var() / values.var()) if np.ptp(values) else 0.0
