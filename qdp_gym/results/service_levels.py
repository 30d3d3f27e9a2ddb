"""Whether a policy satisfies its service levels, by Clopper-Pearson bounds with a Bonferroni correction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.words import span
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.constraints import Part
from qdp_gym.results.verdicts import ConstraintBounds, Verdict

_LOG_ODDS_BRACKET = (-80.0, 40.0)  # within which bisection seeks a probability
_BISECTIONS = 55  # enough to narrow that bracket to rounding error
_MOST_STATES_LISTED = 4


@dataclass(frozen=True, eq=False)
class ServiceLevelResult:
    """A policy's performance against one service level (a chance constraint), at each of t = 1..T.

    Attributes:
        above: [T]: the threshold on the count, or -1 for a service level on a set of states.
        limits: [T]: the greatest probability allowed.
        probabilities: [T]: the probability that the count is over the threshold.
        intervals: [T, 2]: one-sided Clopper-Pearson bounds on it. All the upper ones, over every period and service
            level, hold together at the evaluation's confidence, and so do all the lower ones. A verification that
            passes may narrow the upper ones. Computed probabilities have intervals of no width.
        states: The set of states, for a service level that is on one.
    """

    above: Ints
    limits: Floats
    probabilities: Floats
    intervals: Floats
    states: tuple[int, ...] | None = None
    _part: Part | None = None

    @property
    def verdict(self) -> Verdict:
        """Whether the bounds show that it is "met" at all times or "violated" at one, or leave it "undecided"."""
        return self._bounds.verdict

    @property
    def description(self) -> str:
        """The constraint as text, such as "P(count > 20) <= 0.05"."""
        if self.states is None:
            scope = f" for {self._part}" if self._part else ""
            event = f"count{scope} > {span(self.above.min(), self.above.max())}"
        else:
            more = ", ..." if len(self.states) > _MOST_STATES_LISTED else ""
            event = f"state in {', '.join(map(str, self.states[:_MOST_STATES_LISTED]))}{more}"
        return f"P({event}) <= {span(self.limits.min(), self.limits.max())}"

    @property
    def _bounds(self) -> ConstraintBounds:
        lower, upper = self.intervals.T
        return ConstraintBounds(self.probabilities, lower, upper, self.limits, 1 - self.limits, np.sign(upper))

    @property
    def worst_time(self) -> int:
        """The t, from 1, at which the probability is highest above its limit or nearest below it."""
        return int(np.argmax(self.probabilities - self.limits)) + 1

    @property
    def worst_probability(self) -> float:
        """The probability at `worst_time`."""
        return float(self.probabilities[self.worst_time - 1])

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns:
            Its attributes, with the `verdict`, `worst_time` and `worst_probability`, ready for JSON.
        """
        summary = {"verdict": self.verdict, "worst_time": self.worst_time, "worst_probability": self.worst_probability}
        fields = {name: getattr(self, name) for name in ("above", "limits", "probabilities", "intervals", "states")}
        lists = {name: np.asarray(array).tolist() for name, array in fields.items() if array is not None}
        part = {self._part.kind: self._part.name} if self._part else {}
        return summary | lists | part


def judge_service_levels(
    problem: BaseProblem,
    count_pmf: Floats,
    episodes: int | None,
    confidence: float,
    part_pmfs: Mapping[Part, Floats] | None = None,
) -> tuple[ServiceLevelResult, ...]:
    """Judge each of the problem's service levels.

    Args:
        problem: Its service levels share the risk with its targets.
        count_pmf: [t = 0..T, state], of the whole system. It has a column for every state that can occur.
        episodes: The size of the sample behind the distributions, or None if they were computed.
        confidence: The probability with which all upper bounds hold together.
        part_pmfs: The same distribution for each part that a service level may name.
    """
    results = []
    for level, above, limits in zip(problem.service_levels, problem.thresholds, problem.limits, strict=True):
        pmf = (part_pmfs or {})[level._part] if level._part else count_pmf
        violations = level._violations(problem.horizon, pmf.shape[1])
        probabilities = np.minimum((violations * pmf[1:]).sum(axis=1), 1.0)
        intervals = np.stack([probabilities, probabilities], axis=-1)
        if episodes:
            risk = (1 - confidence) / problem.constraint_count
            intervals = binomial_bounds(np.round(probabilities * episodes), episodes, risk)
            intervals[~violations.any(axis=1)] = 0  # no sample is needed for what cannot happen
        states = None if level.states is None else tuple(level.states)
        results.append(ServiceLevelResult(above, limits, probabilities, intervals, states, level._part))
    return tuple(results)


def binomial_bounds(hits: Floats, trials: int, risk: float) -> Floats:
    """[..., 2]: lower and upper Clopper-Pearson bounds. Each is wrong with probability at most `risk`."""
    lower = np.where(hits > 0, probability_for(hits - 1, trials, risk, above=True), 0.0)
    return np.stack([lower, np.where(hits < trials, probability_for(hits, trials, risk), 1.0)], axis=-1)


def probability_for(hits: Floats, trials: int, chance: float, above: bool = False) -> Floats:
    """The p at which P(Binomial(trials, p) <= hits) is `chance` or, if `above`, at which the other tail is.

    scipy's inverse is far out for some large samples, so it is checked, and bisection takes over where it is wrong.
    """
    from scipy.special import betainc, betaincc, betaincinv, expit

    hits = np.clip(hits, 0, trials - 1)
    tail = betainc if above else betaincc
    found = np.array(betaincinv(hits + 1, trials - hits, chance if above else 1 - chance))
    wrong = ~np.isclose(tail(hits + 1, trials - hits, found), chance, rtol=1e-3, atol=0)
    if wrong.any():
        hits = hits[wrong]
        low, high = (np.full(hits.shape, end) for end in _LOG_ODDS_BRACKET)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_high = (tail(hits + 1, trials - hits, expit(middle)) > chance) == above
            low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
        found[wrong] = expit(low if above else high)
    return found
