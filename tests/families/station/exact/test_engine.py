"""A station's exact chain, against brute force and an independent implementation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from tests.exact.policies import Scrambled
from tests.families.station.exact.brute_force import BruteForce
from tests.support import random_policy, small_problems

INFORMATIONS = st.sampled_from(["remaining", "elapsed"])
SMALL = qdp.load_problem("paper/small")
FIVE_SERVERS = qdp.paper_problem(servers=5, buffer=3, service="BB", shape="CON", waiting=0.05, terminal=1.0)


def geometric(servers, mean, **fields):
    service = qdp.Service(geometric={"mean": mean})
    return qdp.paper_problem(servers=servers, buffer=2, service=service, shape="DEC", waiting=0.1, **fields)


@pytest.mark.parametrize(
    ("problem", "information", "uniform", "optimum"),
    [
        (SMALL, "remaining", -7.347586666625094, 3.245336742803166),
        (SMALL, "elapsed", -7.347586666625094, 3.222146332713329),
        pytest.param(FIVE_SERVERS, "remaining", -0.460660324209045, 14.335846657213471, marks=pytest.mark.slow),
        pytest.param(FIVE_SERVERS, "elapsed", -0.460660324209045, 14.034696721054592, marks=pytest.mark.slow),
    ],
)
def test_matches_an_independent_implementation(problem, information, uniform, optimum):
    chain = qdp.ExactChain(problem, information)
    assert chain.evaluate(qdp.CountPolicy.uniform(problem)).value == pytest.approx(uniform, abs=1e-10)
    assert chain.optimise()[1] == pytest.approx(optimum, abs=1e-10)


@given(small_problems(max_horizon=5, max_duration=4), INFORMATIONS)
def test_matches_brute_force(problem, information):
    chain, brute, policy = (
        qdp.ExactChain(problem, information),
        BruteForce(problem, information),
        random_policy(problem),
    )
    best, optimum = chain.optimise()
    assert optimum == pytest.approx(brute.optimum(), abs=1e-10)
    assert chain.evaluate(best).value == pytest.approx(optimum, abs=1e-10)
    assert chain.evaluate(policy).value == pytest.approx(brute.value(policy), abs=1e-10)
    assert chain.evaluate(Scrambled()).value == pytest.approx(brute.value(Scrambled()), abs=1e-10)


@given(small_problems())
def test_more_information_is_worth_more(problem):
    remaining, elapsed = qdp.ExactChain(problem, "remaining"), qdp.ExactChain(problem, "elapsed")
    count_value = remaining.evaluate(qdp.solve(problem, "extracted").policy).value
    assert remaining.optimise()[1] + 1e-10 >= elapsed.optimise()[1] >= count_value - 1e-10


@given(small_problems(), INFORMATIONS)
def test_distributions_and_q_function_give_the_value(problem, information):
    chain, policy = qdp.ExactChain(problem, information), random_policy(problem)
    evaluation, pmfs, q = chain.evaluate(policy), chain.distributions(policy), dict(chain.q_function(policy))
    assert pmfs.sum(axis=1) == pytest.approx(1)
    assert np.array([np.bincount(chain.counts, pmf) for pmf in pmfs]) == pytest.approx(evaluation.count_pmf)
    assert pmfs[0] @ (q[0] * policy.probabilities[0, chain.counts]).sum(axis=1) == pytest.approx(evaluation.value)


@given(small_problems(), INFORMATIONS)
def test_gradient_matches_finite_differences(problem, information):
    chain, policy = qdp.ExactChain(problem, information), random_policy(problem)
    direction = 1e-5 * (random_policy(problem, 1).probabilities - random_policy(problem, 2).probabilities)
    up, down = (chain.evaluate(qdp.CountPolicy(policy.probabilities + sign * direction)).value for sign in (1, -1))
    gradient = chain.policy_gradient(policy)
    assert (gradient * direction).sum() == pytest.approx((up - down) / 2, abs=1e-12)
    assert gradient.sum(axis=2) == pytest.approx(0)


@pytest.mark.parametrize("start", [{}, {"count": 3}, {"elapsed": [0, 2]}])
def test_the_count_chain_is_the_full_chain_but_for_truncation(start):
    problem = geometric(2, 2.5, terminal=0.5, horizon=12).replace(start=start)
    written_out = problem.replace(service={"pmf": problem.service.pmfs()[0]})
    counts, full, policy = qdp.ExactChain(problem), qdp.ExactChain(written_out, "elapsed"), random_policy(problem)
    assert (counts.information, len(counts.counts)) == ("count", 5)
    assert counts.optimise()[1] == pytest.approx(full.optimise()[1], rel=1e-4)
    assert counts.evaluate(policy).metrics == pytest.approx(full.evaluate(policy).metrics, rel=1e-4)
    assert counts.policy_gradient(policy) == pytest.approx(full.policy_gradient(policy), abs=1e-4)


def test_the_count_chain_of_many_servers_has_the_infinite_server_mean():
    demand = {"prices": [1.0], "base": 20.0, "response": [1.0]}
    problem = qdp.PricingProblem(servers=500, buffer=0, horizon=30, service={"geometric": {"mean": 10}}, demand=demand)
    count_pmf = qdp.ExactChain(problem).evaluate(qdp.CountPolicy.uniform(problem)).count_pmf
    assert count_pmf @ np.arange(501) == pytest.approx(200 * (1 - 0.9 ** np.arange(31)))


def test_geometric_service_keeps_the_times_that_a_policy_or_a_start_needs():
    problem = geometric(1, 2.0, horizon=5)
    exact = qdp.evaluate(problem, Scrambled(), by="exact", information="remaining")
    assert exact.value == pytest.approx(BruteForce(problem, "remaining").value(Scrambled()))
    started = problem.replace(start={"remaining": [4]})
    assert qdp.ExactChain(started).optimise()[1] == pytest.approx(BruteForce(started, "remaining").optimum())


def test_a_policy_that_sees_only_counts_gets_the_count_chain():
    problem = geometric(20, 15.5)
    periods, counts = np.indices(problem.policy_shape[:2])
    table = qdp.CountPolicy.from_actions(problem, (periods + 4 * counts) % 3)
    value = qdp.evaluate(problem, Scrambled(), by="exact", information="count").value
    assert value == qdp.ExactChain(problem).evaluate(table).value


def test_a_full_system_with_no_departures_quotes_the_highest_price():
    chain = qdp.ExactChain(SMALL)
    observations = chain.observations(20)
    no_room = (observations[:, 1] == SMALL.capacity) & (observations[:, 2] == 0)
    assert (chain.optimise()[0].act(observations[no_room]) == 10).all()


def test_states_are_counted_before_anything_is_built():
    assert qdp.ExactChain.count_states(FIVE_SERVERS, "elapsed") == 180_642
    with pytest.raises(qdp.TooLargeError, match=r"4\.82e11 states"):
        qdp.ExactChain("paper/large")
