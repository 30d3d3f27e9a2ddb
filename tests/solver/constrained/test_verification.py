"""The error rates of the sequential test, on samples that are drawn straight from known binomial distributions."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import qdp_gym as qdp
from qdp_gym.harness.adapters import as_policy
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.service_levels import judge_service_levels
from qdp_gym.solver.constrained.verification import Verifier

LIMIT, PERIODS, EPISODES = 0.1, 20, 80_000
PROBLEM = qdp.paper_problem(
    servers=1,
    buffer=0,
    service="Uni",
    shape="CON",
    horizon=PERIODS,
    service_levels=[qdp.ServiceLevel(above=0, probability=LIMIT)],
)


class Hits(SimpleNamespace):
    """Stands in for a tally: the `hits` [period] in so many `episodes`."""

    def __add__(self, other):
        return Hits(hits=self.hits + other.hits, episodes=self.episodes + other.episodes)

    def evaluation(self, problem, confidence):
        shares = np.append(0, self.hits / self.episodes)
        pmf = np.column_stack([1 - shares, shares])
        figures = {"value": 0, "standard_error": 0, "revenue": 0, "costs": {}, "metrics": {}, "count_pmf": pmf}
        levels = judge_service_levels(problem, pmf, self.episodes, confidence)
        return Evaluation(
            by="simulation", confidence=confidence, episodes=self.episodes, service_levels=levels, **figures
        )


def first_attempts(probabilities, confidence, repeats):
    rng = np.random.default_rng(0)
    for _ in range(repeats):
        verifier = Verifier(PROBLEM, qdp.Run("test"), confidence)
        verifier._simulate = lambda _, n, *stream: Hits(hits=rng.binomial(n, probabilities), episodes=n)
        yield verifier.attempt(None, EPISODES, earliest_stop=1).verification


@pytest.mark.parametrize("repeats", [300, pytest.param(2000, marks=pytest.mark.slow)])
def test_a_policy_that_barely_breaks_one_limit_passes_no_more_often_than_the_risk(repeats):
    """This is the least favourable case, because no other constraint can stop the policy from passing."""
    probabilities = np.where(np.arange(PERIODS) == 7, LIMIT * (1 + 1e-9), LIMIT / 2)
    passes = sum(each.verdict == "met" for each in first_attempts(probabilities, 0.8, repeats))
    risk = 0.2 / 2
    assert stats.binom.ppf(1e-3, repeats, risk / 2) < passes <= stats.binom.isf(1e-3, repeats, risk)


def test_the_upper_bounds_hold_together_at_the_stated_confidence():
    probabilities = np.linspace(0.9, 0.975, PERIODS) * LIMIT
    attempts = list(first_attempts(probabilities, 0.9, 300))
    misses = sum((each.service_levels[0].intervals[:, 1] < probabilities).any() for each in attempts)
    assert attempts[0].confidence == pytest.approx(0.9)
    assert misses <= stats.binom.isf(1e-3, len(attempts), 0.1)
    assert sum(each.verdict == "met" for each in attempts) > len(attempts) / 4


@pytest.mark.parametrize(
    ("share", "verdict", "episodes"), [(0.5, "met", EPISODES / 8), (1.2, "violated", EPISODES / 2)]
)
def test_a_clear_case_stops_early(share, verdict, episodes):
    (attempt,) = first_attempts(np.full(PERIODS, share * LIMIT), 0.99, 1)
    assert (attempt.verdict, attempt.episodes) == (verdict, episodes)


def test_the_stages_of_a_real_verification_are_independent_samples():
    """Stages on the same random numbers would repeat each other, and so make every count of the first two even."""
    run = qdp.Run("test", workers=1)
    attempt, _ = Verifier(PROBLEM, run, 0.99).attempt(as_policy(0.1, PROBLEM), 4000, earliest_stop=1000)
    hits = np.round(attempt.service_levels[0].probabilities * attempt.episodes)
    assert run.episodes == attempt.episodes == 2000
    assert (hits % 2).any()
