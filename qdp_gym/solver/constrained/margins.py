"""The margin rule: how many episodes a verification needs, and how far below each limit a policy must be to pass it.

It is a power calculation, and treats every kind of constraint alike. The estimate of a measure m from n episodes has
variance m * dispersion / n, and its upper confidence bound allows for one more bad episode, which adds step / n. A
gamma distribution with those moments gives the bound for ratios, and is very close to the binomial one for
probabilities. The tightened limit is the largest m for which even a high quantile of the estimate has its upper bound
within the limit. That quantile also allows for the sampling error in the corrected surrogate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import gamma_quantile
from qdp_gym.solver.constrained.verification import Attempt, Verifier

_MANY_EVENTS = 100  # a correction that rests on far fewer stays near the surrogate, and so adds little noise


@dataclass(frozen=True)
class MarginSettings:
    """The tuning constants of the margin rule.

    Attributes:
        fewest_episodes: The least size of a verification that the caller has not sized.
        earliest_stop: The fewest episodes after which it may stop early. With fewer, its figures are too imprecise.
        most_draws: The budget of one verification, in random draws. The default is some three seconds of one core.
        fewest_draws: The cost in draws of even the shortest episode.
        cheap_share: A sample that costs this share of the budget counts as free.
        affordable_loss: The share of the value that the margin may cost, if the budget allows.
        widest_margin: The widest margin that is planned for, as a share of the limit, if the budget allows.
        failure_probability: That of a verification, for a policy that is at all its tightened limits.
        extra_constraints: It is shared as if there were so many more constraints, which is cautious if they are few.
        unverifiable_share: The tightened limit, as a share of a limit that is too small for the sample to show.
        lowest_share: No margin takes a tightened limit below this share of the limit, until a verification fails.
        pursued_share: A constraint that is too small to show still fails while its estimate is above this share of
            the limit. That helps where a safer policy also has smaller bad episodes, as with mean waits.
        first_tightening: The share taken off a tightened limit after a first failure, besides half a standard error.
        most_tightening: The largest share taken off after any one failure.
        selective_failures: After more failures than this, every constraint is tightened, failing or not.
        bisections: The steps of each search for a tightened limit or a number of episodes.
    """

    fewest_episodes: int = 20_000
    earliest_stop: int = 10_000
    most_draws: float = 7.5e8
    fewest_draws: int = 32
    cheap_share: float = 0.02
    affordable_loss: float = 6e-4
    widest_margin: float = 0.1
    failure_probability: float = 0.25
    extra_constraints: int = 4
    unverifiable_share: float = 0.3
    lowest_share: float = 0.0
    pursued_share: float = math.inf
    first_tightening: float = 0.002
    most_tightening: float = 0.7
    selective_failures: int = 2
    bisections: int = 24


class Precision(NamedTuple):
    """How precisely an optimiser can place its measures. Each field is [constraint], or one number for all.

    Attributes:
        granularity: The change in a measure from the optimiser's smallest move, such as one server. Where that is
            large, few measures end near their tightened limits, so a narrower margin is as likely to pass.
        episodes: The effective sample size of the corrections. It is taken to be at least half a verification.
    """

    granularity: Floats | float = 0.0
    episodes: Floats | float = 0.0


class Margins:
    """Plans the attempts of one verifier. It begins with the least size of verification, or the `requested` one.

    Attributes:
        verifier: The verifier, whose next risk the margins are for.
        episodes: The planned size of a verification.
        limits: The limits as the problem states them, [constraint].
        dispersions: The variance of each measure in one episode, over its mean, [constraint].
        tightened_limits: What an optimiser should keep its corrected measures within, [constraint].
    """

    def __init__(
        self,
        problem: BaseProblem,
        verifier: Verifier,
        pilot: Evaluation,
        requested: int | None,
        settings: MarginSettings,
    ) -> None:
        self.verifier = verifier
        self.episodes = requested or settings.fewest_episodes
        self.limits = pilot._bounds.limits
        self.tightened_limits = self.limits  # until `plan` or `update` is called
        self._problem = problem
        self._requested = requested
        self._earliest_stop = None if requested else settings.earliest_stop
        self._settings = settings
        self._precision = Precision()
        self._failures = 0
        self._tightening = np.ones_like(self.limits)  # the factor that failures have applied
        self.dispersions, self._steps, self._affordable = self._noise_and_budget(pilot)

    @property
    def cheap_episodes(self) -> int:
        """Episodes that cost next to nothing. However small the verification, corrections need be no noisier."""
        return int(self._affordable * self._settings.cheap_share)

    def verify(self, policy: Policy, episodes: int) -> Attempt:
        """Make the next attempt at verification, which may stop early unless the caller chose its size."""
        return self.verifier.attempt(policy, episodes, self._earliest_stop)

    def learn(self, sample: Evaluation) -> None:
        """Adopt the noise and the cost of an episode that a sample showed. They take effect at the next `update`."""
        self.dispersions, self._steps, self._affordable = self._noise_and_budget(sample)

    def plan(self, elasticity: float) -> None:
        """Size the verification, given the share of the value that is lost per share taken off the limits."""
        margin = min(self._settings.affordable_loss / max(elasticity, 1e-12), self._settings.widest_margin)
        self.episodes = self.episodes_for((1 - margin) * self.limits, self._affordable)
        self.update()

    def request(self, episodes: int) -> None:
        """Plan every later verification to have this size."""
        self.episodes = self._requested = episodes
        self.update()

    def update(self, precision: Precision | None = None) -> None:
        """Recompute the tightened limits, for an optimiser whose `precision` may have changed."""
        self._precision = precision or self._precision
        self.tightened_limits = self.limits_with_margin() * self._tightening

    def tighten(self, failing: Bools) -> None:
        """Lower the tightened limits of the `failing` constraints, by a step that doubles with each failure."""
        settings = self._settings
        self._failures += 1
        relative_errors = np.sqrt(self.dispersions / (np.maximum(self.tightened_limits, 1e-24) * self.episodes))
        step = (settings.first_tightening + 0.5 * relative_errors) * 2.0 ** (self._failures - 1)
        tightened = failing | (self._failures > settings.selective_failures)
        self._tightening = self._tightening * (1 - np.minimum(step, settings.most_tightening) * tightened)
        self.update()

    def limits_with_margin(self, caution: float = 1.0, episodes: int | None = None) -> Floats:
        """The largest true measures that are likely to pass, with no tightening for past failures.

        Args:
            caution: The share of the allowance for sampling error to keep. At 0, each measure has an even chance.
            episodes: The size of the verification, if it is not the planned one.
        """
        settings = self._settings
        size = episodes or self.episodes

        def passes(measures: Floats) -> Bools:
            return self._pessimistic_bounds(measures, size, caution) <= self.limits

        largest = self._bisect(passes, settings.lowest_share * self.limits, self.limits)
        largest = np.where(self._can_show(size), largest, settings.unverifiable_share * self.limits)
        return np.where(self._steps > 0, largest, np.maximum(self.limits, 1))  # what cannot happen needs no limit

    def episodes_for(self, measures: Floats, most: float | None = None) -> int:
        """The fewest episodes with which these true measures are likely to pass. By default, at most those planned."""
        if self._requested:
            return self._requested
        fewest = self._settings.fewest_episodes
        most = max(fewest, self.episodes if most is None else min(most, self._affordable))

        def too_few(log_episodes: Floats) -> Bools:
            return self._pessimistic_bounds(measures, np.exp(log_episodes), caution=1.0) > self.limits

        needed = np.exp(self._bisect(too_few, np.full(len(measures), np.log(fewest)), np.log(most)))
        return two_digits(needed.max(where=self._can_show(most), initial=fewest))

    def episodes_with_slack(self, estimates: Floats) -> int:
        """Fewer episodes than were planned, if estimated measures have slack. Half of the slack is trusted."""
        return self.episodes_for(np.maximum(estimates, (estimates + self.tightened_limits) / 2))

    def may_pass(self, estimates: Floats, episodes: int) -> bool:
        """Whether estimated measures are worth an attempt, in that they would pass if two standard errors lower."""
        optimistic = np.maximum(estimates - 2 * np.sqrt(estimates * self.dispersions / episodes), 0)
        return bool((self._upper_bounds(optimistic, episodes) <= self.limits).all())

    def failing(self, attempt: Attempt) -> Bools:
        """The constraints of an attempt that are violated, or undecided though a safer policy could pass."""
        bounds, upper = attempt.verification._bounds, attempt.tested_bounds
        is_worth_pursuing = self._can_show(self.episodes) | (bounds.values / self._settings.pursued_share > self.limits)
        return np.asarray((bounds.lower > self.limits) | ((upper > self.limits) & is_worth_pursuing))

    def _noise_and_budget(self, sample: Evaluation) -> tuple[Floats, Floats, float]:
        """The dispersions, the steps, and the episodes that the budget affords."""
        problem, bounds = self._problem, sample._bounds
        dispersions = np.where(bounds.variances > 0, bounds.variances, bounds.steps)
        services = sample.metrics.get("admitted", problem.workload.services)
        cycles = max(problem.cycles, sample.warm_up // problem.horizon + 1)
        draws = max(problem.workload.episode_cost(services, cycles), self._settings.fewest_draws)
        return dispersions, bounds.steps, self._settings.most_draws / draws

    def _can_show(self, episodes: float) -> Bools:
        """Whether a sample without any bad event would show each constraint to be met."""
        return self._upper_bounds(np.zeros_like(self.limits), episodes) <= self.limits

    def _pessimistic_bounds(self, measures: Floats, episodes: float | Floats, caution: float) -> Floats:
        """The upper confidence bounds of a sample whose estimates come out high."""
        variances = measures * self.dispersions / episodes
        correction_variance = episodes / np.maximum(self._precision.episodes, episodes / 2)  # over the verification's
        squares = measures**2
        variances *= 1 + correction_variance * squares / np.maximum(squares + _MANY_EVENTS * variances, 1e-300)
        sharing = max(self._near_their_limits(episodes, correction_variance) + self._settings.extra_constraints, 1)
        high = gamma_quantile(measures, variances, self._settings.failure_probability / sharing, upper=True)
        return self._upper_bounds(measures + caution * np.maximum(high - measures, 0), episodes)

    def _near_their_limits(self, episodes: float | Floats, correction_variance: Floats) -> float:
        """The expected number of measures within two standard errors of their tightened limits. Only they can fail."""
        window = 2 * np.sqrt(self.limits * self.dispersions * (1 + correction_variance) / episodes)
        granularity = self._precision.granularity
        return float(np.divide(window, granularity, out=np.ones_like(window), where=granularity > window).sum())

    def _upper_bounds(self, estimates: Floats, episodes: float | Floats) -> Floats:
        step = self._steps / episodes
        risk = self.verifier.next_risk(self._earliest_stop)
        return gamma_quantile(estimates + step, estimates * self.dispersions / episodes + step**2, risk, upper=True)

    def _bisect(self, is_below: Callable[[Floats], Bools], low: Floats, high: float | Floats) -> Floats:
        for _ in range(self._settings.bisections):
            middle = (low + high) / 2
            below = is_below(middle)
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return np.asarray((low + high) / 2)


def two_digits(episodes: float) -> int:
    """Round to two significant digits, because users see the size of a verification."""
    return int(float(f"{episodes:.2g}"))
