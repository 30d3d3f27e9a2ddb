"""Shared code serves a family that it has never seen, with vector actions and constraints on its parts."""

import itertools
import json
from collections import Counter
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.stats import binom, poisson

import qdp_gym as qdp
from qdp_gym.problem import catalogue
from tests.cli.commands import command_fixture  # noqa: F401
from tests.families.tandem import HELPER_COST
from tests.report.parsing import Page

CONTENT = {
    "format": 1,
    "model": "tandem",
    "horizon": 5,
    "arrivals": 1.5,
    "first": {"servers": 3, "ending": 0.6},
    "second": {"servers": 2, "ending": 0.3},
    "service_level": [{"above": 1, "probability": 0.9, "station": "second"}],
    "target": [{"blocked": 0.1, "over": "horizon", "station": "second"}],
}
SETTINGS = {"quota": 3, "helper": [0, 0, 1, 1, 0]}
QUIET = {"episodes": 2000, "progress": False}


@pytest.fixture
def problem(monkeypatch):
    """The two registrations that a family needs."""
    monkeypatch.setitem(catalogue.MODELS, "tandem", "tests.families.tandem:TandemProblem")
    gymnasium.register(
        "qdp/Tandem-v0",
        entry_point="qdp_gym.envs.single:QueueEnv",
        vector_entry_point="qdp_gym.envs.vector:QueueVectorEnv",
    )
    yield qdp.load_problem(CONTENT)
    del gymnasium.registry["qdp/Tandem-v0"]


def brute_force(second_servers=2):
    """The value of SETTINGS, the share that the second station turns away, and its counts by period."""
    states, value, lost, moves, pmfs = {(0, 0): 1.0}, 0.0, 0.0, 0.0, []
    seeking = [*poisson.pmf(range(3), 1.5), poisson.sf(2, 1.5)]
    for helpers in SETTINGS["helper"]:
        after, ending = Counter(), 1 - 0.7 ** (1 + helpers)
        for (first, second), mass in states.items():
            for moving, left, come in itertools.product(range(first + 1), range(second + 1), range(4)):
                chance = mass * binom.pmf(moving, first, 0.6) * binom.pmf(left, second, ending) * seeking[come]
                moved = min(moving, second_servers - second + left)
                after[min(first - moving + come, 3), second - left + moved] += chance
                value += chance * (left - HELPER_COST * helpers)
                lost, moves = lost + chance * (moving - moved), moves + chance * moving
        states = after
        pmfs.append(np.bincount([second for _, second in states], list(states.values()), second_servers + 1))
    return value, lost / moves, np.array(pmfs)


def test_evaluation_by_part_agrees_with_brute_force(problem):
    result, (value, share, pmfs) = qdp.evaluate(problem, SETTINGS, episodes=20_000), brute_force()
    assert result.value == pytest.approx(value, abs=4 * result.standard_error)
    assert result.by_station["second"].count_pmf[1:] == pytest.approx(pmfs, abs=4 * 0.5 / 20_000**0.5)
    (level,), (target,) = result.service_levels, result.targets
    assert level.probabilities == pytest.approx(pmfs[:, 2], abs=4 * 0.5 / 20_000**0.5)
    assert target.worst_value == pytest.approx(share, abs=2 * np.ptp(target.intervals))
    assert target.worst_value == pytest.approx(result.by_station["second"].metrics["blocked_share"])
    assert (level.verdict, target.verdict) == ("met", "violated")
    assert "station second" in level.description
    assert "station second" in target.description
    assert json.loads(json.dumps(result.to_dict()))["by_station"].keys() == {"first", "second"}


def test_a_function_of_observations_is_a_policy(problem):
    def same(observations):
        helpers = np.take(SETTINGS["helper"], observations[:, 0].astype(int))
        return np.column_stack([np.full(len(helpers), 2), helpers])

    assert qdp.evaluate(problem, same, **QUIET).value == qdp.evaluate(problem, SETTINGS, **QUIET).value


def test_a_cycle_is_scored_in_its_steady_state(problem):
    """With ample servers, all who are admitted pay in the end."""
    ample = problem.replace(cycles=3, first={"servers": 20, "ending": 0.6}, second={"servers": 20, "ending": 0.3})
    result = qdp.evaluate(ample, {"quota": 1, "helper": 0}, **QUIET)
    assert result.settled
    assert result.value == pytest.approx(5 * poisson.sf(0, 1.5), abs=4 * result.standard_error)


def test_compare_runs_the_methods_that_apply(problem):
    assert [row.method for row in qdp.compare(problem, **QUIET).rows] == ["random"]
    rows = qdp.compare(problem, {"random": "random", "closed": {"quota": 0, "helper": 0}, "qdp": "qdp"}, **QUIET)
    assert rows["closed"].evaluation.value == 0
    assert rows["random"].evaluation.costs["helper"] == pytest.approx(5 * HELPER_COST / 2, abs=0.03)
    assert "have no QPLEX model" in rows["qdp"].error


def test_size_finds_the_fewest_servers_at_one_station(problem):
    fewest = next(servers for servers in itertools.count(1) if brute_force(servers)[1] <= 0.1)
    assert qdp.size(problem, "second.servers", policy=SETTINGS, episodes=20_000, progress=False).size == fewest


def test_what_if_changes_one_station(problem):
    study = qdp.what_if(problem, {"more": {"second.servers": "+1"}}, "random", policy=SETTINGS, **QUIET)
    outcome = study["more"].unchanged
    assert outcome.gain == pytest.approx(brute_force(3)[0] - brute_force(2)[0], abs=4 * outcome.gain_error)


@pytest.mark.slow
def test_every_report_is_written(problem, tmp_path):
    results = {
        "Set the helper by the time": SETTINGS,
        "Chart of the quota": qdp.compare(problem, {"random": "random", "open": SETTINGS}, **QUIET),
        "station second": qdp.size(problem, "second.servers", policy=SETTINGS, **QUIET),
        "second.servers from 2 to 3": qdp.what_if(problem, {"more": {"second.servers": 3}}, "random", **QUIET),
    }
    for text, result in results.items():
        qdp.write_report(tmp_path / "report.html", result, problem)
        assert text in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.fixture
def tandem_command(problem, command):
    """Runs a command on the problem's file, which goes after the command's name."""
    problem.save("tandem.toml")

    def run(line):
        name, _, arguments = line.partition(" ")
        return command(f"{name} tandem.toml {arguments} --episodes 500")

    return run


def test_its_file_is_read_by_the_command_line(problem, tandem_command):
    assert qdp.load_problem("tandem.toml") == problem
    assert "By station" in tandem_command("evaluate quota=1,helper=1").out


# A command line, some text that it prints, and a key of its JSON.
COMMANDS = {
    "solve": ("solve --method random --today quota=1,helper=1", "By station", "gain"),
    "evaluate": ("evaluate quota=1,helper=1 --by-period --target blocked=90%,station=first", "By period", "by_station"),
    "compare": ("compare --policy quota=1,helper=1 --csv table.csv", "quota=1,helper=1", "rows"),
    "size": ("size second.servers --policy quota=1,helper=1", "servers at second", "size"),
    "size by solving": ("size second.servers --method random --cost 0.1 --sizes 3-5", "most profitable", "size"),
    "what-if": ("what-if more:second.servers=+1 --method random --policy quota=1,helper=1", "unchanged", "scenarios"),
    "vary": ("vary arrivals 1,2 --method random", "turned away", "variations"),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_prints_text_and_json(tandem_command, name):
    line, text, key = COMMANDS[name]
    printed, as_json = tandem_command(line), tandem_command(f"{line} --json")
    assert printed.status == as_json.status == 0
    assert text in printed.out
    assert as_json.json()[key]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "vary"])
def test_every_command_writes_its_report(tandem_command, name):
    assert "error" not in tandem_command(f"{COMMANDS[name][0]} --report page.html").err
    page = Page(Path("page.html"))
    assert f"3 and {3 if name == 'size by solving' else 2} servers" in page.text  # a sizing describes its answer
    assert page.figures


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve", "no QPLEX model"),
        ("solve --method random --out policy.json", "--out: this policy has no file format"),
        ("solve --method random --out policy.csv --json", "--out: this policy has no file format"),
        ("solve --method random --count-blocks 0", "--count-blocks: a problem of tandem has no table of states"),
        ("evaluate 1", "CONTROL=VALUE"),
        ("evaluate quota=1,helper=1 --target mean_wait=2", "no such measure"),
        ("compare --repeat 2", "--repeat: a problem of tandem has no table of states"),
        ("size", "did you mean 'first.servers'"),
        ("size second.servers", "no QPLEX model"),
        ("size second.servers --policy quota=1,helper=1 --out policy.json", "--policy gives have no file format"),
        ("what-if more:second.servers=+1", "no QPLEX model"),
        ("vary arrivals 1,2", "no QPLEX model"),
    ],
)
def test_what_a_command_cannot_do_is_a_clear_error(tandem_command, line, cause):
    outcome = tandem_command(line)
    assert outcome.status == 2
    assert cause in outcome.err
    assert not list(Path().glob("policy.*"))


def test_the_environments_take_vector_actions(problem):
    env = gymnasium.make(problem.env_id, problem=problem, render_mode="ansi")
    assert env.action_space == gymnasium.spaces.MultiDiscrete([3, 2])
    check_env(env.unwrapped)
    envs = gymnasium.make_vec(problem.env_id, num_envs=4000, problem=problem)
    envs.reset(seed=0)
    returns = sum(envs.step(np.tile([2, helpers], (4000, 1)))[1] for helpers in SETTINGS["helper"])
    assert returns.mean() == pytest.approx(brute_force()[0], abs=4 * returns.std() / 4000**0.5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({"quota": 2, "helper": 0}, "quota: 2 is not on its menu"),
        ({"quota": 1}, "helper: needs a value"),
        ({"quota": 1, "helpers": 0}, "did you mean 'helper'"),
        ({"quota": [1, 1], "helper": 0}, "each of the 5 periods"),
        (1, "a value for each of quota, helper"),
        (lambda observations: np.tile([0, 2], (len(observations), 1)), r"action\[1\]: must be .* from 0 to 1"),
        (lambda observations: np.zeros(len(observations)), "each of 2 controls"),
    ],
)
def test_a_bad_action_is_refused(problem, policy, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.evaluate(problem, policy, **QUIET)


def test_what_needs_a_table_says_so(problem):
    with pytest.raises(qdp.ProblemError, match="no table of states"):
        qdp.CountPolicy.uniform(problem)
    with pytest.raises(qdp.ProblemError, match="no table of states"):
        _ = problem.policy_shape
    for by, missing in {"qplex": "QPLEX model", "corrected": "not for tandem", "exact": "no "}.items():
        with pytest.raises(qdp.ProblemError, match=missing):
            qdp.evaluate(problem, SETTINGS, by)


def test_a_constraint_must_name_a_part_that_exists(problem):
    with pytest.raises(qdp.ProblemError, match=r"target\[0\].station: unknown station 'third'"):
        qdp.load_problem(CONTENT | {"target": [{"blocked": 0.1, "station": "third"}]})
    with pytest.raises(qdp.ProblemError, match="unknown class 'urgent'; there are none"):
        qdp.load_problem("ward").replace(targets=[{"blocked": 0.1, "class": "urgent"}])
