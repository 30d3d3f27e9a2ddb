"""Reading a log again, in the way that a fitted problem remembers."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.fit import fit_options
from qdp_gym.fitting.options import as_window
from qdp_gym.fitting.pipeline import ParsedLog, parse_log
from qdp_gym.fitting.reading.files.formats import read_table
from qdp_gym.fitting.remembering import DATE_KEYWORDS, READING_KEYWORDS
from qdp_gym.fitting.stays import StayLog
from qdp_gym.fitting.units import as_date
from qdp_gym.problem.log_source import LogSource, checksum, is_file


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplayedLog:
    """A log, and the days of it that are to be replayed.

    Attributes:
        whole: All its days. The earlier ones give those who are present when the replay begins.
        window: The times between which arrivals are measured.
        cycle: The `cycle` that the fit was given, or None.
        is_own: Whether it is known to be the log that was fitted.
        is_held_out: Whether the window holds the days that the fit left out.
        warnings: Doubts about how another log was read.
    """

    whole: StayLog
    window: tuple[float, float]
    cycle: str | None
    is_own: bool
    is_held_out: bool
    warnings: list[str]

    @property
    def selected(self) -> StayLog:
        """The log of the arrivals within the window."""
        stays = self.whole.stays
        return replace(self.whole, stays=stays[(stays.start >= self.window[0]) & (stays.start < self.window[1])])


def read_again(
    source: LogSource | None, log: PathLike | pd.DataFrame | None, model: str, keywords: Mapping[str, Any]
) -> ReplayedLog:
    """Read a `log`, or else the source's own, for a `model`. The `keywords` of `fit` replace those remembered."""
    for keyword in keywords:
        if keyword not in READING_KEYWORDS:
            raise unknown("keyword", keyword, READING_KEYWORDS)
    name = log if isinstance(log, str | os.PathLike) else None
    if log is None:
        log = _own_log(source)
        name = log and Path(log).name  # an error may end in a report, which should not show the folder
        is_own = True
    else:
        is_own = source is not None and isinstance(log, str | os.PathLike) and _is_unchanged(source, log)
    source = source or LogSource()
    given = {name: value for name, value in keywords.items() if value is not None and value is not False}
    options = {**source.options, **given}
    reading = {name: value for name, value in options.items() if name not in DATE_KEYWORDS}
    with naming(name) if name else nullcontext():
        read_options, model_options = fit_options(reading | {"model": model})
        table = source._table if log is None else read_table(log, read_options)
        parsed = parse_log(table, read_options, model_options)
        warnings = _reading_warnings(parsed)
        window, is_held_out = _window(parsed.log, source, given)
    return ReplayedLog(
        whole=parsed.log,
        window=window,
        cycle=options.get("cycle"),
        is_own=is_own,
        is_held_out=is_held_out,
        warnings=[] if is_own else warnings,
    )


def _own_log(source: LogSource | None) -> str | None:
    """The path of the log that was fitted, or None if its rows are in memory. Raises if it is not at hand."""
    if source is None:
        raise ProblemError("this problem was not fitted from a log, so give one")
    if source._table is not None:
        return None
    if source.path is None:
        raise ProblemError("the fitted log was not a file, so it is no longer at hand")
    name = Path(source.path).name
    if not is_file(source.path):
        raise ProblemError(f"{name} is no longer where it was when it was fitted")
    if not _is_unchanged(source, source.path):
        raise ProblemError(f"{name} has changed since it was fitted; fit it again, or name it as the log to replay")
    return source.path


def _is_unchanged(source: LogSource, path: PathLike) -> bool:
    try:
        return is_file(path) and checksum(path) == source.sha256
    except OSError:
        return False


def _reading_warnings(parsed: ParsedLog) -> list[str]:
    """What the reading found. Raises where a fit would stop."""
    diagnostics = parsed.account.reading_diagnostics
    findings = [each.without_refitting for each in diagnostics]
    if any(each.fatal for each in diagnostics):
        raise ProblemError(" ".join(findings))
    return findings + parsed.account.warnings


def _window(log: StayLog, source: LogSource, given: Mapping[str, Any]) -> tuple[tuple[float, float], bool]:
    """The times to replay, and whether they were held out. The remembered dates apply if the log has any of them."""
    starts = log.stays.sorted_starts

    def has_arrivals(window: tuple[float, float]) -> bool:
        return bool(np.diff(np.searchsorted(starts, window))[0] > 0)

    if given.keys() & DATE_KEYWORDS:
        window = as_window(*map(given.get, DATE_KEYWORDS))
        if not has_arrivals(window):
            span = f"{as_date(starts[0])} to {as_date(starts[-1])}"
            raise ProblemError(f"nobody arrives on the days of --from and --to; the log runs from {span}")
        return window, False
    window = as_window(source.held_out_from or source.options.get("from_date"), source.options.get("to_date"))
    return (window, source.held_out_from is not None) if has_arrivals(window) else ((-np.inf, np.inf), False)
