"""The simulator and the exact chain share only a problem's definition. With -s, the docs' table is printed."""

import numpy as np
import pytest
from hypothesis import given, settings

import qdp_gym as qdp
from tests.support import random_policy, small_problems

QUEUE = {"servers": 3, "buffer": 2, "horizon": 12, "service": {"pmf": [0.1, 0.1, 0.2, 0.3, 0.2, 0.1]}}
DAY = np.repeat([0.4, 1.6, 0.8], 4)
PRICING = qdp.PricingProblem(
    **QUEUE, demand={"prices": [1, 2, 3], "base": DAY, "response": [1.5, 0.8, 0.3]}, costs={"waiting": 0.5}
)
ADMISSION = qdp.AdmissionProblem(
    **QUEUE,
    demand={"quotas": [0, 1, 3], "urgent": DAY / 4, "elective": 1.5, "reward": 2},
    costs={"waiting": 0.2, "blocking": 2},
)
FEATURES = {
    "pricing": PRICING,
    "admission": ADMISSION,
    "pricing, overdispersed": PRICING.replace(demand=PRICING.demand.replace(overdispersion=1)),
    "admission, overdispersed": ADMISSION.replace(demand=ADMISSION.demand.replace(overdispersion=1)),
    "start: count": PRICING.replace(start={"count": 4}),
    "start: elapsed": PRICING.replace(start={"count": 4, "elapsed": [0, 1, 4]}),
    "start: remaining": PRICING.replace(start={"count": 4, "remaining": [1, 5, 6]}),
    "three cycles": PRICING.replace(cycles=3),
    "durations by period": PRICING.replace(service={"pmf": [[0.6, 0.4, 0, 0]] * 6 + [[0, 0.2, 0.3, 0.5]] * 6}),
}

# QPLEX's largest errors, in the value and in a probability. It knows nothing of a start's unlike service times.
QPLEX_ERRORS = {"start: count": (0.01, 0.03), "start: elapsed": (0.02, 0.15), "start: remaining": (0.1, 0.5)}


def assert_agree(simulated, exact):
    # The allowances beyond the standard error are for events too rare to be sampled.
    rare = 20 / simulated.episodes
    assert simulated.value == pytest.approx(exact.value, abs=4.5 * simulated.standard_error + rare)
    errors = np.sqrt(np.abs(exact.count_pmf * (1 - exact.count_pmf)) / simulated.episodes)
    assert (np.abs(simulated.count_pmf - exact.count_pmf) <= 5 * errors + rare).all()


@pytest.mark.parametrize("problem", FEATURES.values(), ids=FEATURES)
def test_a_randomised_policy(problem):
    policy = random_policy(problem)
    simulated, exact = qdp.evaluate(problem, policy, episodes=200_000), qdp.evaluate(problem, policy, by="exact")
    assert_agree(simulated, exact)
    assert simulated.metrics == pytest.approx(exact.metrics, rel=0.03)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.slow
def test_the_qdp_policy(feature):
    problem = FEATURES[feature]
    policy = qdp.solve(problem, mend=False).policy
    exact, qplex = (qdp.evaluate(problem, policy, by=by) for by in ("exact", "qplex"))
    simulated = qdp.evaluate(problem, policy, episodes=10**6)
    print(
        f"\n| {feature} | {exact.value:.4f} | {simulated.value:.4f} ± {simulated.standard_error:.4f} "
        f"| {qplex.value / exact.value - 1:+.2%} | {np.abs(qplex.count_pmf - exact.count_pmf).max():.4f} |"
    )
    assert_agree(simulated, exact)
    in_value, in_probability = QPLEX_ERRORS.get(feature, (0.005, 0.015))
    assert qplex.value == pytest.approx(exact.value, rel=in_value)
    assert qplex.count_pmf == pytest.approx(exact.count_pmf, abs=in_probability)


@pytest.mark.parametrize(
    ("feature", "information"),
    [(feature, "remaining") for feature in FEATURES]
    + [(feature, "elapsed") for feature, problem in FEATURES.items() if not problem.start.remaining],
)
def test_the_optimal_policy(feature, information):
    chain = qdp.ExactChain(FEATURES[feature], information)
    policy, _ = chain.optimise()
    assert_agree(qdp.evaluate(chain.problem, policy, episodes=30_000), chain.evaluate(policy))


@settings(max_examples=25)
@given(small_problems())
def test_generated_problems(problem):
    policy = random_policy(problem)
    assert_agree(qdp.evaluate(problem, policy, episodes=50_000), qdp.evaluate(problem, policy, by="exact"))
