import itertools

import pytest

import qdp_gym as qdp
from qdp_baselines.network import fixed
from qdp_baselines.network.threshold import threshold
from tests.families.network.small import PRICED, pathway

QUICK = {"episodes": 1000, "leader_episodes": 5000, "workers": 1}


def exact(problem, policy):
    return qdp.evaluate(problem, policy, by="exact")


def fixed_results(problem):
    settings = itertools.product(*problem.menus.values())
    return [exact(problem, dict(zip(problem.controls, each, strict=True))) for each in settings]


@pytest.mark.parametrize("most", [256, 1])
def test_best_fixed_is_the_exact_best_whether_it_enumerates_or_climbs(most, monkeypatch):
    monkeypatch.setattr(fixed, "_MOST_TO_ENUMERATE", most)
    found = exact(PRICED, qdp.solve(PRICED, "best-fixed", **QUICK).policy)
    assert found.value == pytest.approx(max(result.value for result in fixed_results(PRICED)))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["best-fixed", threshold])
def test_a_target_by_class_is_met(method):
    problem = PRICED.replace(targets=[{"blocked": 0.1, "class": "second", "over": "horizon"}])
    results = fixed_results(problem)
    assert max(results, key=lambda result: result.value).verdict == "violated"
    solution = qdp.solve(problem, method, **QUICK)
    found = exact(problem, solution.policy)
    assert (solution.verification.verdict, found.verdict) == ("met", "met")
    assert found.value >= max(result.value for result in results if result.verdict == "met") - 1e-9


@pytest.mark.slow
def test_the_threshold_is_the_best_trunk_reservation():
    shared = {"station": "link", "arrivals": 0.6, "service": {"geometric": {"mean": 6}}}
    classes = [
        shared | {"name": "high", "reward": 8},
        shared | {"name": "low", "reward": 1, "priority": 1, "quotas": [0, 9]},
    ]
    problem = qdp.NetworkProblem(horizon=40, stations=[{"name": "link", "servers": 7}], classes=classes)
    tables = ([[[int(count < level) for count in range(8)]]] for level in range(9))
    values = [exact(problem, qdp.ControlTablePolicy.from_actions(problem, table)).value for table in tables]
    assert max(values) > max(values[0], values[-1]) + 1
    assert exact(problem, qdp.solve(problem, threshold, **QUICK).policy).value == pytest.approx(max(values))


def test_memoryless_is_optimal_where_services_are_geometric_and_plays_on_the_true_network():
    solution = qdp.solve(PRICED, "memoryless")
    assert solution.value == pytest.approx(qdp.solve(PRICED.memoryless(), "bellman").value)
    best_fixed = max(result.value for result in fixed_results(PRICED))
    assert best_fixed < exact(PRICED, solution.policy).value < qdp.solve(PRICED, "bellman").value


def test_extracted_says_that_it_needs_a_single_count():
    with pytest.raises(qdp.ProblemError, match="single count"):
        qdp.solve(PRICED, "extracted")


@pytest.mark.parametrize("method", ["best-fixed", threshold, "fluid", "memoryless", "bellman", "random"])
def test_a_network_without_controls_has_one_policy(method):
    problem = PRICED.replace(classes=[PRICED.classes[0].replace(prices=None, response=None)])
    options = QUICK if method in ("best-fixed", threshold) else {}
    assert exact(problem, qdp.solve(problem, method, **options).policy).value == pytest.approx(exact(problem, {}).value)


@pytest.mark.slow
def test_ppo_beats_fixed_prices_and_its_policy_is_saved(tmp_path):
    pytest.importorskip("stable_baselines3")
    solution = qdp.solve(PRICED, "ppo", steps=60_000, checkpoint_episodes=300)
    solution.policy.save(tmp_path / "ppo.json")
    value = exact(PRICED, tmp_path / "ppo.json").value
    assert value == exact(PRICED, solution.policy).value > max(result.value for result in fixed_results(PRICED))
    with pytest.raises(qdp.ProblemError, match="controls"):
        qdp.load_policy(tmp_path / "ppo.json", pathway("lose"))
    with pytest.raises(qdp.ProblemError, match="places"):
        qdp.load_policy(tmp_path / "ppo.json", PRICED.replace(stations=[{"name": "s0", "servers": 9}]))


@pytest.mark.slow
def test_ppo_lagrangian_meets_a_service_level_at_a_station():
    pytest.importorskip("stable_baselines3")
    problem = PRICED.replace(service_levels=[{"above": 2, "probability": 0.15, "station": "s0"}])
    assert exact(problem, qdp.solve(problem, "bellman").policy).verdict == "violated"
    solution = qdp.solve(problem, "ppo-lagrangian", steps=80_000, checkpoint_episodes=500, verification_episodes=4000)
    assert exact(problem, solution.policy).verdict == "met"
