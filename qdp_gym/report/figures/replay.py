"""The chart of a replay beside the model's prediction."""

import numpy as np

from qdp_gym.report.figures.layout import (
    BLUE,
    ORANGE,
    legend,
    measure_axis,
    new_figure,
    panel_title,
    period_steps,
    time_axis,
)
from qdp_gym.report.figures.svg import Chart, as_chart
from qdp_gym.report.text.replay import shown_measures
from qdp_gym.report.text.tables import measure_name
from qdp_gym.results.replay import LogReplay

_HEADROOM = 1.5  # an axis ends this far beyond the figures, since a quiet period's interval may be very wide
_WIDEST_BAND = 0.9  # of the axis; intervals that are typically wider would only fill the panel


def replay_chart(replay: LogReplay, most_panels: int | None = None) -> Chart:
    """Draw a panel for each measure of waiting or loss, by the period of arrival."""
    problem, names = replay.problem, shown_measures(replay)[:most_panels]
    figure, panels = new_figure(0.9 + 1.6 * len(names), rows=len(names), sharex=True)
    is_quiet = replay.by_period["arrivals"] == 0
    bands = 0
    for axes, name in zip(panels, names, strict=True):
        logged = replay.by_period[name]
        model = replay.prediction.by_period.get(name, np.zeros_like(logged))
        both = np.append(logged, model)
        scale = measure_axis(axes, problem, name, both)
        if name == "answered_share":
            limits = max(1 - _HEADROOM * max(1 - both.min(), 0.01), 0), 1.0
        else:
            limits = 0.0, min(_HEADROOM * both.max() or 0.01, np.inf if name == "mean_wait" else 1)
        low, high = scale * np.where(is_quiet, np.nan, replay.period_intervals[name].clip(*limits).T)
        period_steps(axes, scale * np.where(is_quiet, np.nan, logged), color=BLUE, label="the log")
        if np.nanmedian(high - low) < _WIDEST_BAND * scale * (limits[1] - limits[0]):
            edges = np.arange(problem.horizon + 1)
            low, high = (np.append(bound, bound[-1]) for bound in (low, high))
            axes.fill_between(edges, low, high, step="post", color=BLUE, alpha=0.2, linewidth=0, label="its interval")
            bands += 1
        period_steps(axes, scale * model, color=ORANGE, label="the model")
        axes.set_ylim(scale * limits[0], scale * limits[1])
        panel_title(axes, measure_name(problem, name))
    time_axis(panels[-1], problem)
    legend(figure, panels[0])
    intervals = f", with {100 * replay.confidence:g}% intervals from resampling the log's days" if bands else ""
    caption = f"By the period of arrival{intervals}."
    if bands < len(names):
        caption += " Where no interval is drawn, the log has too few arrivals in each period to judge them one by one."
    return as_chart(figure, "Waits and losses in the log and in the model", caption)
