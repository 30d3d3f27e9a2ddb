"""Whether a policy keeps its service levels."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.problem.problem import Problem

Verdict = Literal["met", "violated", "undecided"]

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class ServiceLevelResult:
    """P(count > above) against its limit. Every array is over t = 1..T.

    Simulated `intervals` [T, 2] are one-sided Clopper-Pearson bounds: all the upper ones, over every period and
    service level, hold together at the evaluation's confidence, and so do all the lower ones. Computed probabilities
    have intervals of no width.
    """

    above: Ints
    limits: Floats
    probabilities: Floats
    intervals: Floats

    @property
    def verdict(self) -> Verdict:
        if (self.intervals[:, 0] > self.limits * (1 + _ROUNDING)).any():
            return "violated"
        return "met" if (self.intervals[:, 1] <= self.limits * (1 + _ROUNDING)).all() else "undecided"

    @property
    def worst_time(self) -> int:
        """The t, from 1, at which the probability is highest above its limit or nearest below it."""
        return int(np.argmax(self.probabilities - self.limits)) + 1

    @property
    def worst_probability(self) -> float:
        return float(self.probabilities[self.worst_time - 1])

    def to_dict(self) -> dict[str, Any]:
        summary = {"verdict": self.verdict, "worst_time": self.worst_time, "worst_probability": self.worst_probability}
        return summary | {name: array.tolist() for name, array in vars(self).items()}


def exceeding(problem: Problem) -> Bools:
    """Whether each count is above each threshold: [level, t = 1..T, count]."""
    return np.arange(problem.capacity + 1) > problem.thresholds[..., None]


def judge_service_levels(
    problem: Problem, count_pmf: Floats, episodes: int | None, confidence: float
) -> tuple[ServiceLevelResult, ...]:
    """`episodes` is the size of the sample behind `count_pmf`, or None if it was computed."""
    if not problem.service_levels:
        return ()
    probabilities = np.minimum((exceeding(problem) * count_pmf[1:]).sum(axis=2), 1.0)
    intervals = np.stack([probabilities, probabilities], axis=-1)
    if episodes:
        intervals = binomial_bounds(np.round(probabilities * episodes), episodes, (1 - confidence) / probabilities.size)
        intervals[problem.thresholds >= problem.capacity] = 0  # no sample is needed for what cannot happen
    return tuple(map(ServiceLevelResult, problem.thresholds, problem.limits, probabilities, intervals))


def binomial_bounds(hits: Floats, trials: int, risk: float) -> Floats:
    """Lower and upper bounds on a probability, along a new last axis. Each is wrong with probability at most `risk`."""
    from scipy.special import betaincinv

    lower = np.where(hits > 0, betaincinv(np.maximum(hits, 1), trials - hits + 1, risk), 0.0)
    upper = np.where(hits < trials, betaincinv(hits + 1, np.maximum(trials - hits, 1), 1 - risk), 1.0)
    return np.stack([lower, upper], axis=-1)
