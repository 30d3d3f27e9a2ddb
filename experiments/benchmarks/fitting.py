"""A fit of a large log, beside merely reading it."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, in_turns, within

_ROWS = 1_000_000
_DAYS = 365
_MAX_RATIO = 10  # of the fit's time to that of reading


def measure() -> list[Result]:
    """Time both on one synthetic log."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        _log().to_csv(path, index=False)
        ours, peer = in_turns(partial(qdp.fit, path), partial(pd.read_csv, path, parse_dates=["start", "end"]))
    return [
        within(f"`fit`, {_ROWS:,} rows with ISO times", "`pandas.read_csv` with `parse_dates`", ours, peer, _MAX_RATIO)
    ]


def _log() -> pd.DataFrame:
    """Times to the second, so that nearly every cell differs."""
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.integers(0, _DAYS * 86_400, _ROWS)), "s")
    return pd.DataFrame({"start": start, "end": start + pd.to_timedelta(np.ceil(rng.lognormal(7, 0.6, _ROWS)), "s")})
