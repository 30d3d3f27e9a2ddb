import numpy as np
import pytest

import qdp_gym as qdp

HUB = qdp.PricingProblem(
    servers=2,
    buffer=1,
    horizon=6,
    service={"pmf": [0.3, 0.7]},
    demand={"prices": [1.0, 2.0], "base": [1, 1, 2, 3, 3, 1], "response": [1.0, 0.3]},
    costs={"waiting": 0.2},
    start={"count": 3},
    clock={"period": "2h"},
)


def test_each_scenario_is_scored_solved_again_and_unchanged():
    changes = {"servers": "-1", "buffer": "+2", "demand.base": "+50%", "costs.waiting": "x2", "cost": "1/day"}
    demand = HUB.demand.replace(base=1.5 * np.array(HUB.demand.base))
    changed = HUB.replace(servers=1, buffer=3, demand=demand, costs={"waiting": 0.4})
    now, other = qdp.what_if(HUB, {"other": changes}, episodes=20_000)
    assert (other.problem, other.cost) == (changed, 0.5)

    old = qdp.solve(HUB).policy
    policies = qdp.solve(changed).policy, qdp.CountPolicy.from_actions(changed, old.actions[:, [0, 1, 2, 3, 3]])
    for outcome, policy in zip((other.resolved, other.unchanged), policies, strict=True):
        exact = qdp.evaluate(changed, policy, "exact").value - 0.5 - qdp.evaluate(HUB, old, "exact").value
        assert outcome.gain == pytest.approx(exact, abs=4 * outcome.gain_error)
        np.testing.assert_array_equal(outcome.policy.actions, policy.actions)
    assert (now.resolved.gain, now.unchanged.net) == (0, now.resolved.net)


def test_a_policy_that_does_not_fit_is_explained():
    dearer = qdp.what_if(HUB, {"dearer": {"demand.prices": 2}}, policy=1, episodes=100)["dearer"]
    assert (dearer.unchanged, "does not fit" in dearer.message) == (None, True)
    assert dearer.resolved.gain > 0


@pytest.mark.parametrize(
    ("scenarios", "cause"),
    [
        ({}, "expected such as"),
        ({"a": 3}, "scenario 'a': expected keys"),
        ({"a": {"severs": 3}}, "did you mean 'servers'"),
        ({"a": {"servers": "lots"}}, "expected a number"),
        ({"a": {"demand.base": "+1"}}, "only be scaled"),
        ({"a": {"servers": 1, "buffer": 0}}, "scenario 'a'.*start"),
    ],
)
def test_bad_input(scenarios, cause):
    with pytest.raises(qdp.ProblemError, match=cause):
        qdp.what_if(HUB, scenarios)
