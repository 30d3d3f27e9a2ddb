import time

import numpy as np
import pytest
import scipy.optimize

import qdp_gym as qdp
from qdp_gym._support import progress
from qdp_gym._support.arrays import distinct_rows
from qdp_gym._support.time_limits import OutOfTime, within
from qdp_gym.solver import lookahead

PROBLEM = qdp.paper_problem(servers=3, buffer=2, service=qdp.Service(uniform=[2, 4]), shape="DEC", horizon=10)
LIMITED = PROBLEM.replace(service_levels=[{"above": 3, "probability": 0.05}])


def interrupt_at(iteration):
    def callback(iterate):
        if iterate.iteration == iteration:
            raise KeyboardInterrupt

    return callback


def endless(problem, run):
    while True:
        for action, value in ((3, 1.0), (6, 2.0), (0, 0.0)):
            run.record(value, lambda action=action: qdp.CountPolicy.from_actions(problem, action))
        time.sleep(0.01)


def test_a_time_limit_gives_the_best_iterate_with_its_true_value_and_verdict():
    solution = qdp.solve(LIMITED, endless, time_limit=0.3)
    exact = qdp.evaluate(LIMITED, solution.policy, by="exact")
    assert (solution.policy.actions == 6).all()
    assert (solution.converged, solution.verification.verdict) == (False, exact.verdict)
    assert solution.value == pytest.approx(exact.value, abs=4 * solution.verification.standard_error)
    assert "time limit of 0.3 s" in solution.message


@pytest.mark.parametrize("iteration", [1, 30])
def test_ctrl_c_gives_a_pure_policy_that_keeps_the_limits(iteration):
    solution = qdp.solve(LIMITED, callback=interrupt_at(iteration), episodes=20_000)
    assert (solution.converged, solution.policy.is_pure, "Ctrl-C" in solution.message) == (False, True, True)
    assert qdp.evaluate(LIMITED, solution.policy, by="exact").verdict == solution.verification.verdict == "met"


def test_a_time_limit_reaches_into_a_long_simulation():
    assert "time limit" in qdp.solve(LIMITED, episodes=10**11, time_limit=0.5).message


def test_a_time_limit_reaches_into_the_table_of_a_long_tail():
    problem = PROBLEM.replace(service={"lognormal": {"mean": 100, "cv": 80}})
    with pytest.raises(qdp.TooLargeError, match="no policy after"):
        qdp.solve(problem, time_limit=1e-9)


@pytest.mark.parametrize(
    "work",
    [
        lambda: qdp.Service(lognormal={"mean": 3, "cv": 1}).pmfs(),
        lambda: qdp.Service(geometric={"mean": 3}).pmfs(),
        lambda: qdp.load_problem("ward").replace(buffer=1).tables,
        lambda: qdp.ExactChain(PROBLEM),
        lambda: qdp.evaluate(PROBLEM, 0.5, "qplex"),
        lambda: qdp.evaluate("autoscaling", 3, "qplex"),
        lambda: qdp.evaluate("autoscaling", 3, "exact"),
    ],
)
def test_tables_and_passes_stop_once_the_time_is_up(work):
    work()
    with pytest.raises(OutOfTime), within(-1):
        work()


def test_equal_rows_of_a_wide_table_are_kept_once():
    table = np.eye(3, 10**6)[[2, 0, 2, 1, 0]]
    rows, index = distinct_rows(table)
    assert index.tolist() == [0, 1, 0, 2, 1]
    np.testing.assert_array_equal(rows[index], table)


def test_the_check_of_a_cycle_that_was_cut_short_allows_for_its_warm_up():
    cycle = PROBLEM.replace(cycles=3, costs={})
    brief, lasting = (
        qdp.solve(cycle.replace(service=service), callback=interrupt_at(0))
        for service in ({"uniform": [1, 2]}, {"uniform": [100, 300]})
    )
    assert lasting.episodes < brief.episodes / 5


def test_lookahead_that_is_cut_short_returns_the_count_policy_so_far(monkeypatch):
    def interrupted(problem, run, mend):
        run.record(0, lambda: qdp.CountPolicy.from_actions(problem, 6))
        raise KeyboardInterrupt

    monkeypatch.setattr(lookahead, "qdp", interrupted)
    assert (qdp.solve(PROBLEM, "qdp-lookahead").policy.actions == 6).all()


def test_ctrl_c_in_an_inner_solve_is_meant_for_the_outer_work():
    def outer(problem, run):
        return qdp.solve(problem, callback=interrupt_at(1))

    with pytest.raises(KeyboardInterrupt):
        qdp.solve(PROBLEM, outer)
    with pytest.raises(KeyboardInterrupt):
        qdp.compare(PROBLEM, [outer])


def test_a_method_with_a_time_limit_of_its_own_is_given_it():
    def method(problem, run, *, time_limit=0):
        return run.finish(qdp.CountPolicy.uniform(problem), time_limit)

    assert qdp.solve(PROBLEM, method, time_limit=7).value == 7


@pytest.mark.parametrize("limit", [0, -1, "soon", float("nan"), [1, 2]])
def test_a_bad_time_limit_is_refused(limit):
    with pytest.raises(qdp.ProblemError, match="time_limit"):
        qdp.solve(PROBLEM, time_limit=limit)


def test_without_a_terminal_progress_comes_in_lines(monkeypatch, capsys):
    qdp.solve(PROBLEM)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.0)
    qdp.solve(PROBLEM)
    assert capsys.readouterr().err.startswith("qdp: 1 iterations in 0 s, value ")


def test_the_fluid_program_is_given_the_time_that_is_left(monkeypatch):
    linprog, limits = scipy.optimize.linprog, []

    def watched(*arguments, options):
        limits.append(options["time_limit"])
        return linprog(*arguments, options=options)

    monkeypatch.setattr(scipy.optimize, "linprog", watched)
    qdp.fluid_plan(PROBLEM)
    with within(1e6):
        qdp.fluid_plan(PROBLEM)
    assert 0 < limits[1] <= 1e6 < limits[0]
