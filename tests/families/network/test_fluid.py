import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.families.network import fluid
from qdp_gym.harness.upper_bound import upper_bound_of
from tests.families.network.exact.brute_force import tiny_network
from tests.families.network.exact.test_engine import VARIANTS, random_tables, seeds


@pytest.mark.parametrize("seed", seeds([0, 1], range(30)))
def test_the_bound_is_never_below_the_exact_optimum(seed):
    problem = tiny_network(seed, **VARIANTS[seed % 2])
    assert fluid.upper_bound(problem) >= qdp.ExactChain(problem).optimum().upper_bound - 1e-7


@pytest.mark.parametrize("seed", seeds([2], range(24)))
def test_a_policy_is_within_the_bound_for_constraints_that_it_only_just_meets(seed):
    problem = tiny_network(seed, **VARIANTS[seed % 4])
    policy = random_tables(problem) if "levels" in problem.features else qdp.solve(problem, "bellman").policy
    parts = [{}, {"station": "s0"}, {"class": "c0"}, {"class": "c2"}]
    levels = [{"above": above, "probability": 1, **part} for part in parts for above in (0, 1, 2)]
    measures = [{"blocked": 1}, {"blocked": 1, "over": "horizon"}, {"mean_wait": 1, "over": "horizon"}]
    targets = [measure | part for part in parts for measure in [*measures, {"answered": 0.1, "within": 0}]]
    result = qdp.evaluate(problem.replace(service_levels=levels, targets=targets), policy, by="exact")
    for level, found in zip(levels, result.service_levels, strict=True):
        level["probability"] = np.minimum(found.probabilities + 1e-9, 1).tolist()
    for target, found in zip(targets, result.targets, strict=True):
        target[found.measure] = max(found.worst_value + (-1e-9 if found.measure == "answered" else 1e-9), 0)
    tight = problem.replace(service_levels=levels, targets=[each for each in targets if each.get("blocked", 0) <= 1])
    assert result.value - 1e-6 <= fluid.constrained_upper_bound(tight) <= fluid.upper_bound(problem) + 1e-6


@pytest.mark.parametrize("cycles", [1, 3])
def test_with_room_to_spare_the_bound_is_reached(cycles):
    first = {"name": "a", "station": "s", "arrivals": [1, 0.5], "service": {"pmf": [0.3, 0.7]}, "next": {"b": 0.6}}
    first |= {"prices": [1, 2], "response": [1, 0.6]}
    second = {"name": "b", "station": "t", "service": {"pmf": [0, 0, 1]}, "when_full": "hold", "costs": {"waiting": 1}}
    stations = [{"name": name, "servers": 50} for name in "st"]
    problem = qdp.NetworkProblem(horizon=2, cycles=cycles, stations=stations, classes=[first, second])
    assert fluid.upper_bound(problem) == pytest.approx(1.2 * 1.5)
    solution = qdp.solve(problem, "fluid")
    simulated = qdp.evaluate(problem, solution.policy, episodes=20_000)
    means = np.column_stack([part.by_period["mean_present"] for part in simulated.by_station.values()])
    assert solution.details["counts"] == pytest.approx(means, abs=0.04)
    assert (solution.policy.actions == 1).all()


def ward(**fields):
    shared = {"station": "ward", "service": {"pmf": [0, 0, 1]}}
    classes = [
        shared | {"name": "urgent", "arrivals": 2},
        shared | {"name": "planned", "arrivals": 100, "priority": 1, "reward": 1, "quotas": range(12)},
    ]
    return qdp.NetworkProblem(
        horizon=3, cycles=3, stations=[{"name": "ward", "servers": 30, "buffer": 2}], classes=classes, **fields
    )


def test_the_plan_gives_a_quota_the_beds_that_uncontrolled_arrivals_leave():
    solution = qdp.solve(ward(), "fluid")
    assert solution.value == pytest.approx(30 - 3 * 2)
    assert solution.policy.actions.sum() == 24


def test_constraints_tighten_the_bound():
    assert fluid.upper_bound(ward()) == pytest.approx(30)
    assert fluid.constrained_upper_bound(ward(targets=[{"blocked": 0.1, "class": "urgent"}])) == pytest.approx(
        30 - 0.9 * 6
    )
    assert 14 < upper_bound_of(ward(service_levels=[{"above": 20, "probability": 0.01}])).upper_bound < 15
