"""The problem to solve now: a station that starts with the open stays, and faces the forecast demand."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from qdp_gym.families.station.problem import Problem
from qdp_gym.fitting.forecasting.pipeline import OccupancyForecast
from qdp_gym.fitting.models import stages_for
from qdp_gym.fitting.options import ModelOptions
from qdp_gym.fitting.units import DAY
from qdp_gym.problem.loading import load_problem

_CONTROL_FLAGS = {"--prices", "--elective", "--quotas"}
_MIN_CV = 0.05  # a smaller error in demand is not worth solving for several levels
# Gauss-Hermite quadrature with three points.
_NODES = math.sqrt(3) * np.array([-1, 0, 1])
_WEIGHTS = np.array([1, 4, 1]) / 6


def has_control(options: ModelOptions) -> bool:
    """Whether the user asked for prices or quotas. Otherwise they would be invented."""
    return bool(_CONTROL_FLAGS & options.given or ("--model" in options.given and options.model != "capacity"))


def problem_from_now(forecast: OccupancyForecast, options: ModelOptions) -> Problem:
    """The problem that `fit` would write, with the forecast's rates, and its uncertainty as levels of demand."""
    grid = forecast.grid
    options = replace(options, period=forecast.period, horizon=len(forecast.arrivals), cycle="none")
    stages = stages_for(options)
    log = replace(forecast.log, cut=grid.now + DAY * grid.whole_days)
    draft = stages.draft(stages.estimate(log, options), options)
    (key,) = {"demand.base", "demand.urgent"} & set(draft.entries)
    draft.entries[key] = forecast.arrivals.round(6).tolist()
    cv = np.average(forecast.uncertainty.cv, weights=forecast.demand.rates)
    if options.levels is None and cv >= _MIN_CV:
        levels = np.exp(np.sqrt(np.log1p(cv**2)) * _NODES)
        draft.entries["demand.levels"] = (levels / (levels @ _WEIGHTS)).round(6).tolist()
        draft.entries["demand.level_probabilities"] = _WEIGHTS.tolist()
    warnings = [diagnostic.finding for diagnostic in draft.diagnostics]
    problem = cast(Problem, load_problem(draft.content))
    return problem.replace(notes={"assumptions": draft.assumptions_in_words, "warnings": warnings})
