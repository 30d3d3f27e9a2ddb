"""Which values of a column identify a case or a server, and which stand for an unknown one.

The spelling alone does not decide: "NA" may be someone's initials, and "0" every caller who withheld their number.
"""

import re

import numpy as np
import pandas as pd

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.delimited import tidy
from qdp_gym.fitting.reading.table import LogColumn, factorize

UNKNOWN = -1
MAX_OVERLAP_SHARE = 0.1  # of a server's stays, the share that may overlap the next, since times are rounded
_PLACEHOLDER = re.compile(r"0+(\.0)?|-1(\.0)?|9{4,}|unknown|anonymous|withheld|private|restricted|unavailable")
_OUTSIZED_RATIO = 10  # a value with this many times the usual rows and span is no single case
_USUAL_QUANTILE = 0.95


def case_codes(column: LogColumn, start: Floats, length: Floats, warnings: list[str]) -> Ints:
    """A code for each row's case, or `UNKNOWN`. A suspect value is a case if it spans no longer than others do."""
    codes, texts = _factorize_keeping_missing(column)
    times = pd.DataFrame({"first": start, "last": start + np.nan_to_num(length)}).groupby(codes)
    # From here on, arrays are by distinct value.
    spans = (times["last"].max() - times["first"].min()).reindex(range(len(texts))).fillna(0).to_numpy()
    sizes = np.bincount(codes, minlength=len(texts))
    empty = np.array([not text for text in texts])
    looks_missing = (np.bincount(codes, column.blank, len(texts)) > 0) & ~empty
    suspect = looks_missing | np.array([bool(_PLACEHOLDER.fullmatch(text)) for text in texts])
    ordinary = ~suspect & ~empty & (sizes > 0)
    unknown = looks_missing
    if ordinary.any():
        usual_size = np.quantile(sizes[ordinary], _USUAL_QUANTILE, method="lower")
        usual_span = np.quantile(spans[ordinary], _USUAL_QUANTILE, method="lower")
        outsized = (sizes > _OUTSIZED_RATIO * usual_size) & (spans > max(_OUTSIZED_RATIO * usual_span, spans.max() / 2))
        too_long = spans > np.where(looks_missing, 1, 2) * spans[ordinary].max()
        unknown = ~empty & (outsized | (suspect & too_long & (sizes > 1)))
    for code in np.flatnonzero((unknown | looks_missing) & (sizes > 1)):
        if unknown[code]:
            verdict = f"was taken to mean an unknown case, so its {sizes[code]:,} rows were not merged"
        else:
            verdict = (
                f"looks like a missing value, but its {sizes[code]:,} rows lie as close as those of other cases, and "
                "were merged"
            )
        warnings.append(f"The identifier {column.cite(codes == code)} {verdict}.")
    return np.where((unknown | empty)[codes], UNKNOWN, codes)


def server_codes(column: LogColumn, start: Floats, end: Floats, served: Bools, warnings: list[str]) -> Ints:
    """A code for each row's server, or `UNKNOWN`. A value such as NA is a server if it works as the others do."""
    codes, texts = _factorize_keeping_missing(column)
    known = ~column.blank
    if not (known & served).any():
        return np.where(known, codes, UNKNOWN)
    sizes = np.bincount(codes[served], minlength=len(texts))
    usual_size = np.median(sizes[np.unique(codes[known & served])])
    for code in np.unique(codes[column.blank & served]):
        own = served & (codes == code)
        overlaps = np.sort(start[own])[1:] < np.sort(end[own])[:-1]
        if texts[code].isalpha() and sizes[code] > max(usual_size / 2, 1) and overlaps.mean() <= MAX_OVERLAP_SHARE:
            known |= own
            warnings.append(
                f"{column.cite(own)} looks like a missing value, but serves as the others do, so it counts as a "
                "server. If it is none, empty those cells."
            )
    return np.where(known, codes, UNKNOWN)


def _factorize_keeping_missing(column: LogColumn) -> tuple[Ints, list[str]]:
    """The column's codes and texts, but with a separate code for each spelling of a missing value."""
    codes = column.codes.copy()
    written_codes, written = factorize(column.written.filter(column.blank))
    spelling_codes, spellings = pd.factorize(np.array([tidy(text).lower() for text in written], dtype=object))
    codes[column.blank] = len(column.texts) + spelling_codes[written_codes]
    return codes, [*column.texts, *spellings]
