"""The loop and the margin rule, on a family and an optimiser that have no table of states."""

from dataclasses import replace

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.harness.adapters import as_policy
from qdp_gym.solver.constrained.loop import Candidate, LoopSettings, optimise_and_verify
from qdp_gym.solver.constrained.margins import Margins, MarginSettings, Precision
from qdp_gym.solver.constrained.verification import Verifier
from tests.families.tandem import TandemProblem

LIMIT = 0.5
PROBLEM = TandemProblem(
    horizon=1,
    arrivals=1.5,
    first={"servers": 3, "ending": 0.6},
    second={"servers": 2, "ending": 0.3},
    service_levels=[{"above": 0, "probability": LIMIT, "station": "first"}],
)
SOMEBODY_COMES = 1 - np.exp(-1.5)


class OpenDoor:
    """Opens the door in some share of the episodes, so the true measure is that share times `SOMEBODY_COMES`."""

    information = "count"

    def __init__(self, share):
        self.share = share

    def act(self, observations, rng=None):
        return np.column_stack([rng.random(len(observations)) < self.share, np.zeros(len(observations))]).astype(int)


class DoorOptimiser:
    """Its surrogate is `slope` times the share, and it is corrected only if it `learns`."""

    def __init__(self, slope, samples=(), learns=True, proposals=()):
        self.slope, self.samples, self.learns, self.proposals = slope, samples, learns, proposals
        self.share = min(LIMIT / slope, 1)
        self.limits_given = []

    def candidate(self, share):
        return Candidate(share, as_policy(OpenDoor(share), PROBLEM), share, np.array([self.slope * share]))

    def current(self):
        return self.candidate(self.share)

    def sample_sizes(self, failures):
        return () if failures else self.samples

    def correct(self, candidate, sample, is_verification):
        if self.learns:
            self.slope = sample._bounds.values[0] / candidate.point

    def optimise(self, limits, failure):
        self.limits_given.append(limits[0])
        self.share = min(limits[0] / self.slope, 1)
        return True

    def relax(self, verified, round_number):
        return [self.candidate(share) for share in self.proposals]


def margins_for(episodes, **settings):
    verifier = Verifier(PROBLEM, qdp.Run("door", workers=1), confidence=0.99)
    pilot = verifier.sample(as_policy(OpenDoor(LIMIT / SOMEBODY_COMES), PROBLEM), 4000)
    margins = Margins(PROBLEM, verifier, pilot, episodes, MarginSettings(**settings))
    margins.update()
    return margins


def test_samples_correct_a_wrong_surrogate():
    margins = margins_for(4000)
    result = optimise_and_verify(DoorOptimiser(slope=0.3, samples=[500, 8000]), margins, LoopSettings())
    assert result.accepted.verification.verdict == "met"
    assert 0.8 * LIMIT < result.accepted.candidate.point * SOMEBODY_COMES < LIMIT
    assert (result.margin_cost, result.message) == (0, "")


def test_failures_tighten_the_limits_until_even_an_uncorrected_surrogate_passes():
    optimiser, margins = DoorOptimiser(slope=0.65, learns=False), margins_for(4000)
    result = optimise_and_verify(optimiser, margins, LoopSettings(attempts=8))
    assert result.accepted.verification.verdict == "met"
    assert len(result.failed) == margins.verifier.attempts - 1 >= 2
    assert (np.diff(optimiser.limits_given) < 0).all()


def test_nothing_is_accepted_once_the_attempts_run_out():
    result = optimise_and_verify(DoorOptimiser(slope=0.1, learns=False), margins_for(4000), LoopSettings(attempts=2))
    assert result.accepted is None
    assert [attempt.verification.verdict for attempt in result.failed] == ["violated"] * 2


@pytest.mark.parametrize(("proposal", "share", "cost"), [(0.5, 0.5, 0), (0.95, 0.2, 0.75 / 0.95)])
def test_a_less_conservative_policy_is_adopted_or_else_priced(proposal, share, cost):
    optimiser = DoorOptimiser(SOMEBODY_COMES, learns=False, proposals=[proposal])
    optimiser.share = 0.2
    result = optimise_and_verify(optimiser, margins_for(4000), LoopSettings())
    assert (result.accepted.candidate.point, result.margin_cost) == (share, pytest.approx(cost))
    assert ("raise the option episodes" in result.message) == bool(cost)


def test_an_undecided_candidate_may_ask_for_a_larger_verification():
    optimiser = DoorOptimiser(SOMEBODY_COMES)
    optimiser.current = lambda: replace(optimiser.candidate(0.6), episodes=20, retry_episodes=20_000)
    result = optimise_and_verify(optimiser, margins_for(4000), LoopSettings())
    assert (result.accepted.verification.verdict, result.accepted.verification.episodes) == ("met", 20_000)


def test_what_fails_in_an_attempt_does_not_depend_on_later_attempts():
    margins = margins_for(4000)
    at_the_limit, safe = (
        margins.verify(as_policy(OpenDoor(share * LIMIT / SOMEBODY_COMES), PROBLEM), 4000) for share in (1, 0.5)
    )
    assert at_the_limit.verification.verdict == "undecided"
    assert (margins.failing(at_the_limit).any(), margins.failing(safe).any()) == (True, False)


def test_the_margin_narrows_with_more_episodes_less_caution_and_a_more_precise_surrogate():
    margins = margins_for(1000, extra_constraints=0)
    usual = margins.tightened_limits[0]
    assert usual < margins.limits_with_margin(caution=0.5)[0] < margins.limits_with_margin(caution=0)[0] < LIMIT
    assert (LIMIT - usual) / (LIMIT - margins.limits_with_margin(episodes=100_000)[0]) == pytest.approx(10, rel=0.15)
    margins.update(Precision(episodes=1e6))
    assert margins.tightened_limits[0] > usual
