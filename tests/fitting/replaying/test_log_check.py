"""`size` and a staffing `solve` check their answers against the log that was fitted."""

import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from qdp_gym.cli.main import run
from tests.fitting.made_up import MONDAY, call_log, in_whole_seconds, simulated, warned
from tests.fitting.obvious_replay import obvious_replay

TARGET = {"blocked": 0.02, "over": "horizon"}
# The last two of its eight days are twice as busy as the others.
LOG = in_whole_seconds(simulated(np.repeat([6.0, 12.0], [6 * 24, 2 * 24])))


def fitted(log=LOG, **keywords):
    return qdp.fit(log, model="capacity", period="6h", targets=[TARGET], **keywords).problem.replace(cycles=1)


def size(problem, *key, **keywords):
    return qdp.size(problem, *key, episodes=500, **keywords)


@pytest.fixture
def log_file(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    fitted(tmp_path / "log.csv", hold_out="2d").save(tmp_path / "unit.toml")
    return tmp_path / "log.csv"


def test_a_size_that_the_held_out_days_break_says_what_they_need():
    sizing = size(fitted(hold_out="25%"))
    check = sizing.log_check
    starts, ends = ((LOG[column] - MONDAY).dt.total_seconds() for column in ("start", "end"))
    customers = [(start, end - start, np.inf, False) for start, end in zip(starts, ends, strict=True)]

    def blocked(servers):
        outcomes = np.array([outcome for outcome, _ in obvious_replay(customers, lambda t: servers, 0, 3600)])
        return (outcomes[starts >= 6 * 86_400] == "blocked").mean()

    assert check.replay.metrics["blocked_share"] == pytest.approx(blocked(sizing.size))
    assert blocked(check.needed) <= 0.02 < blocked(check.needed - 1)
    assert (sizing.best.verdict, check.is_broken, check.replay.prediction) == ("met", True, sizing.best.judged)
    assert check.summary.startswith("The log breaks the target (at most 2% blocked, overall): replaying its 2 held-out")
    assert check.summary.endswith(f"The log needs {check.needed} servers.")
    assert "the log breaks a target at this size" in sizing.remarks


def test_a_report_gives_the_remarks_of_the_search_and_the_check_once_each(tmp_path):
    sizing = dataclasses.replace(size(fitted(hold_out="25%")), _search_remarks=("larger sizes were not tried",))
    assert sizing.remarks == ("larger sizes were not tried", "the log breaks a target at this size")
    qdp.write_report(tmp_path / "size.html", sizing)
    page = (tmp_path / "size.html").read_text(encoding="utf-8").lower()
    assert page.count("larger sizes were not tried") == page.count("the log breaks") == 1


def test_a_size_that_the_log_meets():
    busy = LOG.start >= "2024-01-07"
    problem = fitted(pd.concat([LOG[busy], LOG[~busy] + pd.Timedelta("8D")]), hold_out="6d")
    sizing = size(problem)
    assert (sizing.log_check.is_broken, sizing.log_check.needed, sizing.remarks) == (False, None, ())
    assert sizing.log_check.summary.startswith("The log meets the target")
    assert size(problem, sizes=[25], check_log=False).log_check is None
    assert size(problem.replace(notes={}), sizes=[25]).log_check is None


def test_waiting_places_are_checked_too():
    problem = fitted(hold_out="25%", servers=12)
    check = size(problem, "buffer").log_check
    shares = [
        qdp.replay(problem.replace(stations=[problem.stations[0].replace(buffer=places)]), episodes=10).metrics
        for places in (check.needed - 1, check.needed)
    ]
    assert shares[1]["blocked_share"] <= 0.02 < shares[0]["blocked_share"]
    assert check.summary.endswith(f"needs {check.needed} waiting places.")


@pytest.mark.slow
def test_the_command_and_its_report_put_the_check_beside_the_decision(log_file, monkeypatch, capsys):
    monkeypatch.chdir(log_file.parent)
    command = ["size", "unit.toml", "--episodes", "500"]
    assert run([*command, "--report", "size.html"]) == 0
    printed = capsys.readouterr()
    assert "the fewest that meet the targets in the model.\n\nThe log breaks the target" in printed.out
    assert "warning: the log breaks a target" in printed.err
    page = (log_file.parent / "size.html").read_text()
    assert "Check against the log:</strong> The log breaks" in page.partition("The decision")[2].split("</section>")[0]
    assert str(log_file.parent) not in page
    assert run([*command, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["log_check"]["needed"] > result["servers"]
    replay = ["replay", "unit.toml", "log.csv", "--servers", str(result["servers"]), "--episodes", "10", "--json"]
    assert run(replay) == 0
    assert json.loads(capsys.readouterr().out)["metrics"] == result["log_check"]["replay"]["metrics"]


@pytest.mark.parametrize(
    ("spoil", "note"),
    [
        (lambda path: path.unlink(), "log.csv is no longer where it was"),
        (lambda path: path.write_text(path.read_text()[:-40]), "log.csv has changed"),
        (lambda path: (path.unlink(), path.mkdir()), "log.csv is no longer where it was"),
    ],
)
def test_a_missing_or_changed_log_is_a_note(log_file, spoil, note):
    spoil(log_file)
    sizing = size(log_file.with_name("unit.toml"), sizes=[15])
    assert (sizing.best.verdict, sizing.log_check.replay, sizing.log_check.is_broken) == ("met", None, False)
    assert sizing.log_check.summary.startswith(f"This was not checked against the log: {note}")


def test_a_log_that_moved_with_its_problem_is_found(log_file):
    folder = log_file.parent / "moved"
    folder.mkdir()
    for name in ("log.csv", "unit.toml"):
        log_file.with_name(name).rename(folder / name)
    assert size(folder / "unit.toml", sizes=[15]).log_check.is_broken


def test_what_the_log_cannot_show_is_a_note():
    def check(problem, **keywords):
        return size(problem, sizes=[20], **keywords).log_check

    problem, priced = fitted(), qdp.fit(LOG, period="1h", targets=[TARGET]).problem
    assert "no longer at hand" in check(pickle.loads(pickle.dumps(problem))).summary
    assert "does not show the change to arrivals" in check(problem, changes={"arrivals": "+5%"}).summary
    assert check(problem, changes={"buffer": 2}).replay.metrics["mean_wait_seconds"] > 0
    assert "a price of 1.5 was not charged" in check(priced, policy=1.5).summary


@pytest.mark.slow
def test_stations_that_are_sized_together():
    first = LOG.assign(case=np.arange(len(LOG)), ward="theatre")
    second = first.assign(start=first.end, end=first.end + (first.end - first.start), ward="recovery").iloc[::2]
    problem = fitted(pd.concat([first, second]), station="ward", case="case", hold_out="2d")
    sizing = size(problem)
    servers = {key.split(".")[1]: count for key, count in sizing.sizes.items()}
    assert (sizing.log_check.is_broken, sizing.log_check.needed) == (True, None)
    assert sizing.log_check.replay.metrics == qdp.replay(problem, servers=servers, episodes=10).metrics


@pytest.mark.slow
def test_a_staffing_plan_is_checked():
    calls = pd.concat([call_log([30] * 2, 9, 6), call_log([70] * 2, 9, 8, seed=1).query("start >= '2024-01-07'")])
    settings = {"model": "staffing", "period": "1h", "targets": [{"answered": 0.8, "within": "20s", "over": "horizon"}]}
    problem = qdp.fit(calls.drop(columns="agent"), hold_out="2d", **settings).problem
    solution = qdp.solve(problem)
    expected = qdp.replay(problem, policy=solution.policy, episodes=10)
    assert solution.log_check.replay.metrics == expected.metrics
    assert expected.metrics["answered_share"] < 0.8 <= solution.verification.metrics["answered_share"]
    assert "the log breaks a target" in solution.message
    check = size(problem).log_check
    answered = [qdp.replay(problem, servers=check.needed - less, episodes=10).metrics for less in (0, 1)]
    assert answered[1]["answered_share"] < 0.8 <= answered[0]["answered_share"]


def test_a_target_that_the_problem_has_already_counts_once(log_file, capsys):
    command = ["replay", str(log_file.with_name("unit.toml")), str(log_file), "--episodes", "10"]
    assert run([*command, "--target", "blocked=2%,over=horizon"]) == 0
    assert capsys.readouterr().out.count("the target (") == 1


def with_room_for(servers, log):
    """The rows of those who find a server free."""
    seconds = [(log[column] - MONDAY).dt.total_seconds() for column in ("start", "end")]
    customers = [(start, end - start, np.inf, False) for start, end in zip(*seconds, strict=True)]
    return log[[outcome != "blocked" for outcome, _ in obvious_replay(customers, lambda t: servers, 0, 3600)]]


@pytest.mark.parametrize(("rate", "servers"), [(0.5, 1), (2.5, 4), pytest.param(12, 14, marks=pytest.mark.slow)])
def test_a_log_that_was_often_full_says_little_about_its_own_size_or_more(rate, servers):
    problem = fitted(with_room_for(servers, in_whole_seconds(simulated(np.full(20 * 24, rate)))))
    for replayed in range(max(servers - 1, 1), servers + 2):
        replay = qdp.replay(problem, servers=replayed, episodes=10)
        assert warned(replay, f"says little about this size. It often has {servers} present") == (replayed >= servers)
    assert "says little about this size" in size(problem).log_check.summary


@pytest.mark.parametrize("rate", [0.1, 0.5, 2.5, 12])
def test_a_log_without_a_limit_shows_none_though_it_has_a_peak(rate):
    for seed in range(3):
        problem = fitted(in_whole_seconds(simulated(np.full(30 * 24, rate), seed=seed)))
        assert not warned(qdp.replay(problem, servers=50, episodes=10), "says little")


def test_only_the_station_that_was_often_full_is_named():
    bays, hall = (in_whole_seconds(simulated(np.full(20 * 24, 2.5), seed=seed)) for seed in range(2))
    log = pd.concat([with_room_for(3, bays).assign(unit="Bays"), hall.assign(unit="Hall")])
    (warning,) = qdp.replay(fitted(log, station="unit"), episodes=10).warnings
    assert warning.startswith("The log says little about this size at Bays. It often has 3 present")


def test_the_command_replays_the_remembered_log_and_does_not_overwrite_it(log_file, monkeypatch, capsys):
    monkeypatch.chdir(log_file.parent)
    printed = []
    for log in ([], ["log.csv"]):
        assert run(["replay", "unit.toml", *log, "--servers", "9", "--episodes", "10", "--json"]) == 0
        printed.append(json.loads(capsys.readouterr().out)["metrics"])
    assert printed[0] == printed[1]
    assert run(["replay", "unit.toml", "--report", "log.csv"]) == 2
    assert "also an input" in capsys.readouterr().err
    assert run(["replay", "ward"]) == 2
    assert "not fitted from a log, so give one" in capsys.readouterr().err


def test_intervals_that_would_fill_the_chart_are_left_out(tmp_path):
    for servers, is_drawn in ((3, True), (25, False)):
        qdp.write_report(tmp_path / "r.html", qdp.replay(fitted(), servers=servers, episodes=100))
        assert ("too few arrivals in each period" not in (tmp_path / "r.html").read_text(encoding="utf-8")) == is_drawn
