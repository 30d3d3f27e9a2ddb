import numpy as np
import pytest
from hypothesis import given, settings

import qdp_gym as qdp
from tests.families.station.qplex.peer import peer_count_pmfs, unfillable_problem
from tests.support import random_policy, small_problems

FIVE = qdp.paper_problem(servers=5, buffer=3, service="BB", shape="CON", waiting=0.05, terminal=1.0)

# From an independent implementation, for the uniform policy: its value, P(count = 2 at T), and the first and last
# centred Q at t = 20, z = 2.
INDEPENDENT = [
    ("paper/small", -7.362397490042338, 0.003106471528148514, -0.6459906381451122, 0.2306451697014138),
    (FIVE, -0.46011875780465417, 0.0027196590014043785, -0.7568626635490934, 0.017743214531704687),
    ("paper/large", -14.874035856058565, 9.364327127629023e-07, -3.454255227382987, 0.16849292481547096),
    ("ev-hub", 455.5026937964765, 0.2504377072621251, -0.34200353100698067, -1.283656659672772),
]


@pytest.mark.parametrize(("source", "value", "final", "first_q", "last_q"), INDEPENDENT)
def test_agrees_with_an_independent_implementation(source, value, final, first_q, last_q):
    problem = qdp.load_problem(source)
    policy = qdp.CountPolicy.uniform(problem)
    result = qdp.evaluate(problem, policy, by="qplex")
    q = qdp.policy_gradient(problem, policy)[20, 2] / result.count_pmf[20, 2]
    found = result.value, result.count_pmf[-1, 2], q[0], q[-1]
    np.testing.assert_allclose(found, [value, final, first_q, last_q], rtol=0, atol=1e-9)


def test_agrees_with_the_authors_package():
    problem = unfillable_problem(20)
    ours = qdp.evaluate(problem, qdp.CountPolicy.uniform(problem), by="qplex").count_pmf
    assert ours[:, -1].max() < 1e-12
    theirs = [[pmf.get(count, 0) for count in range(problem.capacity + 1)] for pmf in peer_count_pmfs(20)]
    np.testing.assert_allclose(ours[1:], theirs, rtol=0, atol=1e-6)


def slope_both_ways(model):
    policy = random_policy(model.problem).probabilities
    direction = np.random.default_rng(1).normal(size=policy.shape)
    direction -= direction.mean(axis=2, keepdims=True)
    up, down = (model.forward(policy + step * direction).objective for step in (1e-6, -1e-6))
    forward = model.forward(policy)
    return (forward.mass[..., None] * model.backward(forward) * direction).sum(), (up - down) / 2e-6


@settings(max_examples=200)
@given(small_problems(max_servers=7, max_horizon=9, max_duration=12))
def test_the_gradient_agrees_with_finite_differences(problem):
    limited = problem.replace(service_levels=[{"above": problem.servers - 1, "probability": 0.1}])
    for model in (qdp.QueueModel(problem), qdp.QueueModel(limited, penalty=3.0, exponent=2.0)):
        ours, differences = slope_both_ways(model)
        assert ours == pytest.approx(differences, rel=1e-6, abs=1e-7)


def test_the_gradient_holds_where_counts_are_dropped_and_interpolated():
    problem = qdp.paper_problem(servers=150, buffer=40, service="Uni", shape="DEC", waiting=0.1, load=2, horizon=25)
    model = qdp.QueueModel(problem, negligible=1e-15)
    assert (model.forward(random_policy(problem).probabilities).mass[1] == 0).sum() > 20
    ours, differences = slope_both_ways(model)
    assert ours == pytest.approx(differences, rel=1e-6)


def test_dropping_the_negligible_changes_next_to_nothing():
    problem = qdp.paper_problem(servers=120, buffer=30, service="UniM", shape="DEC", waiting=0.1, terminal=1.5)
    solution = qdp.solve(problem)
    finest = qdp.QueueModel(problem, negligible=1e-40).forward(solution.policy.probabilities)
    assert solution.value == pytest.approx(finest.value, abs=1e-8)


@given(small_problems(max_servers=1, max_horizon=8))
def test_it_is_exact_for_one_server(problem):
    ours, exact = (qdp.evaluate(problem, random_policy(problem), by=by) for by in ("qplex", "exact"))
    np.testing.assert_allclose(ours.count_pmf, exact.count_pmf, atol=1e-12)
    assert ours.value == pytest.approx(exact.value, abs=1e-10)
    assert ours.metrics == pytest.approx(exact.metrics, abs=1e-10)


def test_a_policy_that_would_overrun_the_kernels_is_refused():
    model = qdp.QueueModel("paper/small")
    for policy in (np.ones((50, 7, 1)), np.zeros(model.shape), np.full(model.shape, np.nan)):
        with pytest.raises(qdp.ProblemError, match="policy"):
            model.forward(policy)
    with pytest.raises(qdp.ProblemError, match="another model"):
        qdp.QueueModel("paper/large").backward(model.forward(np.full(model.shape, 1 / 11)))
