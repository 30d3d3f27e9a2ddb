import csv
import sys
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


def test_a_violated_policy_still_gets_its_report(command):
    Path("limit.toml").write_text(with_limit(0, 0.01))
    assert command("evaluate limit.toml cheapest.json --episodes 100 --report page.html").status == 3
    assert "is violated" in Path("page.html").read_text()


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
