"""Rounding error is never reported as a difference."""

import json
import re

import pytest

import qdp_gym as qdp
from qdp_gym.benchmarking.scales import Scale
from qdp_gym.numerics.round_off import denoised, difference
from qdp_gym.report.text.scenarios import scenario_answer
from tests.families.staffing.support import problem as desk

# Wages that binary fractions cannot hold, so that their total depends on the order of the sum.
DESK = desk(costs={"server": 17.3}, target=None)
PLANS = {"rising": qdp.StaffingPlan([1, 2, 3, 5, 7, 13]), "falling": qdp.StaffingPlan([13, 7, 5, 3, 2, 1])}


@pytest.mark.parametrize(
    ("found", "text"),
    [
        (difference(0.1 + 0.2, 0.3), "0.0"),
        (difference(3e-20, 1e-20) > 0, "True"),
        (difference(float("inf"), 1.0), "inf"),
        (denoised(-0.0), "0.0"),
    ],
)
def test_noise_is_relative_to_the_figures(found, text):
    assert repr(found) == text


def test_plans_of_the_same_cost_tie():
    comparison = qdp.compare(DESK, PLANS, episodes=300)
    assert [row.value for row in comparison] == pytest.approx([-31 * 17.3] * 2)
    assert {(row.standard_error, row.difference, row.difference_error) for row in comparison} == {(0, 0, 0)}
    assert not re.search(r"0\.0000", str(comparison))


def test_a_plan_that_costs_nothing_has_no_negative_zero():
    evaluation = qdp.evaluate(DESK, qdp.StaffingPlan([0] * 6), episodes=10)
    assert not re.search(r"-0\.0\b", json.dumps(evaluation.to_dict()))


def test_an_optimal_policy_has_no_gap():
    single = qdp.paper_problem(servers=1, buffer=2, service=qdp.Service(uniform=(1, 1)), shape="DEC", horizon=8)
    comparison = qdp.compare(single, ["bellman", "extracted"], episodes=200)
    assert {(row.gap, row.gap_bound, row.difference) for row in comparison} == {(0, 0, 0)}


def test_a_gain_of_rounding_error_is_no_scale():
    assert Scale(best_fixed=0.3, best_known=0.1 + 0.2).gain == 0


def test_a_scenario_that_changes_nothing_does_not_win():
    problem = qdp.paper_problem(servers=1, buffer=1, service=qdp.Service(uniform=(1, 2)), shape="DEC", horizon=8)
    study = qdp.what_if(problem, {"the same": {"demand.base": 1 + 1e-13}}, episodes=200)
    assert study.scenarios[1].resolved.gain == 0
    assert scenario_answer(study).startswith("Leave it as it is")
