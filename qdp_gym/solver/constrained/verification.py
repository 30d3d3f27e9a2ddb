"""Simulation for a method with constraints, in any family: samples to learn from, and fresh ones to verify on.

A verification is a group sequential intersection-union test (Berger, 1982). Its guarantee has three parts.

1. At one *look* at the sample, a policy passes if every constraint's own upper bound, at risk r, is within its limit.
   A policy that violates some constraint passes only if that one bound is wrong, which has probability at most r. So r
   need not be divided among the constraints.
2. The sizes of an attempt's looks are fixed beforehand, and their risks sum to that of the attempt. Stopping early
   without a pass can only make a pass less likely.
3. Attempt j has risk (1 - confidence) / (j (j + 1)). Those sum to 1 - confidence, so however many attempts are made,
   the chance of ever passing a policy that violates a constraint is no more than that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.ratios import ratio
from qdp_gym.results.run import Run
from qdp_gym.simulation.monte_carlo import simulate
from qdp_gym.simulation.tally import Tally


class _Look(NamedTuple):
    """A test after a share of an attempt's `episodes`, with a share of its `risk`."""

    episodes: float
    risk: float


_LOOKS = (_Look(1 / 8, 0.1), _Look(1 / 4, 0.2), _Look(1 / 2, 0.2), _Look(1, 0.5))
_FUTILITY = 1 / 2  # after this share of its episodes, an attempt may end because it is unlikely to pass


class Attempt(NamedTuple):
    """The result of one attempt at verification.

    Attributes:
        verification: What users see. Its bounds hold together.
        tested_bounds: The upper bound of each constraint in the test, [constraint]. These do not hold together.
    """

    verification: Evaluation
    tested_bounds: Floats


class Verifier:
    """Simulates policies for one run, each time on new random numbers, and counts the `attempts` at verification."""

    def __init__(self, problem: BaseProblem, run: Run, confidence: float, stream: str = "verification") -> None:
        self.confidence = confidence
        self.attempts = 0
        self._problem = problem
        self._run = run
        self._stream = stream
        self._samples = 0

    def next_risk(self, earliest_stop: int | None) -> float:
        """The risk of each constraint's bound, at the last look of the next attempt."""
        return self._risk_of(self.attempts + 1) * (_LOOKS[-1].risk if self._is_sequential(earliest_stop) else 1)

    def sample(self, policy: Policy, episodes: int) -> Evaluation:
        """Simulate a policy in order to learn from it. The verdict carries no guarantee."""
        self._samples += 1
        return self._simulate(policy, episodes, "correction", self._samples).evaluation(self._problem, self.confidence)

    def verify(self, policy: Policy, episodes: int) -> Evaluation:
        """Make the next attempt at verification, on all of these `episodes`."""
        return self.attempt(policy, episodes, earliest_stop=None).verification

    def attempt(self, policy: Policy, episodes: int, earliest_stop: int | None) -> Attempt:
        """Make the next attempt at verification. It uses all its `episodes`, unless there is an `earliest_stop`."""
        self.attempts += 1
        risk = self._risk_of(self.attempts)
        looks = [_Look(episodes=1, risk=1)]
        if self._is_sequential(earliest_stop):
            looks = [look for look in _LOOKS if look.episodes * episodes >= min(earliest_stop or 0, episodes)]
        tally = None
        for number, look in enumerate(looks):
            more = round(look.episodes * episodes) - (tally.episodes if tally else 0)
            stage = self._simulate(policy, more, self._stream + "+" * number, self.attempts)
            tally = tally + stage if tally else stage
            # An evaluation divides 1 - confidence among the constraints, so this leaves each the whole risk.
            separate = tally.evaluation(self._problem, 1 - look.risk * risk * max(self._problem.constraint_count, 1))
            if separate.verdict == "met" or (look is not looks[-1] and _is_futile(look, separate)):
                break
        assert tally is not None
        simultaneous = _capped(tally.evaluation(self._problem, 1 - look.risk * risk), separate)
        return Attempt(replace(simultaneous, confidence=1 - 2 * risk), separate._bounds.upper)

    def _risk_of(self, attempt: int) -> float:
        return (1 - self.confidence) / (attempt * (attempt + 1))

    def _is_sequential(self, earliest_stop: int | None) -> bool:
        return earliest_stop is not None and can_stop_early(self._problem)

    def _simulate(self, policy: Policy, episodes: int, stream: str, number: int) -> Tally:
        run = self._run
        seed = derive_seed(run.seed, stream, number)
        run.episodes += episodes
        return simulate(
            self._problem, [policy], episodes, seed, workers=run.workers, executor=run.executor, progress=run.progress
        )


def can_stop_early(problem: BaseProblem) -> bool:
    """Whether an attempt may have several looks. A cycle has one, as its warm-up is checked on the whole sample."""
    return problem.cycles == 1


def _is_futile(look: _Look, evaluation: Evaluation) -> bool:
    """Whether a precise estimate would fail at the last look, even if its bound narrowed as fast as a bound can."""
    bounds = evaluation._bounds
    widths = bounds.upper - bounds.values
    is_hopeless = (widths < bounds.limits / 2) & (bounds.values + look.episodes * widths > bounds.limits)
    return look.episodes >= _FUTILITY and bool(is_hopeless.any())


def _capped(bonferroni: Evaluation, separate: Evaluation) -> Evaluation:
    """Narrow the `bonferroni` upper bounds to within the limits, if all the `separate` ones are.

    The largest separate bound, as a share of its limit, bounds that share for every constraint at once. Either kind of
    bound may be wrong, so together they have twice the risk. That is still at most 1 - confidence.
    """
    if separate.verdict != "met":
        return bonferroni
    share = ratio(separate._bounds.upper, separate._bounds.limits).max()
    levels = (
        replace(level, intervals=np.minimum(level.intervals, share * level.limits[:, None]))
        for level in bonferroni.service_levels
    )
    targets = (
        replace(target, _bounds=bounds._replace(upper=np.minimum(bounds.upper, share * bounds.limits)))
        for target in bonferroni.targets
        for bounds in [target._bounds]
    )
    return replace(bonferroni, service_levels=tuple(levels), targets=tuple(targets))
