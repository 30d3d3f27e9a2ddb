"""The summary of each method's trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import get_args

import numpy as np

from qdp_gym.benchmarking.statistics import bootstrap_interval, interquartile_mean
from qdp_gym.benchmarking.trials import Trial
from qdp_gym.policy.observations import Information


@dataclass(frozen=True, kw_only=True)
class BenchmarkRow:
    """One method over the whole suite. A figure is None if no trial contributes to it.

    Attributes:
        method: Its label.
        information: The most that its policies see, on any problem.
        score: The interquartile mean of its trials' scores.
        interval: A 95% bootstrap interval for `score`.
        mean: The mean of its trials' scores.
        problems: The number of problems on which it gave a policy.
        score_where_run: The interquartile mean over those problems alone.
        violations: The number of trials that violate a constraint.
        cpu_seconds: The median processor time of training.
    """

    method: str
    information: Information | None
    score: float | None
    interval: tuple[float, float] | None
    mean: float | None
    problems: int
    score_where_run: float | None
    violations: int
    cpu_seconds: float | None


def summarised(trials: Sequence[Trial], seeds: int) -> tuple[BenchmarkRow, ...]:
    """Grouped by what the methods see, from the most to the least, and best first within a group."""
    methods = dict.fromkeys(trial.method for trial in trials)
    rows = (_summary([trial for trial in trials if trial.method == method], seeds) for method in methods)
    return tuple(
        sorted(rows, key=lambda row: (-_information_rank(row.information), -(row.score or 0), -(row.mean or 0)))
    )


def _summary(trials: Sequence[Trial], seeds: int) -> BenchmarkRow:
    """`trials` are one method's, by problem and then by seed."""
    scores = np.array([trial.score for trial in trials if trial.score is not None]).reshape(-1, seeds)
    run_on = {trial.problem for trial in trials if trial.value is not None}
    where_run = np.array([trial.score for trial in trials if trial.score is not None and trial.problem in run_on])
    times = [trial.cpu_seconds for trial in trials if trial.cpu_seconds is not None]
    return BenchmarkRow(
        method=trials[0].method,
        information=max((trial.information for trial in trials), key=_information_rank),
        score=interquartile_mean(scores) if scores.size else None,
        interval=bootstrap_interval(scores) if scores.size else None,
        mean=float(scores.mean()) if scores.size else None,
        problems=len(run_on),
        score_where_run=interquartile_mean(where_run) if where_run.size else None,
        violations=sum(trial.verdict == "violated" for trial in trials),
        cpu_seconds=median(times) if times else None,
    )


def _information_rank(information: Information | None) -> int:
    return (None, *get_args(Information)).index(information)
