"""How many episodes a verification needs, and how far below each limit a policy must be to pass it.

Every kind of limit is planned for alike. The estimate of a measure m from n episodes has variance m * dispersion / n,
and its upper bound allows for one more bad episode, which adds step / n. A gamma distribution with those moments is
the rule for ratios, and is within a hair of the binomial one for probabilities.
"""

from collections.abc import Callable

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import gamma_quantile
from qdp_gym.solver.constrained.settings import Sampling
from qdp_gym.solver.constrained.verification import Verifier

_BISECTIONS = 24
_MANY_HITS = 100


class Margins:
    """Plans the next attempt of `verifier`, from a `pilot` sample. `requested` episodes are used as they are."""

    def __init__(
        self, problem: BaseProblem, verifier: Verifier, pilot: Evaluation, requested: int | None, settings: Sampling
    ) -> None:
        self._problem, self._verifier, self._requested, self._settings = problem, verifier, requested, settings
        self.episodes = requested or settings.fewest_episodes
        self.learn(pilot)

    def learn(self, sample: Evaluation) -> None:
        """Take on the noise and the cost that a sample showed."""
        standing = sample._bounds
        self.limits, self._steps = standing.limits, standing.steps
        self.dispersions = np.where(standing.variances > 0, standing.variances, standing.steps)
        services = sample.metrics.get("admitted", self._problem.workload.services)
        draws = self._problem.workload.episode_cost(
            services, max(self._problem.cycles, sample.warm_up // self._problem.horizon + 1)
        )
        self._affordable = self._settings.most_draws / max(draws, self._settings.fewest_draws)

    @property
    def cheap(self) -> int:
        """Episodes that cost next to nothing. However small the verification, corrections need be no noisier."""
        return int(self._affordable * self._settings.cheap_share)

    def plan(self, loss_per_margin: float) -> None:
        """Size the verification. `loss_per_margin` is the share of the stakes lost per share taken off the limits."""
        margin = min(self._settings.affordable_loss / max(loss_per_margin, 1e-12), self._settings.widest_margin)
        self.episodes = self.episodes_for((1 - margin) * self.limits, self._affordable)

    def episodes_for(self, measures: Floats, most: float | None = None) -> int:
        """The fewest with which these true measures are likely to pass; by default, no more than were planned."""
        if self._requested:
            return self._requested
        fewest = self._settings.fewest_episodes
        most = max(fewest, self.episodes if most is None else min(most, self._affordable))
        judged = self._can_show(most)

        def too_few(log_episodes: Floats) -> Bools:
            return self._likely_bounds(measures, np.exp(log_episodes), 1.0) > self.limits

        needed = np.exp(_bisect(too_few, np.full(len(measures), np.log(fewest)), np.log(most)))
        return int(float(f"{needed.max(where=judged, initial=fewest):.2g}"))

    def aims(self, room: float = 1.0) -> Floats:
        """The true measures with which a policy is likely to pass. With no `room` for noise, it is an even chance."""

        def passes(measures: Floats) -> Bools:
            return self._likely_bounds(measures, self.episodes, room) <= self.limits

        aims = _bisect(passes, np.zeros_like(self.limits), self.limits)
        aims = np.where(self._can_show(self.episodes), aims, self._settings.unverifiable_aim * self.limits)
        return np.where(self._steps > 0, aims, np.maximum(self.limits, 1))  # what cannot happen needs no aim

    def may_pass(self, measures: Floats, episodes: int) -> bool:
        """Whether measures that were estimated so are worth an attempt: a standard error or two lower, they pass."""
        lucky = np.maximum(measures - 2 * np.sqrt(measures * self.dispersions / episodes), 0)
        return bool((self._bounds(lucky, episodes) <= self.limits).all())

    def tightened(self, aims: Floats, failing: Bools) -> Floats:
        """The aims after a failed attempt. The step doubles with each, and after two it takes in every limit."""
        attempts, noise = self._verifier.attempts, np.sqrt(self.dispersions / (aims * self.episodes))
        step = (self._settings.first_tightening + 0.5 * noise) * 2.0 ** (attempts - 1)
        return np.asarray(aims * (1 - np.minimum(step, 0.7) * (failing | (attempts > 2))))

    def failing(self, verification: Evaluation) -> Bools:
        """The limits that were not shown to be met, but for those too small to show, unless they are broken."""
        standing = verification._bounds
        unshown = (standing.upper > self.limits) & self._can_show(self.episodes)
        return np.asarray((standing.lower > self.limits) | unshown)

    def _can_show(self, episodes: float) -> Bools:
        """Whether a sample without any violation would show each limit to be met."""
        return self._bounds(np.zeros_like(self.limits), episodes) <= self.limits

    def _likely_bounds(self, measures: Floats, episodes: float | Floats, room: float) -> Floats:
        """The upper bounds of an unlucky sample. Where hits are many, the correction's noise is twice its own."""
        variances = measures * self.dispersions / episodes
        variances *= 1 + 2 * measures**2 / np.maximum(measures**2 + _MANY_HITS * variances, 1e-300)
        unlucky = gamma_quantile(measures, variances, self._settings.chance_to_fail / (len(measures) + 4), upper=True)
        return self._bounds(measures + room * np.maximum(unlucky - measures, 0), episodes)

    def _bounds(self, measures: Floats, episodes: float | Floats) -> Floats:
        step, risk = self._steps / episodes, self._verifier.next_risk / len(measures)
        return gamma_quantile(measures + step, measures * self.dispersions / episodes + step**2, risk, upper=True)


def _bisect(is_below: Callable[[Floats], Bools], low: Floats, high: float | Floats) -> Floats:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray((low + high) / 2)
