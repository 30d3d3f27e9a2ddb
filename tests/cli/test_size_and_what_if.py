from pathlib import Path

import pytest

import qdp_gym as qdp
from tests.cli.commands import command_fixture  # noqa: F401


def test_size_prints_the_fewest_servers(command):
    problem = qdp.load_problem("tiny.toml")
    shares = [qdp.evaluate(problem.replace(servers=n), 1.5, "exact").metrics["blocked_share"] for n in range(1, 13)]
    fewest = 1 + next(index for index, share in enumerate(shares) if share <= 0.05)
    line = "size tiny.toml --policy 1.5 --target blocked=5%,over=horizon --episodes 3000"
    assert command(line, "--json", "--out", "held.csv").json()["servers"] == fewest
    assert qdp.load_policy("held.csv").shape == (6, fewest + 2, 3)
    assert f"Have {fewest} servers, in place of 2" in command(line).out


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("ward-classes --policy planned=2,transferred=4 --out p.json", "no file format"),
        ("tiny.toml --option randomized=true --out p.csv", "save it as .json"),
    ],
)
def test_size_refuses_a_file_that_will_not_suit_before_any_work(command, monkeypatch, line, reason):
    monkeypatch.setattr("qdp_gym.harness.studies.size.size", lambda *_, **__: pytest.fail("the search began"))
    outcome = command(f"size {line} --target blocked=5%,over=horizon")
    assert (outcome.status, outcome.out) == (2, "")
    assert reason in outcome.err


def test_no_size_that_is_enough_exits_with_3(command):
    outcome = command(
        "size tiny.toml buffer --policy 1.5 --target blocked=1% --target mean_wait=1min --json --report a.html"
    )
    assert (outcome.status, outcome.json()["servers"], outcome.json()["buffer"]) == (3, None, None)
    assert "No number of waiting places is enough" in outcome.err
    assert "No number of waiting places is enough" in Path("a.html").read_text()


def test_what_if_sets_scenarios_side_by_side(command):
    given = ["at 9:30: servers=+1, cost=1/h", "buffer=3"]
    study = qdp.what_if("tiny.toml", {"at 9:30": {"servers": 3, "cost": 6}, "buffer=3": {"buffer": 3}}, episodes=300)
    assert command("what-if tiny.toml --episodes 300 --json", *given).json() == study.to_dict()
    printed = command("what-if tiny.toml --episodes 300", *given).out
    assert printed.count("mean wait") == printed.count("turned away") == 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("size tiny.toml", "--target blocked=1%,over=horizon"),
        ("size tiny.toml --cost 1 --sizes 3-x", "--sizes"),
        ("size tiny.toml --cost 1 --option cost=2", "argument of this command"),
        ("size balking --cost 1", "no file"),
        ("what-if tiny.toml servers", "SCENARIO"),
        ("what-if tiny.toml a:servers=3 a:servers=4", "repeats"),
    ],
)
def test_bad_input_exits_with_2(command, line, cause):
    outcome = command(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_a_target_for_every_period_shows_its_worst_period(command):
    problem = qdp.load_problem("tiny.toml").replace(targets=[{"blocked": 0.05}])
    (row,) = qdp.size(problem, policy=1.5, sizes=[5], episodes=2000)
    worst = row.judged.by_period["blocked_share"].max()
    assert worst > 1.2 * row.judged.metrics["blocked_share"]
    printed = command("size tiny.toml --policy 1.5 --target blocked=5% --sizes 5 --episodes 2000 --report r.html").out
    for text in (printed, Path("r.html").read_text(encoding="utf-8")):
        assert "worst turned away" in text
        assert f"{worst:.1%}" in text
        assert "99th percentiles of the number present" in text
    problem.save("limited.toml")
    assert "worst turned away" in command("what-if limited.toml servers=5 --policy 1.5 --episodes 100").out
