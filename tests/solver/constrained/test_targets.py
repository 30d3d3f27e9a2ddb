"""Targets, levels, cycles and lookahead under limits. Each verified policy is judged again by the exact chain."""

from itertools import product

import numpy as np
import pytest

import qdp_gym as qdp
from tests.families.own_model.generated import arrays
from tests.solver.constrained.test_service_levels import assert_truly_met, small
from tests.support import PROBLEMS

EPISODES = 100_000
WARD = qdp.load_problem("ward").replace(
    servers=6,
    buffer=2,
    horizon=8,
    service={"uniform": [1, 4]},
    demand={"quotas": [0, 1, 2, 3], "urgent": 0.5, "elective": 3.0},
    start={"count": 2},
)


@pytest.mark.parametrize(
    "target",
    [
        pytest.param({"blocked": 0.05}, marks=pytest.mark.slow),
        {"blocked": 0.02, "over": "horizon"},
        pytest.param({"mean_wait": 0.2}, marks=pytest.mark.slow),
        pytest.param({"mean_wait": 0.1, "over": "horizon"}, marks=pytest.mark.slow),
        pytest.param({"answered": 0.9, "within": 0}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_target_is_kept_and_used(target):
    problem = small(targets=[target])
    assert qdp.evaluate(problem, qdp.solve(small()).policy, by="exact").verdict == "violated"
    standing = assert_truly_met(problem, qdp.solve(problem, episodes=EPISODES))._bounds
    assert (standing.values / standing.limits).max() > 0.85


@pytest.mark.slow
def test_targets_and_service_levels_hold_together_under_demand_levels():
    problem = WARD.replace(
        demand=WARD.demand.replace(levels=[0.5, 1.5]),
        targets=[{"blocked": 0.01, "over": "horizon"}, {"mean_wait": 0.1}],
        service_levels=[{"above": 6, "probability": 0.1}],
    )
    solution = qdp.solve(problem, episodes=EPISODES)
    assert assert_truly_met(problem, solution).value > 0
    assert solution.shadow_prices.shape == (1, 8)


def test_a_target_that_cannot_be_kept_is_named():
    problem = WARD.replace(demand=WARD.demand.replace(urgent=3.0), targets=[{"blocked": 0.001}])
    with pytest.raises(qdp.InfeasibleError, match=r"target\[0\], at most 0.1% blocked, in every period, fails at t ="):
        qdp.solve(problem)


@pytest.mark.slow
def test_a_limit_on_a_slowly_filling_cycle_holds_for_ever():
    problem = qdp.load_problem(PROBLEMS / "cycle_unsettled.toml")
    solution = qdp.solve(problem, episodes=20_000)
    assert solution.verification.verdict == "met"
    simulator = qdp.Simulator(problem.replace(cycles=61), 2000, information="count")
    observations = simulator.reset()
    for _ in range(60 * problem.horizon):
        observations = simulator.step(solution.policy.act(observations)).observations
    assert (observations[:, 1] > 30).mean() < 0.05 + 3 * (0.05 / 2000) ** 0.5


@pytest.mark.parametrize("information", ["remaining", pytest.param("elapsed", marks=pytest.mark.slow)])
def test_lookahead_keeps_a_service_level_and_earns_more(information):
    problem = small({"above": 5, "probability": 0.1})
    solution = qdp.solve(problem, "qdp-lookahead", information=information, episodes=50_000)
    plain = qdp.evaluate(problem, qdp.solve(problem, episodes=50_000).policy, by="exact")
    assert solution.policy.information == information
    assert assert_truly_met(problem, solution).value > plain.value


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4, 8, 11, 21])
def test_limits_that_no_flat_action_keeps_are_still_met(seed):
    model = qdp.QplexModel(**arrays(seed, horizon=5, experts=[0, 1, 1, 2, 3] if seed % 2 else None) | {"start": None})
    kept = qdp.evaluate(model, qdp.CountPolicy.uniform(model), by="exact").count_pmf[1:, [1, 4]].sum(axis=1) + 0.02
    model = model.replace(service_levels=[qdp.ServiceLevel(states=[1, 4], probability=kept)])
    policy = qdp.solve(model, episodes=100_000, randomized=True).policy
    assert qdp.evaluate(model, policy, by="exact").verdict == "met"


@pytest.mark.parametrize("targets", [[], pytest.param([{"blocked": 0.03, "over": "horizon"}], marks=pytest.mark.slow)])
def test_a_brief_search_on_the_reduced_model_finds_nearly_the_best_weekly_quotas(monkeypatch, targets):
    ward = qdp.AdmissionProblem(
        servers=12,
        buffer=0,
        horizon=3,
        cycles=3,
        service={"lognormal": {"mean": 3, "cv": 1.2, "max": 30}},
        demand={"quotas": range(4), "urgent": [2, 1.5, 0.5], "elective": 2, "levels": [0.8, 1.2]},
        costs={"blocking": 2},
        targets=targets,
    )
    reduced = ward.reduced()
    assert reduced.longest_duration < 12
    assert reduced.mean_duration == pytest.approx(ward.mean_duration)

    monkeypatch.setattr("qdp_gym.solver.model._EXPENSIVE_PASS", 0)
    found = qdp.solve(ward, policy_class=qdp.PolicyClass(count_blocks=[0]), episodes=50_000 if targets else None)
    every = (qdp.CountPolicy.from_actions(ward, np.array(each)[:, None]) for each in product(range(4), repeat=3))
    results = [qdp.evaluate(ward, policy, "qplex") for policy in every]
    best = max(result.value for result in results if result.verdict != "violated")
    ours = qdp.evaluate(ward, found.policy, "qplex")
    assert found.converged
    assert ours.verdict != "violated"
    assert ours.value >= 0.98 * best
    assert found.value == pytest.approx(ours.value, rel=0.02 if targets else 1e-6)


def test_a_day_without_electives_gets_the_lowest_quota():
    ward = qdp.load_problem("ward")
    demand = ward.demand.replace(elective=[6, 6, 6, 6, 6, 0, 0])
    week = ward.replace(horizon=7, cycles=3, demand=demand, targets=[{"blocked": 0.01, "over": "horizon"}])
    actions = qdp.solve(week, policy_class=qdp.PolicyClass(count_blocks=[0]), episodes=20_000).policy.actions
    assert actions[:5].any()
    assert not actions[5:].any()
