"""The result of a forecast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints, as_floats
from qdp_gym._support.errors import InfeasibleError, ProblemError
from qdp_gym._support.text_table import format_notes, format_table
from qdp_gym.families.station.problem import Problem
from qdp_gym.fitting.estimation.timing import ROUND_PERIODS
from qdp_gym.fitting.units import DAY, HOUR, describe_length
from qdp_gym.problem.words import action_word, notes_of

BAND = 0.9  # the probability of the band that is shown
NO_CONTROL = "there is no problem to solve without --prices, --elective or --quotas"
_MAX_ROWS = 30  # of a printed table, beside the first
_LONGEST_SAMPLED_SPAN = timedelta(seconds=2 * HOUR)  # rows that are further apart could miss each day's peak
_PLAN_EPISODES = 10_000


class _Plan(NamedTuple):
    """The first `action` of the solved policy, and the `count_pmf` [t, count] under it."""

    action: float
    count_pmf: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """The number present at t = 0, which is the time of the forecast, and at the end of each period up to t = T.

    Attributes:
        labels: [t]: the times. In a log of whole days, each is a date and stands for its end.
        period: The length of a period, as a `timedelta`.
        count_pmf: [t, count]: the distribution of the number present.
        arrivals: [period]: the mean arrivals, whether or not they find a place.
        half_life: The time over which the weight of past arrivals halves, in the forecast for the last period.
        capacity: The servers plus the buffer, or None if `servers` was not given.
        problem: The problem to solve from now on, or None without prices or quotas. It is what `fit` would give, except
            that it starts with the open stays and their ages, and faces the forecast demand.
        warnings: What to check before relying on the forecast.
    """

    labels: Sequence[str] = field(repr=False)
    period: timedelta
    count_pmf: Floats = field(repr=False)
    arrivals: Floats = field(repr=False)
    half_life: timedelta
    capacity: int | None
    problem: Problem | None = field(repr=False)
    warnings: tuple[str, ...]
    _whole_days: bool = field(repr=False)
    _past_labels: Sequence[str] = field(repr=False)
    _past_counts: Floats = field(repr=False)

    @property
    def present(self) -> int:
        """The number of customers who are present now."""
        return int(self.count_pmf[0].argmax())

    @property
    def mean(self) -> Floats:
        """The mean number present at each time, [t]."""
        return mean_count(self.count_pmf)

    @property
    def full_probability(self) -> Floats | None:
        """The probability that every place is taken at each time, [t], or None if `servers` was not given.

        The probability of being full at least once is higher.
        """
        return None if self.capacity is None else _chance_of_full(self.count_pmf, self.capacity)

    def band(self, probability: float = BAND) -> tuple[Ints, Ints]:
        """Find a central prediction interval for the number present.

        Args:
            probability: The least probability with which the interval holds the count, between 0 and 1.

        Returns:
            Two arrays [t], of the interval's lower ends and its upper ends.

        Raises:
            ProblemError: The probability is not between 0 and 1.
        """
        if as_floats(probability, "probability").ndim or not 0 < probability < 1:
            raise ProblemError(f"must be between 0 and 1, got {probability!r:.60}", "probability")
        return central_band(self.count_pmf, probability)

    @property
    def action(self) -> float | None:
        """The price or quota to use now, or None without a `problem`, which is solved when this is first read.

        Raises:
            InfeasibleError: No policy was found that meets the problem's constraints.
        """
        if isinstance(self._solved, InfeasibleError):
            raise self._solved
        return self._plan.action if self._plan else None

    @property
    def planned_count_pmf(self) -> Floats | None:
        """The distribution of the number present under the solved policy, [t, count], or None without such a policy.

        It comes from 10,000 simulated episodes.
        """
        return self._plan.count_pmf if self._plan else None

    @property
    def _plan(self) -> _Plan | None:
        return None if isinstance(self._solved, InfeasibleError) else self._solved

    @cached_property
    def _solved(self) -> _Plan | InfeasibleError | None:
        if (problem := self.problem) is None:
            return None
        from qdp_gym.harness.evaluate import evaluate
        from qdp_gym.harness.solve import solve

        try:
            policy = solve(problem).policy
        except InfeasibleError as error:
            return error
        action = problem.action_values[int(policy.actions[0, problem.start.present])]
        return _Plan(action, evaluate(problem, policy, episodes=_PLAN_EPISODES).count_pmf)

    def to_dict(self) -> dict[str, Any]:
        """Convert the forecast to plain data. This solves the `problem`, if there is one.

        Returns:
            The attributes by name except `problem`, with `at`, the 90% band as `low` and `high`, and lengths in
            seconds. The action is None if no policy meets the constraints.
        """
        low, high = self.band()
        full = self.full_probability
        return {
            "at": self.labels[0],
            "present": self.present,
            "capacity": self.capacity,
            "action": self._plan.action if self._plan else None,
            "period_seconds": self.period.total_seconds(),
            "half_life_seconds": self.half_life.total_seconds(),
            "labels": list(self.labels),
            "mean": self.mean.tolist(),
            "low": low.tolist(),
            "high": high.tolist(),
            "full_probability": None if full is None else full.tolist(),
            "arrivals": self.arrivals.tolist(),
            "count_pmf": self.count_pmf.tolist(),
            "planned_count_pmf": self._plan.count_pmf.tolist() if self._plan else None,
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        rows = self._rows()
        return "\n\n".join(["\n".join(self._summary()), format_table(rows, {"time"}), format_notes(self._notes())])

    def _summary(self) -> list[str]:
        room = "" if self.capacity is None else f", in {self.capacity:,} places"
        lines = [f"Present {self._when(0)}: {self.present:,}{room}."]
        lines += self._peaks("The forecast", self.count_pmf, self.capacity)
        if self.problem and self._plan:
            lines.append(f"The {action_word(self.problem)} to use now is {self._plan.action:g}.")
            lines += self._peaks("With the plan, the number present", self._plan.count_pmf, self.problem.capacity)
        elif self.problem:
            lines.append("There is no action to take now, since no policy was found that meets the constraints.")
        return lines

    def _peaks(self, subject: str, count_pmf: Floats, capacity: int | None) -> list[str]:
        mean, (low, high) = mean_count(count_pmf), central_band(count_pmf, BAND)
        t = 1 + int(mean[1:].argmax())
        band = f"a {BAND:.0%} band of {low[t]:,} to {high[t]:,}"
        lines = [f"{subject} is highest {self._when(t)}: {mean[t]:,.1f}, with {band}."]
        if capacity is not None:
            full = _chance_of_full(count_pmf, capacity)
            t = 1 + int(full[1:].argmax())
            peak = f"highest {self._when(t)}: {full[t]:.1%}" if full[t] >= 0.001 else "below 0.1% at the times forecast"
            lines.append(f"The chance of being full is {peak}.")
        return lines

    def _when(self, t: int) -> str:
        return f"at {'the end of ' * self._whole_days}{self.labels[t]}"

    def _rows(self) -> list[list[str]]:
        columns = {
            "time": list(self.labels),
            "mean": [f"{mean:,.1f}" for mean in self.mean],
            f"{BAND:.0%} band": [f"{low:,} to {high:,}" for low, high in zip(*self.band(), strict=True)],
        }
        if (full := self.full_probability) is not None:
            columns["full"] = [f"{chance:.1%}" for chance in full]
        if self.problem and self._plan:
            planned = self._plan.count_pmf
            columns["mean with plan"] = [f"{mean:,.1f}" for mean in mean_count(planned)]
            columns["full with plan"] = [f"{chance:.1%}" for chance in _chance_of_full(planned, self.problem.capacity)]
        times = shown_periods(len(self.arrivals), self.period)
        if self._shows_peaks:
            mean = self.mean
            times = [0, *(begin + 1 + int(mean[begin + 1 : end + 1].argmax()) for begin, end in pairwise(times))]
        return [list(columns), *([cells[t] for cells in columns.values()] for t in times)]

    @property
    def _shows_peaks(self) -> bool:
        """Whether each row of the table is the time with the highest mean in its span, and not the span's end."""
        spacing = shown_periods(len(self.arrivals), self.period)[1]
        return spacing > 1 and spacing * self.period > _LONGEST_SAMPLED_SPAN

    def _notes(self) -> list[str]:
        amount, unit = describe_length(self.half_life.total_seconds()).split()
        notes = [
            f"In all, {self.arrivals.sum():,.0f} arrivals are expected. Recent demand counts most: the weight of past "
            f"arrivals halves about every {float(amount):,.0f} {unit}. The bands allow for errors in demand as "
            "large as those of the same method earlier in the log."
        ]
        if self._shows_peaks:
            span = shown_periods(len(self.arrivals), self.period)[1] * self.period
            notes.append(f"The table shows the busiest time in each span of {describe_length(span.total_seconds())}.")
        if self.capacity is None:
            notes.append("Everyone is taken to find a place. Give --servers for the chance of being full.")
        if self.problem:
            notes.append("The forecast is of the log's own stream. Only the plan has electives or a change of price.")
            notes += [*notes_of(self.problem).assumptions, *notes_of(self.problem).warnings]
        return notes


def _chance_of_full(count_pmf: Floats, capacity: int) -> Floats:
    return np.asarray(count_pmf[:, capacity:].sum(axis=1))


def mean_count(count_pmf: Floats) -> Floats:
    """[t]: the mean of each distribution."""
    return np.asarray(count_pmf @ np.arange(count_pmf.shape[1]))


def central_band(count_pmf: Floats, probability: float) -> tuple[Ints, Ints]:
    """[t]: the quantiles that leave out equal tails, of at most 1 - `probability` in all."""
    cdf = count_pmf.cumsum(axis=1)
    tail = (1 - probability) / 2
    return (cdf <= tail).sum(axis=1), (cdf[:, :-1] < 1 - tail).sum(axis=1)


def shown_periods(periods: int, period: timedelta) -> list[int]:
    """The t = 0..`periods` that a table shows: all of them, or some at a round spacing, and the last."""
    seconds = period.total_seconds()
    least = math.ceil(periods / _MAX_ROWS)
    rounder = (n for n in range(least, 4 * least) if n == 1 or n * seconds in ROUND_PERIODS or not n * seconds % DAY)
    spacing = next(rounder, least)
    return [*range(0, periods, spacing), periods]
