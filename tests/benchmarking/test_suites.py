import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.benchmarking.run import EPISODES
from qdp_gym.benchmarking.suites import recorded_scale

# A suite's problems never change. These are not right answers, but what the problems gave when their scales were
# recorded: if one moves, put the problem back, and give the new one to the next version of the suite.
FINGERPRINTS = {
    "paper/small": 5712.8,
    "paper/large": 33239.3,
    "paper/service-level": 35781.1,
    "ev-hub": 33986.5,
    "light-load": 6339.1,
    "hundred-servers": 106864.4,
    "fixed-durations": -1258.8,
    "two-peaks": 6934.9,
    "long-tail": 10503.7,
    "tight-limit": 4280.8,
    "fixed-durations-limit": 14113.7,
    "uncertain-demand": 13200.0,
    "ward": 17465.0,
    "small-ward": 2309.0,
    "ward-limit": 7137.05,
    "uncertain-ward": 10883.0,
    "balking": 5960.583,
    "autoscaling": 91603.591,
    "support-desk": -1072.0,
    "walk-in-clinic": 1233.0,
    "held-out-v1": 206083.71,
    "access-control": 24634.0,
    "ward-classes": 18171.5,
    "class-limit": 18228.9,
    "model-servers": 12352.111,
    "three-wards": 10727.0,
    "two-prices": 63916.86,
    "pathway-losses": 17823.48,
    "pathway-holding": 11815.17,
    "small-holding": 948.6,
    "small-overflow": -102.11,
}


def varied_actions(problem, observations, numbers):
    if isinstance(problem, qdp.NetworkProblem):
        return numbers[:, None] % problem.action_space.nvec
    actions = numbers % len(problem.action_values)
    if problem.has_action_masks:
        actions[~problem.allowed_actions[problem.state_numbers(observations), actions]] = 0
    return actions


def fingerprint(problem):
    simulator, total = qdp.Simulator(problem, 30, information="count"), 0.0
    observations = simulator.reset()
    for period in range(problem.horizon * problem.cycles if problem.horizon == 1 else problem.horizon):
        step = simulator.step(varied_actions(problem, observations, period + np.arange(30)))
        observations = step.observations
        total += step.rewards.sum() + observations[:, 1].sum() + step.violations.sum()
    return total + problem.limits.sum()


def test_the_problems_are_those_of_the_record():
    prints = {name: fingerprint(problem) for name, problem in qdp.load_suite("standard-v2").items()}
    prints["held-out-v1"] = sum(map(fingerprint, qdp.load_suite("held-out-v1").values()))
    assert prints == pytest.approx(FINGERPRINTS, abs=0.01)


def test_the_standard_suite_has_every_family_and_none_of_the_training_problems():
    problems = qdp.load_suite().values()
    used = set().union(*(problem.features for problem in problems))
    assert used == {"station", "own model", "staffing", "levels", "service levels", "targets"}
    assert len(problems) == 20
    assert recorded_scale(qdp.sample_problem(0)).best_known is None


def test_a_new_version_extends_the_standard_suite_and_does_not_replace_it():
    first, second = qdp.load_suite("standard-v1"), qdp.load_suite("standard-v2")
    assert list(qdp.load_suite()) == list(qdp.load_suite("standard")) == list(first) == list(second)[:20]
    assert len(second) == 30
    assert "access-control" in second


def test_the_networks_of_the_second_version_have_every_kind_of_control_and_route():
    networks = [each.to_dict() for each in qdp.load_suite("standard-v2").values() if each.model == "network"]
    classes = [each for network in networks for each in network["class"]]
    assert set().union(*classes) >= {"prices", "quotas", "reserves", "overflow", "next", "when_full", "patience"}
    assert any(network.get("time") == "continuous" for network in networks)
    assert any("class" in level for network in networks for level in network.get("service_level", ()))


@pytest.mark.parametrize("suite", qdp.list_suites())
def test_every_problem_has_a_scale_within_its_bound(suite):
    for name, problem in qdp.load_suite(suite).items():
        scale = recorded_scale(problem)
        assert scale.best_fixed < scale.best_known, name
        if scale.upper_bound is not None and scale.best_known > scale.upper_bound:  # it is simulated
            policy = qdp.solve(problem, "random").policy
            spread = qdp.evaluate(problem, policy, episodes=200, workers=1).standard_error * np.sqrt(200)
            assert scale.best_known < scale.upper_bound + 3 * spread / np.sqrt(EPISODES), name
