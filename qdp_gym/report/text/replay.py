"""A replay beside the model's prediction, as rows."""

import math

import numpy as np

from qdp_gym.policy.time_names import time_names
from qdp_gym.problem.base import BaseProblem
from qdp_gym.report.text.tables import WAITS_AND_LOSSES, Rows, measure_name, transposed
from qdp_gym.report.text.units import measure_text, rate_of, rounded
from qdp_gym.results.replay import LogReplay


def describe_replay(replay: LogReplay) -> str:
    """Say what was replayed, such as "39,812 arrivals in 182 days, 2024-01-01 to 2024-06-30"."""
    dates = f", {' to '.join(dict.fromkeys(replay.dates))}" if replay.dates else ""
    days = f"{rounded(replay.days)} {'held-out ' * replay.is_held_out}day{'s' * (replay.days != 1)}"
    return f"{len(replay.visits):,} visits in {days}{dates}"


def shown_measures(replay: LogReplay) -> list[str]:
    """The waits and losses that the log or the model has any of; or else the share turned away."""
    figures = replay.metrics, replay.prediction.metrics
    names = [name for name in reversed(WAITS_AND_LOSSES) if all(name in each for each in figures)]
    return [name for name in names if any(each[name] for each in figures)] or ["blocked_share"]


def replay_rows(replay: LogReplay) -> Rows:
    """Tabulate the overall figures of the log, with their intervals, and those of the model."""
    problem, rate = replay.problem, rate_of(replay.problem)
    rows = [["", "on the log", f"{100 * replay.confidence:g}% interval", "in the model"]]
    for name in (*shown_measures(replay), "arrivals"):
        factor, label = (rate.factor, f"{name} {rate.per}") if name == "arrivals" else (1, measure_name(problem, name))
        logged, model = (factor * each.get(name, 0.0) for each in (replay.metrics, replay.prediction.metrics))
        low, high = (factor * bound for bound in replay.intervals[name])
        like = max(logged, model)
        texts = [measure_text(problem, name, value, like) for value in (logged, model)]
        rows.append([label, texts[0], _interval(problem, name, low, high, like), texts[1]])
    return rows


def replay_part_tables(replay: LogReplay) -> dict[str, Rows]:
    """Tabulate the log against the model for each station and class, where there are several. The keys are titles."""
    problem, names, tables = replay.problem, shown_measures(replay), {}
    for kind in ("station", "class"):
        parts, predicted = (getattr(each, f"by_{kind}") for each in (replay, replay.prediction))
        rows = [[kind, *(heading for name in names for heading in (_heading(problem, name), "model"))]]
        for part in parts:
            pairs = [(name, each[part].metrics.get(name)) for name in names for each in (parts, predicted)]
            rows.append([part, *("" if value is None else measure_text(problem, name, value) for name, value in pairs)])
        if len(parts) > 1:
            tables[f"By {kind}"] = rows
    return tables


def replay_period_rows(replay: LogReplay) -> Rows:
    """Tabulate each period's figures in the log and in the model. The first measure also has its interval."""
    problem = replay.problem
    columns = [["time", *time_names(problem)[:-1]], ["arrivals", *map(rounded, replay.by_period["arrivals"])]]
    for position, name in enumerate(shown_measures(replay)):
        logged = replay.by_period[name]
        model = replay.prediction.by_period.get(name, np.zeros_like(logged))
        like = max(replay.metrics[name], replay.prediction.metrics[name])
        columns.append([_heading(problem, name), *(measure_text(problem, name, value, like) for value in logged)])
        if position == 0:
            bounds = replay.period_intervals[name]
            columns.append(["interval", *(_interval(problem, name, low, high, like) for low, high in bounds)])
        columns.append(["model", *(measure_text(problem, name, value, like) for value in model)])
    return transposed(columns)


def _heading(problem: BaseProblem, name: str) -> str:
    return measure_name(problem, name).removeprefix("share ")


def _interval(problem: BaseProblem, name: str, low: float, high: float, like: float) -> str:
    if math.isinf(high) or (name.endswith("_share") and (low, high) == (0, 1)):
        return "unknown"
    bounds = [low, high]
    if name.endswith("_share"):  # a bound is too rough for the many digits that a share near 0 or 1 would get
        bounds = [round(bound, 2 if bound > 0.99 else 4) for bound in bounds]
    return " to ".join(measure_text(problem, name, bound, like) for bound in bounds)
