import itertools
import json

import numpy as np
import pytest

import qdp_gym as qdp

SMALL = qdp.paper_problem(servers=2, buffer=2, service=qdp.Service(uniform=(2, 4)), shape="DEC", horizon=10, load=2)
LIMITED = SMALL.replace(service_levels=[{"above": 2, "probability": 0.1}])


def exact_best(problem, tables):
    results = [qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, table), by="exact") for table in tables]
    return max(result.value for result in results if result.verdict != "violated")


@pytest.mark.parametrize("problem", [SMALL, LIMITED])
def test_it_finds_the_exact_best_of_its_class(problem):
    blocks = qdp.PolicyClass(count_blocks=[0, 2], period_blocks=[0, 5], actions=[4, 8, 10])
    choices = itertools.product(blocks.actions, repeat=4)
    tables = [np.reshape(choice, (2, 2)).repeat(5, axis=0).repeat([2, 3], axis=1) for choice in choices]
    solution = qdp.solve(problem, "exhaustive", policy_class=blocks, leader_episodes=50_000)
    found = qdp.evaluate(problem, solution.policy, by="exact")
    assert found.verdict != "violated"
    assert found.value == pytest.approx(exact_best(problem, tables), abs=1e-9)
    assert solution.episodes == 81 * 4000 + 10 * 50_000


@pytest.mark.slow
def test_the_default_class_and_its_leaders_are_the_papers():
    solution = qdp.solve("paper/service-level", "exhaustive", episodes=200, leaders=30, leader_episodes=20_000)
    details = json.loads(json.dumps(solution.details))
    assert (details["policies"], details["count_blocks"]) == (1296, [0, 11, 16, 21])
    prices = {price for row in details["ranking"] for price in row["action_values"][0]}
    assert prices == {0.2, 0.4, 0.6, 0.8, 1.0, 1.1}
    assert all(row["action_values"][0][:3] == [0.8, 1.0, 1.1] for row in details["leaders"][:6])
    assert solution.value == pytest.approx(37.6966, abs=4 * solution.verification.standard_error)
    assert solution.verification.verdict == "met"


@pytest.mark.parametrize("problem", [SMALL, LIMITED])
def test_best_fixed_is_the_exact_best_action(problem):
    found = qdp.evaluate(problem, qdp.solve(problem, "best-fixed").policy, by="exact")
    assert found.value == pytest.approx(exact_best(problem, range(11)), abs=1e-9)


def test_a_limit_too_small_to_verify_is_said_to_be_undecided():
    solution = qdp.solve(SMALL.replace(service_levels=[{"above": 2, "probability": 0}]), "best-fixed")
    assert (solution.policy.actions == 10).all()
    assert "undecided" in solution.message


@pytest.mark.parametrize("method", ["exhaustive", "best-fixed"])
def test_no_feasible_policy_is_an_error(method):
    with pytest.raises(qdp.InfeasibleError, match="none of the 2 policies") as caught:
        qdp.solve(LIMITED, method, policy_class=qdp.PolicyClass(count_blocks=[0], period_blocks=[0], actions=[0, 1]))
    assert not caught.value.proved


def test_too_many_policies_are_refused():
    with pytest.raises(qdp.TooLargeError, match=r"11\^100 policies"):
        qdp.solve("paper/large", "exhaustive", policy_class=qdp.PolicyClass(count_blocks=[0, 10]))


def test_random_is_uniform_over_the_allowed_actions():
    assert np.allclose(qdp.solve(SMALL, "random").policy.probabilities, 1 / 11)
    policy = qdp.solve(SMALL, "random", policy_class=qdp.PolicyClass(actions=[2, 5])).policy
    assert (policy.probabilities[..., [2, 5]] == 0.5).all()
