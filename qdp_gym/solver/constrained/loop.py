"""The optimise-correct-verify loop, which every family and every kind of policy shares.

1. Correct. Simulate the optimiser's policy, correct its surrogate by the sample, and re-optimise under the tightened
   limits. The optimiser chooses how many samples it needs.
2. Verify the policy on fresh random numbers. After a failure, correct the surrogate by that sample too, tighten the
   failing constraints further, re-optimise, and try again.
3. Relax. After a success, verify less conservative policies that would earn notably more. What the best one that did
   not pass would earn is reported as the cost of the margin.

The loop knows nothing about policies or surrogates. An `Optimiser` supplies those, `Margins` supplies the tightened
limits, and the guarantee is that of the `Verifier`, whatever the other two do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.policy.base import Policy
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.constrained.margins import Margins

Point = TypeVar("Point")  # how an optimiser itself represents a policy


@dataclass(frozen=True)
class LoopSettings:
    """How long the loop persists.

    Attributes:
        attempts: The most verifications before the loop gives up.
        relaxation_rounds: How often the optimiser is asked for less conservative policies, after a success.
        attempts_per_round: The most verifications in each of those rounds.
        least_gain: The share of the value that a less conservative policy must gain to be worth a verification.
        reported_loss: A margin that costs at least this share of the value is reported.
    """

    attempts: int = 6
    relaxation_rounds: int = 1
    attempts_per_round: int = 2
    least_gain: float = 0.01
    reported_loss: float = 0.01


@dataclass(frozen=True, eq=False)
class Candidate(Generic[Point]):
    """A policy that an optimiser proposes.

    Attributes:
        point: The optimiser's own representation of it.
        policy: What to simulate.
        value: Its value according to the surrogate.
        measures: Its measures according to the corrected surrogate, [constraint].
        episodes: The size of its verification. With None, it is the fewest with which `measures` are likely to pass.
        retry_episodes: If given, a verification that is undecided is followed at once by one of this size.
    """

    point: Point
    policy: Policy
    value: float
    measures: Floats
    episodes: int | None = None
    retry_episodes: int | None = None


@dataclass(frozen=True, eq=False)
class VerificationAttempt(Generic[Point]):
    """A candidate, the result of its verification, and whether each constraint is `failing` in that."""

    candidate: Candidate[Point]
    verification: Evaluation
    failing: Bools


class Failure(NamedTuple):
    """The `number`th verification to fail, counting from 1, and whether each of the `constraints` failed in it."""

    number: int
    constraints: Bools
    verification: Evaluation


class Optimiser(Protocol[Point]):
    """What a family implements in order to use the loop. It holds a current policy and a surrogate."""

    def current(self) -> Candidate[Point]:
        """Return the current policy."""

    def sample_sizes(self, failures: int) -> Iterable[int]:
        """Give the episodes of each sample to take before the next verification, when so many have failed.

        The loop calls `correct` and `optimise` before it takes the next size, so a generator can adapt to the samples.
        """

    def correct(self, candidate: Candidate[Point], sample: Evaluation, is_verification: bool) -> None:
        """Correct the surrogate by a sample or a verification of `candidate`, whether that passed or not."""

    def optimise(self, limits: Floats, failure: Failure | None) -> bool:
        """Re-optimise the current policy for tightened `limits` [constraint], after a sample or after a `failure`.

        Returns:
            False if the optimiser is stuck, so that another verification would be of no use.
        """

    def relax(self, verified: Candidate[Point], round_number: int) -> Sequence[Candidate[Point]]:
        """Propose policies that earn more than the `verified` one, from the least conservative to the most."""


@dataclass(frozen=True, eq=False)
class LoopResult(Generic[Point]):
    """What the loop found.

    Attributes:
        accepted: The attempt in which no constraint failed, if there was one. Its verdict is "met", or "undecided" if
            a limit is too small for the sample to show or the queue has no steady state.
        failed: The attempts before it.
        margin_cost: The share of the value that is lost to the margin, or 0 if that is too small to report.
        message: The same in words, with a remedy.
    """

    accepted: VerificationAttempt[Point] | None
    failed: Sequence[VerificationAttempt[Point]]
    margin_cost: float = 0.0
    message: str = ""


def optimise_and_verify(optimiser: Optimiser[Point], margins: Margins, settings: LoopSettings) -> LoopResult[Point]:
    """Run the loop. If no attempt is accepted, the caller chooses what to fall back on."""
    accepted, failed = _first_accepted(optimiser, margins, settings)
    if accepted is None or accepted.verification.verdict != "met":
        return LoopResult(accepted, failed)
    accepted, margin_cost = _relaxed(optimiser, margins, settings, accepted)
    if margin_cost < settings.reported_loss:
        return LoopResult(accepted, failed)
    message = (
        f"the margin that {margins.episodes:,} episodes need costs about {margin_cost:.0%} of the value: "
        "raise the option episodes"
    )
    return LoopResult(accepted, failed, margin_cost, message)


def relative_gain(value: float, baseline: float) -> float:
    """How far `value` is above `baseline`, as a share of whichever is larger in size."""
    return (value - baseline) / max(abs(value), abs(baseline), 1e-300)


def _first_accepted(
    optimiser: Optimiser[Point], margins: Margins, settings: LoopSettings
) -> tuple[VerificationAttempt[Point] | None, list[VerificationAttempt[Point]]]:
    """Correct and verify until no constraint fails. Returns that attempt, if any, and those that failed."""
    failed: list[VerificationAttempt[Point]] = []
    while True:
        for episodes in optimiser.sample_sizes(len(failed)):
            candidate = optimiser.current()
            optimiser.correct(candidate, margins.verifier.sample(candidate.policy, episodes), is_verification=False)
            optimiser.optimise(margins.tightened_limits, None)

        candidate = optimiser.current()
        planned = margins.episodes if failed else margins.episodes_with_slack(candidate.measures)
        attempt = _verify(optimiser, margins, candidate, planned)
        if not attempt.failing.any():
            return attempt, failed
        failed.append(attempt)
        if len(failed) == settings.attempts:
            return None, failed
        margins.tighten(attempt.failing)
        failure = Failure(len(failed), attempt.failing, attempt.verification)
        if not optimiser.optimise(margins.tightened_limits, failure):
            return None, failed


def _relaxed(
    optimiser: Optimiser[Point], margins: Margins, settings: LoopSettings, best: VerificationAttempt[Point]
) -> tuple[VerificationAttempt[Point], float]:
    """Returns the best attempt that passed, and the relative gain of the last round's best proposal that did not."""

    def gain(candidate: Candidate[Point]) -> float:
        return relative_gain(candidate.value, best.candidate.value)

    proposals: list[Candidate[Point]] = []
    for round_number in range(settings.relaxation_rounds):
        proposed = optimiser.relax(best.candidate, round_number)
        proposals = [each for each in proposed if gain(each) >= settings.least_gain]
        for _ in range(settings.attempts_per_round):
            episodes = {each: margins.episodes_for(each.measures, most=np.inf) for each in proposals}
            promising = [each for each in proposals if margins.may_pass(each.measures, episodes[each])]
            if not promising:
                break
            # Of those that recover nine tenths of the possible gain, take the one with the widest margin.
            enough = 0.9 * max(each.value for each in promising) + 0.1 * best.candidate.value
            chosen = [each for each in promising if each.value >= enough][-1]
            attempt = _verify(optimiser, margins, chosen, episodes[chosen])
            if attempt.verification.verdict == "met":
                best = attempt
                break
            if attempt.verification.verdict == "violated":
                proposals = [each for each in proposals if each.value < chosen.value]
    return best, max(map(gain, proposals), default=0.0)


def _verify(
    optimiser: Optimiser[Point], margins: Margins, candidate: Candidate[Point], planned_episodes: int
) -> VerificationAttempt[Point]:
    attempt = margins.verify(candidate.policy, candidate.episodes or planned_episodes)
    if attempt.verification.verdict == "undecided" and candidate.retry_episodes:
        attempt = margins.verify(candidate.policy, candidate.retry_episodes)
    optimiser.correct(candidate, attempt.verification, is_verification=True)
    return VerificationAttempt(candidate, attempt.verification, margins.failing(attempt))
