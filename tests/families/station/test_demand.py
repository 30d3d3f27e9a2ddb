import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.problem.words import Words
from tests.support import ROOT, random_policy

STATION = {"servers": 2, "buffer": 1, "horizon": 6, "service": {"pmf": [0.2, 0.3, 0.5]}}
PRICES = {"prices": [1, 2], "base": [1, 2, 0, 1, 3, 1], "response": [1, 0.5]}
QUOTAS = {"quotas": [0, 2], "urgent": 0.6, "elective": 1.5, "overdispersion": 0.3}


def pricing(demand=(), **changes):
    return qdp.PricingProblem(**STATION | changes, demand=PRICES | dict(demand))


def admission(demand=()):
    return qdp.AdmissionProblem(**STATION, demand=QUOTAS | dict(demand), costs={"blocking": 2})


@pytest.mark.parametrize(("build", "key", "mean"), [(pricing, "base", PRICES["base"]), (admission, "urgent", 0.6)])
def test_with_levels_the_value_is_the_weighted_sum_of_exact_values(build, key, mean):
    levels, weights = [0, 1, 5, 2.5], [0.2, 0.5, 0, 0.3]
    problem = build({"levels": levels, "level_probabilities": weights})
    policy = random_policy(problem)
    parts = [qdp.evaluate(build({key: level * np.array(mean)}), policy, by="exact") for level in levels]
    ours = qdp.evaluate(problem, policy)
    assert abs(ours.value - np.dot(weights, [part.value for part in parts])) < 4 * ours.standard_error
    exact_pmf = np.tensordot(weights, [part.count_pmf for part in parts], 1)
    assert ours.count_pmf == pytest.approx(exact_pmf, abs=4.4 * np.sqrt(0.25 / ours.episodes))


@pytest.mark.parametrize("by", ["simulation", "qplex", "exact"])
def test_one_level_only_scales_demand(by):
    policy = random_policy(pricing())
    problems = pricing({"levels": [2]}), pricing({"base": 2 * np.array(PRICES["base"])})
    first, second = (qdp.evaluate(problem, policy, by=by, episodes=1000).value for problem in problems)
    assert first == second


def test_an_episode_keeps_its_level_and_the_next_draws_afresh():
    simulator = qdp.Simulator(pricing({"base": 30, "levels": [0, 1]}), 2000)
    busy = []
    for _ in range(2):
        simulator.reset()
        steps = [simulator.step(np.zeros(2000, int)).flows for _ in range(6)]
        arrived = np.array([flows["admitted"] + flows["blocked"] > 0 for flows in steps])
        assert (arrived == arrived[0]).all()
        busy.append(arrived[0])
    assert np.mean(busy) == pytest.approx(0.5, abs=4.4 * np.sqrt(0.25 / 4000))
    assert np.mean(busy[0] == busy[1]) == pytest.approx(0.5, abs=4.4 * np.sqrt(0.25 / 2000))


@pytest.mark.parametrize("by", ["simulation", "qplex", "exact"])
def test_pricing_pays_for_each_customer_turned_away(by):
    policy = random_policy(pricing())
    free, costly = (qdp.evaluate(pricing(costs={"blocking": cost}), policy, by=by) for cost in (0, 3))
    assert costly.costs["blocking"] == pytest.approx(3 * free.metrics["blocked"])
    assert costly.value == pytest.approx(free.value - 3 * free.metrics["blocked"])


def test_the_optimum_allows_for_those_turned_away():
    problem = pricing(costs={"blocking": 3})
    best = qdp.solve(problem, "bellman")
    assert best.value == pytest.approx(qdp.evaluate(problem, best.policy, by="exact").value)


@pytest.mark.parametrize("by", ["simulation", "qplex", "exact"])
def test_a_price_per_period_earns_it_for_each_period_that_a_server_is_busy(by):
    durations = [[0.2, 0.3, 0.5], [1, 0, 0], [0, 0, 1]] * 3
    demand = {"priced_per": "period", "base": [1, 1, 1, 2, 1, 1, 0, 0, 0]}
    problem = pricing(demand, buffer=0, servers=40 if by == "qplex" else 2, horizon=9, service={"pmf": durations})
    result = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, 1), by=by)
    busy_periods = (result.count_pmf @ np.arange(problem.capacity + 1)).sum()
    assert result.revenue == pytest.approx(2 * busy_periods, rel=1e-9 if by == "exact" else 3e-3)


@pytest.mark.parametrize(
    "words", ["bed beds", "bay bays", "nurse nurses", "coach coaches", "lorry lorries", "person people", "staff staff"]
)
def test_words_have_a_singular(words):
    one, many = words.split()
    assert [Words(servers=many)._counted(count, "servers") for count in (1, 2)] == [f"1 {one}", f"2 {many}"]


def test_words_are_saved_and_change_no_number(tmp_path):
    worded = pricing(words={"servers": 'big "beds"', "currency": "£"})
    worded.save(tmp_path / "p.toml")
    assert qdp.load_problem(tmp_path / "p.toml") == worded
    assert worded.description.summary == ['2 big "beds"', "1 waiting place"]
    assert qdp.solve(worded).value == qdp.solve(pricing()).value


def test_a_stored_file_with_levels_targets_and_words_keeps_its_meaning():
    problem = qdp.load_problem(ROOT / "tests/stored/format-1/pricing-levels-targets.toml")
    result = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, 0), by="exact")
    first, second = 1 - np.exp(-2), 1 - 3 * np.exp(-2)  # the chances that they come, at the level of 2
    assert result.value == pytest.approx(0.75 * (2 * 3 * (first + second) - 4 * (2 - first - second)))
    assert [target.values[0] for target in result.targets] == pytest.approx([3 * second / (first + second), first / 2])
    assert [target.verdict for target in result.targets] == ["met", "violated"]
    assert (problem.description.summary, problem.words.currency) == (["1 charger", "1 bay"], "£")
    assert problem.notes.warnings == ("The log is short.",)
