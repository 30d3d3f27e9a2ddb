"""The distribution of durations: the Kaplan-Meier estimate, with open stays as right-censored."""

from dataclasses import dataclass

import numpy as np

from qdp_gym._support.arrays import Floats, tail_sums
from qdp_gym.fitting.stays import Stays, count_sorted
from qdp_gym.fitting.units import describe_length
from qdp_gym.problem.rounding import rounded_pmf

_DECIMALS = 8  # of a probability in the problem file


@dataclass(frozen=True, eq=False)
class DurationEstimate:
    """A discrete distribution of durations.

    Attributes:
        lengths: Its support in seconds, in increasing order.
        weights: The probability of each length.
        unresolved: The probability of outlasting every finished stay, which is put at the longest time seen.
    """

    lengths: Floats
    weights: Floats
    unresolved: float

    @property
    def mean(self) -> float:
        """The mean, in seconds."""
        return float(self.lengths @ self.weights)

    def survival(self, ages: Floats) -> Floats:
        """P(length > age) for each age."""
        return np.append(tail_sums(self.weights), 0.0)[np.searchsorted(self.lengths, ages, side="right")]

    def quantile(self, level: float) -> float:
        """The shortest length whose cumulative probability is at least `level`."""
        return float(self.lengths[np.argmax(np.cumsum(self.weights) >= level)])

    def pmf(self, period: int) -> Floats:
        """The probabilities of lasting 1, 2, ... periods, rounded so as to keep the mean."""
        pmf = rounded_pmf(self.lengths / period, self.weights)
        return np.trim_zeros(round_probabilities(pmf, _DECIMALS), "b")


def kaplan_meier(stays: Stays) -> DurationEstimate:
    """The product-limit estimate of the stays' durations."""
    lengths, counts = count_sorted(np.sort(stays.length))
    censored = np.bincount(np.searchsorted(lengths, stays.length[stays.open]), minlength=len(lengths))
    at_risk = tail_sums(counts.astype(np.float64))
    survival = np.cumprod(1 - (counts - censored) / at_risk)
    return DurationEstimate(lengths, -np.diff(survival[:-1], prepend=1.0, append=0.0), float(survival[-1]))


def round_probabilities(probabilities: Floats, decimals: int) -> Floats:
    """Round them for a file. The largest absorbs the error, so that they still sum to 1."""
    rounded = probabilities.round(decimals)
    rounded[rounded.argmax()] = round(rounded.max() + 1 - rounded.sum(), decimals)
    return rounded


def describe_means(durations: list[DurationEstimate]) -> str:
    """The mean stay in words, or the range of the means of its groups."""
    means = sorted(each.mean for each in durations)
    if len(means) == 1:
        return f"{describe_length(means[0])} on average"
    return f"from {describe_length(means[0])} to {describe_length(means[-1])} on average, by the time of arrival"
