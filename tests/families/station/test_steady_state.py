"""Repeating cycles, by QPLEX and by the exact chain."""

import re
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

import qdp_gym as qdp
from qdp_gym.numerics import steady_state
from tests.families.station.cycles import by_linear_algebra, heavy_traffic, last_of_many_turns, small_cycles
from tests.support import PROBLEMS, random_policy, small_problems

WAYS = pytest.mark.parametrize("by", ["exact", "qplex"])
CYCLES = small_cycles(small_problems(max_horizon=4, max_duration=3))


def never_short_of_requests(quotas, duration=1, **fields):
    demand = {"quotas": quotas, "urgent": 0, "elective": 80}
    return qdp.AdmissionProblem(horizon=1, cycles=3, service={"uniform": [duration] * 2}, demand=demand, **fields)


@WAYS
@settings(max_examples=12)
@given(CYCLES)
def test_a_cycle_is_the_last_of_many_turns(by, problem):
    policy = random_policy(problem)
    result, (count_pmf, value) = qdp.evaluate(problem, policy, by), last_of_many_turns(problem, policy, by, 151)
    assert result.settled
    np.testing.assert_allclose(result.count_pmf, count_pmf, atol=1e-6)
    assert result.value == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(("by", "servers"), [("exact", 2), ("qplex", 1)])
@pytest.mark.parametrize("seed", range(3))
def test_heavy_traffic_settles_where_linear_algebra_says(by, servers, seed):
    problem = heavy_traffic(seed, servers)
    policy = qdp.CountPolicy.uniform(problem)
    result = qdp.evaluate(problem, policy, by)
    assert result.settled
    np.testing.assert_allclose(result.count_pmf[0], by_linear_algebra(problem, policy), atol=1e-7)


@pytest.mark.slow
def test_heavy_traffic_agrees_with_a_long_simulation():
    problem = heavy_traffic(3, servers=2).replace(buffer=25)
    policy = qdp.solve(problem).policy
    simulator = qdp.Simulator(problem.replace(cycles=3001), 300, information="count")
    observations, rewards = simulator.reset(seed=0), []
    for _ in range(2900):
        step = simulator.step(policy.act(observations))
        observations = step.observations
        rewards.append(step.rewards.copy())
    turns = np.mean(rewards[-1800:], axis=0) * problem.horizon
    exact = qdp.evaluate(problem, policy, "exact").value
    assert exact == pytest.approx(turns.mean(), abs=4 * turns.std() / len(turns) ** 0.5)
    assert exact > 0.998 * qdp.solve(problem, "bellman").value


@WAYS
@settings(max_examples=12)
@given(CYCLES)
def test_the_gradient_is_that_of_the_long_run(by, problem):
    policy = random_policy(problem)
    direction = random_policy(problem, 1).probabilities - random_policy(problem, 2).probabilities
    up, down = (qdp.evaluate(problem, qdp.CountPolicy(policy.probabilities + h * direction), by) for h in (1e-4, -1e-4))
    slope = (qdp.policy_gradient(problem, policy, by) * direction).sum()
    assert slope == pytest.approx((up.value - down.value) / 2e-4, rel=1e-5, abs=1e-6)


@WAYS
def test_turns_that_alternate_are_averaged(by):
    problem = never_short_of_requests([1], duration=3, servers=1, buffer=0)
    result = qdp.evaluate(problem, qdp.CountPolicy.uniform(problem), by)
    assert (result.value, result.settled) == (pytest.approx(1 / 3), True)


@WAYS
@pytest.mark.parametrize(("start", "ends"), [(0, [0, 0.25, 0, 0.75]), (2, [0, 0, 0, 1]), (1, [0, 1, 0, 0])])
def test_of_several_closed_classes_the_start_decides(by, start, ends):
    problem = never_short_of_requests([0, 1, 2], servers=1, buffer=2, start={"count": start})
    policy = qdp.CountPolicy([[[0.6, 0.1, 0.3], [0, 1, 0], [0, 0.9, 0.1], [0, 1, 0]]])
    np.testing.assert_allclose(qdp.evaluate(problem, policy, by).count_pmf[0], ends, atol=1e-9)


def test_a_pass_does_not_depend_on_those_before_it():
    problem = heavy_traffic(0, servers=3)
    used, policy = qdp.QueueModel(problem), random_policy(problem).probabilities
    used.backward(used.forward(random_policy(problem, 1).probabilities), greedy=True)
    first, second = (model.backward(model.forward(policy)) for model in (used, qdp.QueueModel(problem)))
    assert (first == second).all()


@pytest.mark.parametrize("method", ["qdp", "bellman", "extracted", "memoryless"])
def test_no_method_borrows_from_later_turns(method):
    problem = qdp.load_problem(PROBLEMS / "cycle_borrows.toml")
    every = (qdp.CountPolicy.from_actions(problem, [(*first, 4, 4)]) for first in product(range(5), repeat=4))
    chain, solution = qdp.ExactChain(problem), qdp.solve(problem, method)
    assert solution.converged
    assert solution.value == pytest.approx(chain.evaluate(solution.policy).value, abs=1e-6) == pytest.approx(1.0)
    if method == "bellman":
        assert solution.value >= max(chain.evaluate(policy).value for policy in list(every)[::7]) - 1e-9


@WAYS
def test_a_queue_that_is_still_growing_does_not_keep_its_limit(by):
    problem = qdp.load_problem(PROBLEMS / "cycle_unsettled.toml")
    result = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, np.ones((24, 45), dtype=int)), by)
    assert result.verdict == "violated"
    assert result.service_levels[0].worst_probability > 0.9


@settings(max_examples=15)
@given(CYCLES)
def test_the_optimum_earns_what_a_long_horizon_adds(problem):
    optimum = qdp.ExactChain(problem).optimum()
    shorter, longer = (qdp.ExactChain(problem.replace(cycles=turns).unrolled()).optimise()[1] for turns in (61, 121))
    assert optimum.settled
    assert optimum.value == pytest.approx((longer - shorter) / 60, abs=1e-5)
    assert optimum.upper_bound == pytest.approx(optimum.value, abs=1e-6)


@pytest.mark.slow
def test_the_optimum_makes_a_sacrifice_that_takes_a_thousand_turns_to_repay():
    problem = never_short_of_requests([1, 2], servers=2, buffer=9, start={"count": 11}, costs={"waiting": 0.001})
    for method in ("bellman", "qdp"):
        assert qdp.solve(problem, method).value == pytest.approx(2)


def test_elapsed_times_reach_back_into_earlier_turns():
    demand = {"prices": [1], "base": [0.8, 0.3], "response": [1]}
    service = {"pmf": [[0.1, 0, 0, 0, 0, 0, 0, 0.4, 0.5], [0.5, 0.2, 0, 0, 0, 0.1, 0.1, 0.1, 0]]}
    problem = qdp.PricingProblem(servers=2, buffer=1, horizon=2, cycles=3, service=service, demand=demand)
    values = [qdp.ExactChain(problem, seen).optimise()[1] for seen in ("elapsed", "remaining")]
    assert values[0] == pytest.approx(values[1], abs=1e-9)


@WAYS
def test_what_does_not_settle_says_so(by, monkeypatch):
    monkeypatch.setattr(steady_state, "_MAX_CYCLES", 4)
    problem = heavy_traffic(0, servers=2)
    limited = problem.replace(service_levels=[{"above": 55, "probability": 0.5}])
    result = qdp.evaluate(limited, qdp.CountPolicy.uniform(problem), by)
    assert (result.settled, result.verdict, result.to_dict()["settled"]) == (False, "undecided", False)
    solution = qdp.solve(problem, {"exact": "bellman", "qplex": "qdp"}[by])
    assert not solution.converged
    assert re.search("did not reach a (periodic )?steady state", solution.message)


def test_an_episode_is_still_walked_from_the_start():
    problem = heavy_traffic(1, servers=1).replace(buffer=3)
    policy, chain, whole = random_policy(problem), qdp.ExactChain(problem), qdp.ExactChain(problem.unrolled())
    repeated = qdp.CountPolicy(np.tile(policy.probabilities, (3, 1, 1)))
    np.testing.assert_allclose(chain.distributions(policy), whole.distributions(repeated))
    np.testing.assert_allclose(dict(chain.q_function(policy))[0], dict(whole.q_function(repeated))[0])
    by_count = [np.bincount(chain.counts, pmf) for pmf in chain.long_run_distributions(policy)]
    np.testing.assert_allclose(by_count, chain.evaluate(policy).count_pmf)
