"""Only what is proved is called proved."""

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym._support.time_limits import OutOfTime, within
from qdp_gym.families.staffing import milp as integers
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.infeasibility import _best_records
from qdp_gym.families.staffing.simulation.kernels import ABANDONED, ARRIVALS, IN_TIME, WAITS
from tests.families.staffing.support import problem, score
from tests.support import PROBLEMS

WITH_A_BREAK = [{"length": 6, "breaks": [{"after": 2, "length": 2}]}]


def solve(case, method="qdp", **options):
    return qdp.solve(case, method, progress=False, workers=1, **options)


def week(**limit):
    shift = {"name": "day", "length": 8, "breaks": [{"after": 4, "length": 1}]} | limit
    return problem(horizon=168, cycles=3, demand={"arrivals": 5}, shift=[shift, {"length": 4, "at_most": 0}])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cost"), [("lunch_break", 16), ("closed_at_night", 40)])
def test_periods_without_a_shift_need_not_break_the_targets(name, cost):
    solution = solve(PROBLEMS / f"{name}.toml", episodes=5000)
    assert (solution.value, solution.verification.verdict) == (-cost, "met")


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [1, 3])
@pytest.mark.parametrize(
    "changes",
    [
        {"target": [{"answered": 0.6, "within": "90s", "over": "horizon"}]},
        {"target": [{"abandoned": 0.5, "over": "horizon"}]},
        {"target": [{"mean_wait": "55min"}], "patience": None},
    ],
)
def test_a_break_is_worked_around_where_the_target_allows(changes, cycles):
    case = problem(demand={"arrivals": [9, 9, 4, 4, 9, 9]}, shift=WITH_A_BREAK, cycles=cycles, **changes)
    assert solve(case, episodes=2000).verification.verdict == "met"


@pytest.mark.parametrize(
    "changes",
    [
        {"target": [{"answered": 0.8, "within": "90s", "over": "horizon"}]},
        {"target": [{"abandoned": 0.3}]},
        {"target": [{"mean_wait": "40min"}], "patience": None},
    ],
)
def test_a_break_that_is_too_long_is_a_proof(changes):
    with pytest.raises(qdp.InfeasibleError, match="no shift covers 09:00") as caught:
        solve(problem(shift=WITH_A_BREAK, **changes))
    assert caught.value.proved


def test_the_bound_is_what_unlimited_servers_achieve():
    patience = {"exponential": {"mean": "1h"}, "at_once": 0.2}
    case = problem(shift=WITH_A_BREAK, patience=patience, target=[{"answered": 0.8, "within": "40min"}])
    records, result = _best_records(case), score(case, [99, 99, 0, 0, 99, 99], 4000).by_period
    for row, name in {ABANDONED: "abandoned_share", WAITS: "mean_wait", IN_TIME: "answered_share"}.items():
        assert records[row] / records[ARRIVALS] == pytest.approx(result[name], abs=0.025)


def test_a_plan_may_close_once_nobody_else_arrives():
    case = problem(patience=None, demand={"arrivals": [6, 6, 0, 0, 0, 0]})
    assert score(case, [9, 9, 0, 0, 0, 0]).verdict == "met"
    with pytest.raises(qdp.ProblemError, match="wait for ever"):
        score(case, [9, 0, 0, 0, 0, 0])


@pytest.mark.parametrize("method", ["erlang-c", "iterative-staffing"])
def test_a_baseline_whose_servers_cannot_be_covered_proves_nothing(method):
    case = problem(shift=WITH_A_BREAK, target=[{"answered": 0.8, "within": "90s"}])
    with pytest.raises(qdp.InfeasibleError, match="try qdp") as caught:
        solve(case, method, **({"episodes": 200} if method == "iterative-staffing" else {}))
    assert not caught.value.proved


@pytest.mark.slow
def test_a_cap_that_the_cheapest_cover_keeps_is_no_obstacle():
    noise = np.random.default_rng(4).uniform(0, 2, 168)
    wanted = np.round(4 + 3 * np.sin(np.arange(168) / 24 * 2 * np.pi) + noise)
    cap = sum(shift.people for shift in qdp.cheapest_cover(week(), wanted).shifts)
    plan = qdp.cheapest_cover(week(at_most=cap), wanted)
    assert (plan.servers >= wanted).all()
    assert sum(shift.people for shift in plan.shifts) <= cap


def test_a_cover_is_proved_impossible_only_if_highs_proves_it(monkeypatch):
    case, wanted = problem(shift=[{"length": 6, "at_most": 2}]), [3] * 6
    with pytest.raises(qdp.InfeasibleError) as caught:
        qdp.cheapest_cover(case, wanted)
    assert caught.value.proved
    monkeypatch.setattr(integers, "_LONGEST_SOLVE", 0.0)
    with pytest.raises(qdp.InfeasibleError, match="in time") as caught:
        qdp.cheapest_cover(week(), [5] * 168)
    assert not caught.value.proved


def test_a_time_limit_reaches_highs():
    case = qdp.load_problem(PROBLEMS / "quarter_hours.toml")
    with pytest.raises(OutOfTime), within(1e-3):
        Roster.of(case).cover(np.ceil(case.arrivals / 2).astype(int))


@pytest.mark.slow
def test_ctrl_c_inside_highs_keeps_a_plan_with_shifts(monkeypatch):
    run_highs, pressed = integers._run, []

    def interrupted_once(highs, effort):
        if effort.needs_solution and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt
        run_highs(highs, effort)

    monkeypatch.setattr(integers, "_run", interrupted_once)
    solution = solve(problem(shift=[{"length": 2}]), episodes=2000)
    assert "Ctrl-C" in solution.message
    assert solution.policy.shifts
    assert solution.verification.verdict != "violated"
