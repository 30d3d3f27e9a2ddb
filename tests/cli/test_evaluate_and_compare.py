import csv
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import qdp_gym as qdp
from tests.cli.commands import command_fixture, with_limit  # noqa: F401


@pytest.fixture(autouse=True)
def cheapest(command):
    policy = qdp.CountPolicy.from_actions(qdp.load_problem("tiny.toml"), 0)
    policy.save("cheapest.json")
    return policy


@pytest.mark.parametrize("by", ["simulation", "qplex", "exact"])
def test_evaluate_prints_the_evaluation(command, cheapest, by):
    expected = qdp.evaluate("tiny.toml", cheapest, by, seed=4)
    assert command("evaluate tiny.toml cheapest.json --seed 4 --json --by", by).json() == expected.to_dict()
    outcome = command("evaluate tiny.toml cheapest.json --seed 4 --by", by)
    assert f"{expected.value:.5f}" in outcome.out
    assert ("estimate" in outcome.out) == (by == "qplex")


@pytest.mark.parametrize(("factor", "verdict", "status"), [(1.5, "met", 0), (1, "undecided", 0), (0.5, "violated", 3)])
def test_the_verdict_sets_the_exit_status(command, cheapest, factor, verdict, status):
    problem = qdp.load_problem("tiny.toml")
    full = qdp.evaluate(problem, cheapest, "exact").count_pmf[1:, 3]
    Path("limit.toml").write_text(with_limit(2, [min(factor * p, 1.0) for p in full.tolist()]))
    outcome = command("evaluate limit.toml cheapest.json --json")
    assert (outcome.status, outcome.json()["verdict"]) == (status, verdict)
    assert (verdict in outcome.err) == (verdict != "met")


@pytest.mark.slow
def test_a_violated_policy_still_gets_its_report(command):
    Path("limit.toml").write_text(with_limit(0, 0.01))
    assert command("evaluate limit.toml cheapest.json --episodes 100 --report page.html").status == 3
    assert "is violated" in Path("page.html").read_text()


def test_a_price_a_tariff_and_a_table_of_bands_are_policies(command):
    Path("bands.csv").write_text("from,price\n08:00,0.5\n11:00,3\n")
    problem = qdp.load_problem("tiny.toml")
    for text, actions in (
        ("1.5", 1),
        ("08:00=0.5,11:00=3", [[0]] * 3 + [[2]] * 3),
        ("bands.csv", [[0]] * 3 + [[2]] * 3),
    ):
        expected = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, actions), "exact").value
        assert command("evaluate tiny.toml --by exact --json", text).json()["value"] == expected
    rows = command("compare tiny.toml --policy 1.5 --policy bands.csv --episodes 500 --json --methods", "").json()[
        "rows"
    ]
    assert [row["method"] for row in rows] == ["bands.csv", "1.5"]


def test_targets_and_waits_are_shown(command):
    waits = qdp.evaluate("tiny.toml", 0.5, episodes=2000).metrics["mean_wait"]
    outcome = command("evaluate tiny.toml 0.5 --episodes 2000 --by-period --target blocked=1% --target mean_wait=3h")
    assert outcome.status == 3
    assert f"{60 * waits:.3g} min" in outcome.out
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert lines[-2].startswith("at most 1% blocked, in every period violated")
    assert lines[-1].startswith("mean wait at most 3h, in every period met")
    assert sum(line.endswith("missed") for line in lines) >= 3


def test_a_cycle_without_a_steady_state_gets_a_warning(command, monkeypatch):
    monkeypatch.setattr(
        qdp, "evaluate", lambda *given, real=qdp.evaluate, **more: replace(real(*given, **more), settled=False)
    )
    outcome = command("evaluate tiny.toml 3 --episodes 500 --target mean_wait=9h")
    assert (outcome.status, "did not reach a steady state" in outcome.err, "undecided" in outcome.out) == (
        0,
        True,
        True,
    )


def test_compare_writes_every_output(command):
    outcome = command(
        "compare tiny.toml --methods qdp,bellman,q-ascent --option q-ascent.max_iterations=3 --information elapsed "
        "--policy cheapest.json --episodes 500 --json --csv table.csv --report page.html"
    )
    rows = {row["method"]: row for row in outcome.json()["rows"]}
    assert rows.keys() == {"qdp", "bellman", "q-ascent", "cheapest.json"}
    assert rows["bellman"]["information"] == "elapsed"
    assert rows["q-ascent"]["solution"]["iterations"] == 3
    assert [row["method"] for row in csv.DictReader(Path("table.csv").read_text("utf-8-sig").splitlines())] == [*rows]
    assert "Learning curves" in Path("page.html").read_text()


def test_compare_shows_what_a_policy_class_costs(command):
    assert "the policy class costs" in command("compare tiny.toml --methods qdp --actions 0,1 --episodes 500").out


def test_compare_scores_saved_policies_alone(command):
    printed = command("compare tiny.toml --policy cheapest.json --json --methods", "").json()
    assert [row["method"] for row in printed["rows"]] == ["cheapest.json"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("evaluate paper/small cheapest.json", "cheapest.json: the policy's shape"),
        ("evaluate tiny.toml cheapest.json --report cheapest.json", "also an input"),
        ("evaluate tiny.toml cheapest.json --by exact --episodes 10", "simulates nothing"),
        ("evaluate tiny.toml 2", "write one of the prices 0.5, 1.5, 3"),
        ("evaluate tiny.toml 3 --target blocked=1%,mean_wait=2", "--target: has blocked and mean_wait"),
        ("evaluate paper/small 0.5 --target mean_wait=2min", "needs a [clock]"),
        ("evaluate tiny.toml 3 --target blocked", "--target: expected"),
        ("compare tiny.toml --methods qpd", "did you mean 'qdp'"),
        ("compare tiny.toml --option learning_rate=1", "METHOD.KEY=VALUE"),
        ("compare tiny.toml --methods qdp --option fluid.x=1", "unknown method 'fluid'"),
        ("compare tiny.toml --methods qdp --information count", "--information"),
        ("compare tiny.toml --policy cheapest.json --csv cheapest.json", "also an input"),
    ],
)
def test_bad_input_exits_with_2(command, line, cause):
    outcome = command(line)
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.slow
def test_a_cluster_gives_the_local_result(command):
    distributed = pytest.importorskip("dask.distributed")
    line = "evaluate tiny.toml cheapest.json --episodes 2000 --json"
    settings = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **settings) as cluster:
        remote = command(line, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert remote.json() == command(line).json()


def test_a_cluster_needs_its_extra(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.distributed", None)
    outcome = command("evaluate tiny.toml cheapest.json --scheduler unused")
    assert outcome.status == 2
    assert "qdp-gym[cluster]" in outcome.err
