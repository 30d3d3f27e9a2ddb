import itertools

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.cli.main import run
from tests.families.network.generated import generated, one_station
from tests.support import ROOT

QUIET = {"workers": 1, "progress": False}
HOLD_FILE = ROOT / "tests" / "stored" / "format-1" / "hold.toml"
HOLD = qdp.load_problem(HOLD_FILE)
SERVICE = {"pmf": [0.2, 0.3, 0.5]}


def exact(problem, policy):
    return qdp.evaluate(problem, policy, by="exact")


def fixed_settings(problem):
    return [dict(zip(problem.controls, each, strict=True)) for each in itertools.product(*problem.menus.values())]


def overflowing(**fields):
    first = {"name": "a", "station": "s0", "arrivals": 1.2, "service": SERVICE, "costs": {"blocking": 1}}
    second = {"name": "b", "station": "s1", "arrivals": 0.6, "service": SERVICE, "costs": {"blocking": 9}}
    first["overflow"] = [{"station": "s1", "cost": 0.5, "quotas": [0, 1, 2]}]
    stations = [{"name": "s0", "servers": 2}, {"name": "s1", "servers": 2}]
    return qdp.NetworkProblem(horizon=5, stations=stations, classes=[first, second], **fields)


def test_it_reaches_the_optimum_of_a_station():
    customers = {"service": SERVICE, "prices": [1, 2, 3], "arrivals": 1.5}
    customers |= {"response": [1, 0.5, 0.2], "costs": {"waiting": 0.2}}
    network = one_station([customers], 3, 2, horizon=10)
    demand = {"base": 1.5, "prices": [1, 2, 3], "response": [1, 0.5, 0.2]}
    station = qdp.PricingProblem(
        servers=3, buffer=2, horizon=10, service=SERVICE, demand=demand, costs={"waiting": 0.2}
    )
    ours, theirs = (qdp.solve(problem, mend=False, **QUIET) for problem in (network, station))
    assert ours.details["qplex_value"] == pytest.approx(theirs.value, rel=1e-4)


@pytest.mark.parametrize("problem", [HOLD, overflowing(), HOLD.replace(demand={"levels": [0.5, 2]})])
def test_it_reports_its_true_value_and_is_never_below_a_fixed_setting(problem):
    solution = qdp.solve(problem, **QUIET)
    assert solution.policy.is_pure
    assert solution.value == pytest.approx(exact(problem, solution.policy).value, abs=1e-9)
    assert solution.value >= max(exact(problem, each).value for each in fixed_settings(problem)) - 1e-9


@pytest.mark.slow
def test_simulation_refines_a_pathway_on_which_qplex_is_wrong():
    planned = {"name": "planned", "station": "s0", "arrivals": 8, "service": {"pmf": [0, 0, 1]}, "reward": 3}
    planned |= {"quotas": [0, 1, 2, 3, 4, 5, 6], "next": {"recovery": 1}}
    recovery = {"name": "recovery", "station": "s1", "service": {"pmf": [0, 0, 0, 0, 1]}, "costs": {"blocking": 12}}
    stations = [{"name": "s0", "servers": 16}, {"name": "s1", "servers": 20}]
    problem = qdp.NetworkProblem(horizon=20, stations=stations, classes=[planned, recovery])
    plain, refined = qdp.solve(problem, mend=False, **QUIET), qdp.solve(problem, **QUIET)
    before, after = (qdp.evaluate(problem, each.policy, episodes=20_000) for each in (plain, refined))
    assert abs(plain.details["qplex_value"] - before.value) > 0.02 * before.value
    assert after.value - before.value > 4 * np.hypot(after.standard_error, before.standard_error)
    for solution, truth in ((plain, before), (refined, after)):
        assert solution.value == pytest.approx(truth.value, abs=5 * solution.details["standard_error"])
    assert refined.details["gain_over_qplex"] > 0


def test_it_keeps_to_a_policy_class():
    simple = qdp.PolicyClass(count_blocks=[0, 2], period_blocks=[0, 3], actions=[0, 2])
    actions = qdp.solve(HOLD, policy_class=simple, **QUIET).policy.actions[:, 0]
    assert set(actions.ravel()) == {0, 2}
    assert (actions[:3] == actions[0]).all()
    assert (actions[:, 0] == actions[:, 1]).all()


def test_a_class_of_one_block_gives_the_best_fixed_setting():
    solution = qdp.solve(HOLD, policy_class=qdp.PolicyClass(count_blocks=[0], period_blocks=[0]), **QUIET)
    assert solution.value == pytest.approx(max(exact(HOLD, each).value for each in fixed_settings(HOLD)), abs=1e-9)


def test_compare_shows_what_a_policy_class_costs():
    fixed = qdp.PolicyClass(count_blocks=[0], period_blocks=[0])
    rows = qdp.compare(HOLD, ["qdp"], policy_class=fixed, episodes=2000, **QUIET).rows
    assert [row.error for row in rows if row.error] == []
    free, restricted = (exact(HOLD, row.policy).value for row in rows)
    assert free > restricted


@pytest.mark.slow
def test_the_command_solves_within_a_class_and_saves_a_table(tmp_path):
    out = tmp_path / "policy.csv"
    flags = ["--period-blocks", "0,2", "--actions", "0,2", "--episodes", "2000", "--out", str(out)]
    assert run(["solve", str(HOLD_FILE), *flags]) == 0
    actions = qdp.load_policy(out, HOLD).actions
    assert set(actions.ravel()) <= {0, 2}
    assert (actions[0::2] == actions[1::2]).all()


def test_a_class_that_does_not_fit_is_refused():
    classes = [{"arrivals": 1, "service": SERVICE, "quotas": quotas} for quotas in ([0, 1, 2], [0, 1])]
    problem = one_station(classes, 2, horizon=3)
    with pytest.raises(qdp.ProblemError, match="'b' has no action 2"):
        qdp.solve(problem, policy_class=qdp.PolicyClass(actions=[0, 2]))
    with pytest.raises(qdp.ProblemError, match="no count 3"):
        qdp.solve(problem, policy_class=qdp.PolicyClass(count_blocks=[0, 3]))


def test_a_network_without_controls_is_only_judged():
    problem = one_station([{"arrivals": 1, "service": SERVICE, "reward": 1}], 2, horizon=4)
    solution = qdp.solve(problem, **QUIET)
    assert solution.value == pytest.approx(exact(problem, {}).value, abs=4 * solution.details["standard_error"])
    loose, tight = (problem.replace(targets=[{"blocked": share, "over": "horizon"}]) for share in (0.5, 0.05))
    assert qdp.solve(loose, episodes=2000, **QUIET).verification.verdict == "met"
    with pytest.raises(qdp.InfeasibleError, match="5% blocked"):
        qdp.solve(tight, episodes=2000, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem",
    [
        HOLD.replace(targets=[{"blocked": 0.13, "class": "urgent", "over": "horizon"}]),
        HOLD.replace(service_levels=[{"above": 1, "probability": 0.25, "station": "s0"}]),
        overflowing(targets=[{"blocked": 0.25, "class": "a", "over": "horizon"}]),  # the least overflow is not safest
    ],
)
def test_constraints_that_bind_hold_exactly_and_cost_less_than_a_fixed_setting_does(problem):
    solution = qdp.solve(problem, episodes=50_000, **QUIET)
    free = qdp.solve(problem.replace(targets=[], service_levels=[]), **QUIET)
    truth = exact(problem, solution.policy)
    assert (solution.verification.verdict, truth.verdict, exact(problem, free.policy).verdict) == (
        "met",
        "met",
        "violated",
    )
    fixed = [exact(problem, each) for each in fixed_settings(problem)]
    assert truth.value >= max(each.value for each in fixed if each.verdict == "met") - 1e-9


@pytest.mark.slow
@pytest.mark.slow
def test_a_mean_wait_in_every_period_is_met():
    customers = {"arrivals": 2, "service": SERVICE, "reward": 1, "quotas": [0, 1, 3]}
    problem = one_station([customers], 2, 3, horizon=4, targets=[{"mean_wait": 1}])
    policies = {"a": 3}, {"a": 1}, qdp.solve(problem, episodes=20_000, **QUIET).policy
    greedy, cautious, solved = (qdp.evaluate(problem, policy, episodes=200_000) for policy in policies)
    assert (greedy.verdict, cautious.verdict, solved.verdict) == ("violated", "met", "met")
    assert solved.value > cautious.value


def test_a_target_that_cannot_be_met_is_named():
    with pytest.raises(qdp.InfeasibleError, match="blocked for class urgent"):
        qdp.solve(HOLD.replace(targets=[{"blocked": 0.001, "class": "urgent", "over": "horizon"}]), **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [generated(3, continuous=True, horizon=4), HOLD.replace(cycles=3)])
def test_continuous_time_and_cycles_are_scored_on_the_true_system(problem):
    solution = qdp.solve(problem, **QUIET)
    truth = qdp.evaluate(problem, solution.policy, episodes=10_000)
    fixed = qdp.solve(problem, "best-fixed", episodes=500, leader_episodes=2000, **QUIET)
    noise = 4 * np.hypot(truth.standard_error, solution.details["standard_error"])
    assert solution.value == pytest.approx(truth.value, abs=noise)
    assert truth.value > qdp.evaluate(problem, fixed.policy, episodes=10_000).value - noise


@pytest.mark.slow
def test_a_run_that_is_cut_short_returns_a_pure_table():
    def interrupt(iterate):
        if iterate.iteration == 2:
            raise KeyboardInterrupt

    solution = qdp.solve(HOLD, callback=interrupt, **QUIET)
    assert solution.policy.is_pure
    assert not solution.converged
