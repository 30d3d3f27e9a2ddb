"""A forecast of occupancy, from the stays that are open now."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike
from qdp_gym.fitting.fit import fit_options
from qdp_gym.fitting.forecasting.result import Forecast
from qdp_gym.fitting.options import ModelOptions, ReadOptions

if TYPE_CHECKING:
    import pandas as pd

_REFUSED_FLAGS = {
    "--start-count": "a forecast starts from the log's open stays",
    "--hold-out": "a forecast uses all the past; backtest judges it on days that it has not seen",
    "--station": "a forecast is for one station; choose its rows with --where",
}
_PAST_HORIZONS = 2  # of the log's own occupancy, which a chart shows before the forecast


def forecast(
    log: "PathLike | pd.DataFrame", *, at: date | str | None = None, horizon: int | str | None = None, **keywords: Any
) -> Forecast:
    """Forecast how many will be present, from a log's open stays and its recent demand.

    Args:
        log: A log with a start and an end for each stay, as `fit` takes it. An open stay has no end.
        at: The time of the forecast, such as "2024-03-31 14:00"; by default, the end of the log. Everything after it is
            ignored. In a log of whole days it is the end of that day. In a log without dates it is a length.
        horizon: How far ahead, as a length or a number of periods. By default a day or 28 periods, whichever is longer.
        **keywords: Those of `fit`; one that makes no difference to a forecast gets a warning. With `servers`, whoever
            finds no place is lost; without, there is no limit. `period` is the spacing of the forecast's times, and
            `cycle` is the longest pattern to look for (by default, "week"). With `prices`, `elective` or `quotas`, the
            result has a problem to solve and the action to take now.

    Returns:
        A `Forecast` of the distribution of the number present, now and at the end of each period.

    Raises:
        ProblemError: `at` is outside the log, the log cannot be read or has no ends, or an option is invalid.
        TooLargeError: The forecast would exceed the memory limit.
    """
    read_options, options = forecast_options(keywords | {"horizon": horizon})
    # These modules need the logs extra.
    from qdp_gym.fitting.forecasting.cautions import forecast_warnings, log_warnings, option_warnings, spacing_warnings
    from qdp_gym.fitting.forecasting.history import count_present
    from qdp_gym.fitting.forecasting.pipeline import capacity_of, forecast_occupancy
    from qdp_gym.fitting.forecasting.plan import has_control, problem_from_now
    from qdp_gym.fitting.forecasting.source import RewindableLog

    capacity = capacity_of(options)
    source = RewindableLog(log, read_options, options)
    now = source.last if at is None else source.time(at, "--at")
    parsed = source.until(now)
    result = forecast_occupancy(parsed.log, now, options)
    periods = len(result.arrivals)
    times = np.asarray(result.grid.now + result.period * np.arange(-_PAST_HORIZONS * periods, periods + 1))
    past = times[(times >= source.first) & (times <= now)]
    return Forecast(
        labels=source.labels(times[-periods - 1 :]),
        period=timedelta(seconds=result.period),
        count_pmf=result.count_pmf,
        arrivals=result.arrivals,
        half_life=timedelta(seconds=round(result.demand.half_life)),
        capacity=capacity,
        problem=problem_from_now(result, options) if has_control(options) else None,
        warnings=(
            *log_warnings(source.uncut() if at is None else parsed, "--at"),
            *option_warnings(options),
            *forecast_warnings(result, capacity),
            *spacing_warnings(result.log.all_stays, now, times[-periods - 1 :], result.period),
        ),
        _whole_days=result.grid.whole_days,
        _past_labels=source.labels(past),
        _past_counts=count_present(result.log.all_stays, past),
    )


def forecast_options(keywords: Mapping[str, Any]) -> tuple[ReadOptions, ModelOptions]:
    """Check the keywords of `fit`, and refuse those that a forecast cannot honour."""
    if keywords.get("customer_class") is not None and keywords.get("model") is None:
        keywords = {**keywords, "model": "capacity"}  # the only one that reads classes
    read_options, options = fit_options(keywords)
    if options.model == "staffing":
        raise ProblemError("a forecast is of the stays at a station, and plans no staffing", "--model")
    if refused := sorted(options.given.intersection(_REFUSED_FLAGS)):
        raise ProblemError(_REFUSED_FLAGS[refused[0]], refused[0])
    return read_options, options
