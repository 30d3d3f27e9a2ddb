import re
from pathlib import Path

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.harness import solve as solve_module
from tests.cli.commands import TINY, command_fixture, with_limit  # noqa: F401
from tests.support import PROBLEMS


def test_json_holds_the_solution_and_its_check(command):
    outcome = command("solve tiny.toml --json --out policy.json --seed 3")
    printed, solution = outcome.json(), qdp.solve("tiny.toml")
    assert (outcome.status, printed["warnings"], printed["converged"]) == (0, [], True)
    assert printed["value"] == solution.value
    assert printed["history"] == list(solution.history)
    check = qdp.evaluate("tiny.toml", "policy.json", "corrected", episodes=printed["simulation"]["episodes"], seed=3)
    assert printed["simulation"]["value"] == check.value


def test_options_reach_the_method(command):
    printed = command("solve paper/small --method q-ascent --option learning-rate=1e3 --episodes 100 --json").json()
    assert printed["iterations"] == 66  # the paper's table


def test_a_run_that_stops_short_says_so(command):
    outcome = command("solve tiny.toml --method q-ascent --option max_iterations=2")
    assert outcome.status == 0
    assert "did not converge" in outcome.err
    assert "max_iterations" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper/large", "ev-hub"])
def test_a_good_estimate_gets_no_warning(command, name):
    outcome = command("solve", name)
    assert (outcome.status, outcome.err) == (0, "")
    assert "qdp estimate" in outcome.out
    assert "99% interval" in outcome.out


@pytest.mark.parametrize("mend", ["true", "false"])
def test_an_overstated_estimate_gets_a_warning(command, mend):
    outcome = command(f"solve --json --option mend={mend}", PROBLEMS / "value_overstated.toml")
    assert outcome.status == 0
    assert "above the simulated value" in outcome.err
    assert ("was refined" in outcome.err) == (mend == "true")
    assert len(outcome.json()["warnings"]) == 1


def test_a_tariff_is_shown_in_real_units(command):
    lines = command("solve tiny.toml --period-blocks 8:00,11:00 --count-blocks 0 --out tariff.csv").out.splitlines()
    morning, noon = np.take([0.5, 1.5, 3], qdp.load_policy("tariff.csv").actions[[0, 3], 0])
    assert [line.split() for line in lines[-2:]] == [
        ["08:00", "until", "11:00", f"{morning:g}"],
        ["11:00", "until", "14:00", f"{noon:g}"],
    ]


def test_the_gain_agrees_with_the_exact_chain(command):
    gain = command("solve tiny.toml --period-blocks 0,3 --count-blocks 0 --out p.json --json").json()["gain"]
    problem = qdp.load_problem("tiny.toml")
    flat = [qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, action), "exact").value for action in range(3)]
    assert gain["fixed_action_value"] == problem.action_values[np.argmax(flat)]
    exact = qdp.evaluate(problem, "p.json", "exact").value - max(flat)
    assert exact > 0.05
    assert gain["value"] == pytest.approx(exact, abs=4 * gain["standard_error"])


def test_the_flat_price_is_one_that_the_class_allows(command):
    prices = qdp.load_problem("tiny.toml").action_values
    for action in (0, 2):
        gain = command(f"solve tiny.toml --actions {action} --episodes 500 --json").json()["gain"]
        assert (gain["fixed_action_value"], gain["value"]) == (prices[action], 0)


@pytest.mark.slow
def test_verification_decides_what_the_quick_check_cannot(command):
    Path("limit.toml").write_text(with_limit(2, 0.5))
    outcome = command("solve limit.toml --method best-fixed --episodes 2 --report page.html")
    assert outcome.status == 0
    assert "P(count > 2) <= 0.5  met" in outcome.out
    assert re.search(r"P\(count &gt; 2\) &lt;= 0.5</td><td[^>]*>met", Path("page.html").read_text())


def test_an_infeasible_constraint_exits_with_3(command):
    Path("limit.toml").write_text(with_limit(0, 0.01))
    outcome = command("solve limit.toml --method best-fixed --json --out policy.json")
    assert (outcome.status, outcome.out) == (3, "")
    assert "service levels" in outcome.err
    assert not Path("policy.json").exists()


def test_a_policy_that_fits_no_table_is_kept_as_json(command):
    Path("policy.json").write_text("mine")
    outcome = command("solve tiny.toml --method bellman --information elapsed --out policy.csv")
    assert outcome.status == 0
    assert "policy.1.json" in outcome.err
    assert qdp.load_policy("policy.1.json").information == "elapsed"
    assert Path("policy.json").read_text() == "mine"


def test_a_method_may_print_and_return_what_cannot_be_saved(command, monkeypatch):
    class HighestPrice:
        def act(self, observations):
            return np.full(len(observations), 2)

    def chatty(problem, run):
        print("thinking")
        return run.finish(HighestPrice(), float("nan"), details={"loss": np.array([np.inf])})

    monkeypatch.setattr(solve_module, "find_method", lambda name: chatty)
    outcome = command("solve tiny.toml --json --episodes 100 --out policy.json --report page.html")
    assert outcome.status == 2
    assert "no file format" in outcome.err
    assert (outcome.json()["value"], outcome.json()["details"]) == (None, {"loss": [None]})
    assert Path("page.html").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out tiny.toml", "also an input"),
        ("--out a.json --report ./a.json", "another output"),
        ("--report nowhere/a.html", "does not exist"),
        ("--option randomized=true --out a.csv", "save it as .json"),
        ("--out policy.xlsx", "use .csv"),
        ("--option seed=1", "use --seed"),
        ("--option randomized", "KEY=VALUE"),
        ("--actions 0.5", "action numbers, not prices"),
        ("--count-blocks 0,9", "--count-blocks: there is no count 9"),
        ("--period-blocks 08:00,09:30", "no period starts at '09:30'"),
        ("--episodes 1.5", "whole number"),
        ("--episodes 1e30", "at most"),
        ("--max-memory 1e-9", "--max-memory"),
    ],
)
def test_bad_flags_are_refused_before_solving(command, monkeypatch, flags, cause):
    monkeypatch.setattr(solve_module, "find_method", lambda name: pytest.fail("it began to solve"))
    outcome = command(f"solve tiny.toml {flags}")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
    assert Path("tiny.toml").read_text() == TINY


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("0.75", "0.7", "service.pmf"),
        ("0.75", "nan", "finite"),
        ("waiting", "wating", "did you mean 'waiting'"),
        ("servers = 2", "servers = 1e9", "--max-memory"),
        ("horizon = 6", "horizon =", "TOML"),
    ],
)
def test_a_bad_problem_gets_one_line_that_names_its_file(command, good, bad, cause):
    Path("bad.toml").write_text(TINY.replace(good, bad))
    outcome = command("solve bad.toml")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert outcome.err.startswith("error: bad.toml: ")
    assert cause in outcome.err


def test_list(command):
    assert command("list --json").json() == {"problems": qdp.list_problems(), "methods": qdp.list_methods()}


def test_list_gives_each_problem_one_whole_line(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    lines = [line.split(maxsplit=1) for line in command("list").out.splitlines()]
    assert all([name, description] in lines for name, description in qdp.list_problems().items())
