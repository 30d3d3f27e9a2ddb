"""Charts of a forecast and of a backtest."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from qdp_gym.fitting.forecasting.result import BAND, Forecast, mean_count
from qdp_gym.fitting.forecasting.scores import Backtest
from qdp_gym.report.figures.layout import BLACK, BLUE, GREY, ORANGE, RED, legend, new_figure
from qdp_gym.report.figures.svg import Chart, as_chart

_TICKS = 7
_INNER_BAND = 0.5


def forecast_chart(forecast: Forecast) -> Chart:
    """Draw the log's recent occupancy, and then the forecast with its bands."""
    figure, (axes,) = new_figure()
    now = len(forecast._past_counts) - 1
    times = now + np.arange(len(forecast.labels))
    axes.plot(forecast._past_counts, color=BLACK, label="log")
    axes.plot(times, forecast.mean, color=BLUE, label="forecast")
    for probability in (BAND, _INNER_BAND):
        axes.fill_between(times, *forecast.band(probability), color=BLUE, alpha=0.15, linewidth=0)
    if (planned := forecast.planned_count_pmf) is not None:
        axes.plot(times, mean_count(planned), color=ORANGE, label="with the plan")
    if forecast.capacity is not None and forecast.capacity <= 1.5 * axes.get_ylim()[1]:
        axes.axhline(forecast.capacity, color=RED, linestyle="--", linewidth=1, label="capacity")
    _label_times(axes, [*forecast._past_labels[:-1], *forecast.labels], now)
    axes.set(ylabel="present", ylim=(0, None))
    legend(figure, axes)
    caption = f"The line is the mean. The bands hold the count with a chance of {_INNER_BAND:.0%} and {BAND:.0%}."
    return as_chart(figure, "The number present, in the log and as forecast", caption)


def errors_chart(backtest: Backtest) -> Chart:
    """Draw the errors of the forecast and of the simple rules, by lead."""
    figure, (axes,) = new_figure(2.8)
    axes.plot(backtest.error, color=BLUE, label="forecast")
    axes.plot(backtest.error_today, color=ORANGE, label="same as today")
    axes.plot(backtest.error_last_week, color=GREY, label="same as last week")
    _label_times(axes, ["0", *map(backtest._lead, range(1, len(backtest.error)))])
    axes.set(xlabel="ahead", ylabel="mean absolute error", ylim=(0, None))
    legend(figure, axes)
    return as_chart(figure, "The error by how far ahead the forecast looks")


def outcomes_chart(backtest: Backtest) -> Chart:
    """Draw each forecast of the end of its horizon, beside what happened."""
    figure, (axes,) = new_figure()
    origins = np.arange(len(backtest.origins))
    axes.vlines(origins, backtest.low[:, -1], backtest.high[:, -1], color=BLUE, alpha=0.25, linewidth=3)
    axes.plot(backtest.mean[:, -1], "_", color=BLUE, label="forecast")
    axes.plot(backtest.actual[:, -1], ".", color=BLACK, label="what happened")
    _label_times(axes, backtest.origins)
    lead = backtest._lead(len(backtest.error) - 1)
    axes.set(xlabel="time of the forecast", ylabel=f"present {lead} later", ylim=(0, None))
    legend(figure, axes)
    return as_chart(figure, "Each forecast beside what happened", f"The bars are the {BAND:.0%} bands.")


def _label_times(axes: Axes, labels: Sequence[str], anchor: int = 0) -> None:
    """Label a few evenly spaced positions, of which `anchor` is one."""
    spacing = math.ceil(len(labels) / _TICKS)
    ticks = range(anchor % spacing, len(labels), spacing)
    axes.set_xticks(ticks, [labels[tick].replace(" ", "\n") for tick in ticks])
