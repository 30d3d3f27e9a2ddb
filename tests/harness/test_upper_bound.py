import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym._support.arrays import tail_sums
from qdp_gym.families.station.constrained_bound import constrained_upper_bound
from qdp_gym.families.station.fluid import fluid_upper_bound
from qdp_gym.harness.upper_bound import upper_bound_of
from tests.support import ROOT, small_problems

TINY = qdp.load_problem("paper/small").replace(service={"pmf": [0.2, 0.3, 0.5]})
LARGE = qdp.load_problem("paper/large")


@given(small_problems(), st.sampled_from(["as it is", "cycle", "charges", "known start"]))
def test_no_fluid_bound_is_below_the_exact_optimum(problem, variant):
    busy = min(problem.start.present, problem.servers)
    if variant == "cycle":
        problem = problem.replace(cycles=3, costs=problem.costs.replace(terminal=0))
    elif variant == "charges" and problem.model == "pricing":
        problem = problem.replace(demand=problem.demand.replace(priced_per="period"), costs={"blocking": 0.7})
    elif variant == "known start":
        problem = problem.replace(start=problem.start.replace(remaining=[problem.longest_duration] * busy))
    assert fluid_upper_bound(problem) >= qdp.ExactChain(problem).optimise()[1] - 1e-7


def test_urgent_arrivals_that_take_room_on_average_leave_some_by_chance():
    demand = {"quotas": [0, 9], "urgent": 2, "elective": 9}
    problem = qdp.AdmissionProblem(servers=2, buffer=0, horizon=1, service={"pmf": [1]}, demand=demand)
    assert qdp.solve(problem, "fluid").value == pytest.approx(0)
    assert fluid_upper_bound(problem) >= qdp.ExactChain(problem).optimise()[1] > 0.5


@pytest.mark.parametrize("cycles", [1, 3])
def test_with_room_to_spare_the_bound_is_reached(cycles):
    demand = {"prices": [1, 2], "base": [1, 2], "response": [1, 0.6], "priced_per": "period"}
    service = {"pmf": [[0, 0, 0, 0, 1], [0.5, 0.5, 0, 0, 0]]}
    problem = qdp.PricingProblem(servers=50, buffer=0, horizon=2, cycles=cycles, service=service, demand=demand)
    assert fluid_upper_bound(problem) == pytest.approx(1.2 * (5 + 2 * 1.5))


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_the_bound_does_not_depend_on_the_unit_of_money(unit):
    costs = {name: unit * cost for name, cost in LARGE.costs}
    problem = LARGE.replace(demand=LARGE.demand.replace(prices=unit * np.array(LARGE.demand.prices)), costs=costs)
    assert fluid_upper_bound(problem) / unit == pytest.approx(41.13, abs=0.005)


def test_tiny_prices_count_beside_ordinary_costs():
    demand = {"prices": [1e-7], "base": 2, "response": [1]}
    problem = qdp.PricingProblem(
        servers=9, buffer=1, horizon=3, service={"pmf": [1]}, demand=demand, costs={"waiting": 1}
    )
    assert (fluid_upper_bound(problem), qdp.solve(problem, "fluid").value) == pytest.approx((6e-7, 6e-7))


def test_a_large_comparison_says_how_near_the_best_possible_it_is():
    comparison = qdp.compare(LARGE, "qdp", episodes=2000)
    assert (comparison.optimum, comparison["qdp"].gap) == (None, None)
    assert comparison.to_dict()["upper_bound"] == pytest.approx(41.13, abs=0.005)
    assert comparison["qdp"].gap_bound == pytest.approx(1 - comparison["qdp"].value / 41.13, abs=0.01)
    assert "within " in str(comparison)


def test_the_bound_is_the_optimum_unless_constraints_lower_it():
    comparison = qdp.compare(TINY, "random", episodes=100)
    assert comparison.upper_bound == comparison.optimum
    assert "best possible" not in str(comparison)
    assert upper_bound_of(TINY.replace(targets=[{"blocked": 0.9}]))[:3] == (None, None, comparison.optimum)
    limited = qdp.compare(TINY.replace(service_levels=[{"above": 1, "probability": 0.01}]), "random", episodes=1000)
    assert limited.upper_bound < 0.8 * comparison.optimum
    assert (limited["random"].verdict, limited["random"].gap_bound) == ("violated", None)


@given(small_problems(), st.sampled_from(["as it is", "cycle", "levels"]))
def test_a_policy_is_within_the_bound_for_constraints_that_it_only_just_meets(problem, variant):
    if variant == "cycle":
        problem = problem.replace(cycles=3, costs=problem.costs.replace(terminal=0))
    policy = qdp.ExactChain(problem).optimise()[0]
    if variant == "levels":
        problem = problem.replace(demand=problem.demand.replace(levels=[0.5, 1.5]))
    result = qdp.evaluate(problem, policy, "exact")
    tails = np.minimum(tail_sums(result.count_pmf[1:]) + 1e-8, 1)
    levels = [{"above": count, "probability": tails[:, count + 1].tolist()} for count in range(problem.capacity)]
    targets = [
        {"blocked": min(result.by_period["blocked_share"].max() + 1e-8, 1)},
        {"mean_wait": result.metrics["mean_wait"] + 1e-8, "over": "horizon"},
    ]
    assert constrained_upper_bound(problem.replace(service_levels=levels, targets=targets)) >= result.value - 1e-6


def test_a_service_level_brings_the_bound_near_the_best_known_value():
    problem = qdp.load_problem(ROOT / "qdp_gym/benchmarking/data/ward-limit.toml")
    assert 27.83 < upper_bound_of(problem).upper_bound < 30 < 53 < fluid_upper_bound(problem)


def test_with_geometric_service_it_bounds_those_who_see_remaining_times():
    problem = TINY.replace(servers=2, service={"geometric": {"mean": 1.6}})
    ceiling, ahead = upper_bound_of(problem), qdp.solve(problem, "qdp-lookahead").policy
    assert ceiling.information == "count"
    assert ceiling.optimum < qdp.evaluate(problem, ahead, "exact").value <= ceiling.upper_bound + 1e-9


def test_levels_are_bounded_as_if_they_were_known():
    problem = TINY.replace(demand=TINY.demand.replace(levels=[0.5, 2], level_probabilities=[0.75, 0.25]))
    low, high = (qdp.ExactChain(each).optimise()[1] for _, each in problem.demand_scenarios)
    assert upper_bound_of(problem)[:3] == (None, None, pytest.approx(0.75 * low + 0.25 * high))


def test_a_cycle_has_its_exact_gap():
    problem = TINY.replace(cycles=3, costs={"waiting": 0.1})
    comparison = qdp.compare(problem, ["bellman", "random"], episodes=100)
    exact = qdp.evaluate(problem, comparison["random"].policy, "exact").value
    assert comparison["bellman"].gap == pytest.approx(0, abs=1e-7)
    assert comparison["random"].gap == pytest.approx(1 - exact / comparison.upper_bound)


def test_nothing_is_proved_for_staffing():
    assert upper_bound_of(qdp.load_problem(ROOT / "tests/families/staffing/problems/bank.toml")).upper_bound is None
