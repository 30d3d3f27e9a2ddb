"""Which values of a column identify a case or a server, and which stand for an unknown one.

The spelling does not settle it: "NA" may be someone's initials, and "0" every caller who withheld their number.
"""

import re

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.delimited import tidy
from qdp_gym.fitting.table import Column

UNKNOWN = -1
_PLACEHOLDER = re.compile(r"0+(\.0)?|-1(\.0)?|9{4,}|unknown|anonymous|withheld|private|restricted|unavailable")
_FAR_MORE = 10  # times the rows, and the time, of nearly every other case
_MOST_OVERLAPS = 0.1


def case_codes(column: Column, start: Floats, length: Floats, warnings: list[str]) -> Ints:
    """A number for each row's case, or `UNKNOWN`. A doubtful value is a case if it spans no longer than others do."""
    codes, texts = _spelt(column)
    times = pd.DataFrame({"first": start, "last": start + np.nan_to_num(length)}).groupby(codes)
    spans = (times["last"].max() - times["first"].min()).reindex(range(len(texts))).fillna(0).to_numpy()
    sizes = np.bincount(codes, minlength=len(texts))
    empty = np.array([not text for text in texts])
    like_missing = (np.bincount(codes, column.blank, len(texts)) > 0) & ~empty
    doubtful = like_missing | np.array([bool(_PLACEHOLDER.fullmatch(text)) for text in texts])
    ordinary = ~doubtful & ~empty & (sizes > 0)
    unknown = like_missing.copy()
    if ordinary.any():
        usual_size, usual_span = (np.quantile(values[ordinary], 0.95, method="lower") for values in (sizes, spans))
        commonest = (sizes > _FAR_MORE * usual_size) & (spans > max(_FAR_MORE * usual_span, spans.max() / 2))
        too_long = spans > np.where(like_missing, 1, 2) * spans[ordinary].max()
        unknown = ~empty & (commonest | (doubtful & too_long & (sizes > 1)))
    for code in np.flatnonzero((unknown | like_missing) & (sizes > 1)):
        verdict = (
            "was taken to mean an unknown case, so its {:,} rows were not merged"
            if unknown[code]
            else "looks like a missing value, but its {:,} rows lie as close as those of other cases, and were merged"
        )
        warnings.append(f"The identifier {column.cite(codes == code)} {verdict.format(sizes[code])}.")
    return np.where((unknown | empty)[codes], UNKNOWN, codes)


def server_codes(column: Column, start: Floats, end: Floats, served: Bools, warnings: list[str]) -> Ints:
    """A number for each row's server, or `UNKNOWN`. A value such as NA is a server if it works as the others do."""
    codes, texts = _spelt(column)
    sizes, known = np.bincount(codes[served], minlength=len(texts)), ~column.blank
    if not (known & served).any():
        return np.where(known, codes, UNKNOWN)
    usual = np.median(sizes[np.unique(codes[known & served])])
    for code in np.unique(codes[column.blank & served]):
        own = served & (codes == code)
        overlaps = np.sort(start[own])[1:] < np.sort(end[own])[:-1]
        if texts[code].isalpha() and sizes[code] > max(usual / 2, 1) and overlaps.mean() <= _MOST_OVERLAPS:
            known |= own
            warnings.append(
                f"{column.cite(own)} looks like a missing value, but serves as the others do, so it counts as a "
                "server. If it is none, empty those cells."
            )
    return np.where(known, codes, UNKNOWN)


def _spelt(column: Column) -> tuple[Ints, list[str]]:
    """The column's codes and texts, but with the ways to write "no value" kept apart."""
    codes, texts = column.codes.copy(), list(column.texts)
    if column.blank.any():
        cells = column.written[column.blank]
        which, firsts = cells.distinct()
        same, spellings = pd.factorize(np.array([tidy(text).lower() for text in cells[firsts].texts()], dtype=object))
        codes[column.blank] = len(texts) + same[which]
        texts += list(spellings)
    return codes, texts
