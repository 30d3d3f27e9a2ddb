"""Rolling-origin evaluation: the forecast is repeated from many past times, each with what came later hidden."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, timedelta
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.files import PathLike
from qdp_gym._support.memory import require_memory
from qdp_gym._support.progress import progress_bar
from qdp_gym.fitting.forecasting.forecast import forecast_options
from qdp_gym.fitting.forecasting.result import BAND, central_band, mean_count
from qdp_gym.fitting.forecasting.scores import Backtest
from qdp_gym.fitting.options import as_seconds
from qdp_gym.fitting.units import DAY, HOUR, MONDAY, WEEK, describe_length

if TYPE_CHECKING:
    import pandas as pd

    from qdp_gym.fitting.forecasting.source import RewindableLog

_DEFAULT_ORIGINS = 70  # at most
_MIN_ORIGINS = 5
_MAX_ORIGINS = 10_000
_TRAINING_SHARE = 0.2  # of the arrivals, which by default come before the first forecast
_EVENTS = 1e6  # that each forecast simulates where the servers may run out; its noise averages out over the origins


def backtest(
    log: "PathLike | pd.DataFrame",
    *,
    horizon: int | str | None = None,
    first: date | str | None = None,
    last: date | str | None = None,
    every: str | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Backtest:
    """Repeat `forecast` from many past times, and compare each with what the log shows next.

    Args:
        log: A log, as `forecast` takes it.
        horizon: How far ahead, as a length or a number of periods. By default a day or 28 periods, whichever is longer.
        first: The time of the first forecast. By default it follows a fifth of the arrivals, a week and a horizon.
        last: The latest time for a forecast. There is none within a horizon of the log's end.
        every: The time between forecasts, such as "3d". By default there are up to 70, at varied times of the week.
        progress: Whether to show the progress of long work on standard error.
        **keywords: Those of `fit`, as for `forecast`.

    Returns:
        A `Backtest`, which holds the forecasts, what happened, and their errors beside those of "the same as today" and
        "the same as last week".

    Raises:
        ProblemError: The log is too short for five forecasts, a time is outside it, or as `forecast` does.
        TooLargeError: The forecasts would exceed the memory limit.
    """
    read_options, options = forecast_options(keywords | {"horizon": horizon})
    # These modules need the logs extra.
    from qdp_gym.fitting.forecasting.cautions import log_warnings, spacing_warnings
    from qdp_gym.fitting.forecasting.history import count_present
    from qdp_gym.fitting.forecasting.pipeline import choose_periods, forecast_occupancy
    from qdp_gym.fitting.forecasting.source import RewindableLog

    source = RewindableLog(log, read_options, options)
    whole = source.until(source.last)
    period, periods = choose_periods(whole.log, options)
    options = replace(options, period=period, horizon=periods)
    stays = whole.log.all_stays
    training_end = float(np.quantile(whole.log.stays.start, _TRAINING_SHARE))
    unit = DAY if stays.dates_only or period >= DAY else HOUR
    origins = _origins(source, period * periods, training_end, unit, {"first": first, "last": last, "every": every})
    if stays.dates_only:
        origins = np.unique(origins // DAY * DAY)
    require_memory(100 * len(origins) * periods, f"{len(origins):,} forecasts of {periods:,} periods")

    summaries = []
    with progress_bar(progress, "backtest", "forecasts", len(origins)) as bar:
        for origin in origins:
            with naming(f"the forecast from {source.describe(origin)}"):
                pmf = forecast_occupancy(source.until(origin).log, origin, options, _EVENTS).count_pmf
            summaries.append([mean_count(pmf), *central_band(pmf, BAND)])
            bar.update()
    mean, low, high = np.swapaxes(summaries, 0, 1)
    leads = period * np.arange(periods + 1)
    times = origins[:, None] + leads
    return Backtest(
        origins=source.labels(origins),
        period=timedelta(seconds=period),
        actual=count_present(stays, times),
        mean=mean,
        low=low,
        high=high,
        last_week=count_present(stays, times - WEEK * np.ceil(leads / WEEK)),
        warnings=(*log_warnings(source.uncut(), "--last"), *spacing_warnings(stays, source.last, times, period)),
    )


def _origins(source: "RewindableLog", horizon: int, training_end: float, unit: int, given: Mapping[str, Any]) -> Floats:
    """The times of the forecasts. Those that the user did not state are whole multiples of the `unit`."""
    earliest = source.first + WEEK  # "the same as last week" needs one
    first: float = MONDAY + math.ceil((max(earliest, source.first + horizon, training_end) - MONDAY) / unit) * unit
    if given["first"] is not None and (first := source.time(given["first"], "--first")) < earliest:
        raise ProblemError(f"needs a week of the log before it; give {source.describe(earliest)} or later", "--first")
    last = source.last - horizon
    if given["last"] is not None:
        last = min(last, source.time(given["last"], "--last"))
    if given["every"] is None:
        # A spacing with no factor in common with the week visits all its days and hours.
        least = max(math.ceil((last - first) / unit / (_DEFAULT_ORIGINS - 1)), 1)
        every = unit * next(units for units in count(least) if math.gcd(units, WEEK // unit) == 1)
    else:
        every = as_seconds(given["every"], "--every")
    size = max(int((last - first) // every) + 1, 0)
    if size > _MAX_ORIGINS:
        raise ProblemError(f"gives {size:,} forecasts, and at most {_MAX_ORIGINS:,} are made", "--every")
    if size < _MIN_ORIGINS:
        remedies = ["a longer log", "a shorter --horizon", *(f"another --{name}" for name in given if given[name])]
        raise ProblemError(
            f"the log is too short to backtest: it runs from {source.describe(source.first)} to "
            f"{source.describe(source.last)}, and {_MIN_ORIGINS} forecasts of {describe_length(horizon)} are needed "
            f"from {source.describe(first)} on, but there is room for {size}; use {' or '.join(remedies)}"
        )
    return first + every * np.arange(size, dtype=np.float64)
