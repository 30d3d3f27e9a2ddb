import csv
import json
import multiprocessing
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import trim_mean

import qdp_gym as qdp
from qdp_gym.benchmarking.statistics import bootstrap_interval, interquartile_mean

FREE = qdp.paper_problem(servers=2, buffer=1, service=qdp.Service(uniform=(2, 3)), shape="INC", horizon=10, waiting=0.5)
SUITE = {"free": FREE, "limited": qdp.load_suite("quick")["tight-limit"]}
BRIEF = {"suite": SUITE, "seeds": 2, "episodes": 2000, "workers": 1, "progress": False}
LEARNERS = {"methods": ["q-learning", "random"], "options": {"q-learning": {"episodes": 3000}}}


def fixed(problem, run, *, action: int = 0):
    return run.finish(qdp.CountPolicy.from_actions(problem, action), 0)


def lucky(problem, run):
    if (count := os.environ.get("TRIALS_BEFORE_KILL")) is not None:
        os.environ["TRIALS_BEFORE_KILL"] = str(int(count) - 1)
        if count == "0":
            os.kill(os.getpid(), signal.SIGKILL)
    actions = np.random.default_rng(run.seed).integers(6, 11, problem.policy_shape[:2])
    return run.finish(qdp.CountPolicy.from_actions(problem, actions), 0)


def broken(problem, run):
    raise RuntimeError("<b>no luck</b>")


def untimed(result):
    return [replace(trial, seconds=None, cpu_seconds=None) for trial in result.trials]


@pytest.fixture(scope="module")
def result():
    methods = {name: name for name in ("extracted", "best-fixed", "bellman", "fluid")}
    return qdp.benchmark(methods | {"=cheapest": fixed, "broken": broken}, **BRIEF)


def test_scores_run_from_best_fixed_to_the_best_known(result):
    trials = {(trial.method, trial.problem): trial for trial in result.trials if trial.seed == 0}
    table = qdp.compare(FREE, ["extracted", "best-fixed", "bellman"], episodes=2000)
    low, high = table["best-fixed"].value, result.scales["free"].best_known
    assert high == pytest.approx(table["bellman"].value, abs=0.02)
    assert trials["extracted", "free"].score == pytest.approx((table["extracted"].value - low) / (high - low))
    assert 0.5 < trials["extracted", "free"].score < 1
    assert result["best-fixed"].score == 0
    assert trials["=cheapest", "free"].normalised < trials["=cheapest", "free"].score == 0


def test_a_broken_limit_and_a_failure_score_nothing(result):
    for trial in result.trials:
        if (trial.method, trial.problem) == ("fluid", "limited"):
            assert (trial.verdict, trial.score) == ("violated", 0)
            assert trial.value > result.scales["limited"].best_known
    assert (result["fluid"].violations, result["broken"].score, result["broken"].problems) == (2, 0, 0)
    assert "broken on free (no result on 1 more): failed: RuntimeError" in str(result)


def test_rows_are_grouped_by_what_they_see(result):
    assert [(row.information, row.method) for row in result][:2] == [("remaining", "bellman"), ("count", "extracted")]


def test_json_csv_and_the_report_hold_every_trial(result, tmp_path):
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    result.save_csv(tmp_path / "trials.csv")
    lines = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert [float(line["score"]) for line in lines] == [trial["score"] for trial in content["trials"]]
    assert len(lines) == 6 * 2 * 2
    assert "'=cheapest" in {line["method"] for line in lines}
    qdp.write_report(tmp_path / "report.html", result)
    page = (tmp_path / "report.html").read_text()
    assert "Score against training time" in page
    assert "&lt;b&gt;no luck" in page


def test_a_problem_where_nothing_beats_best_fixed_is_left_out():
    lone = FREE.replace(demand={"prices": [1.0], "base": 1.0, "response": [1.0]})
    result = qdp.benchmark(["qdp"], **BRIEF | {"suite": [lone]})
    assert (result["qdp"].score, result["qdp"].problems) == (None, 1)
    assert "Left out" in str(result)


def test_a_killed_run_resumes_to_the_same_numbers(result, tmp_path, monkeypatch):
    def doomed():
        os.environ["TRIALS_BEFORE_KILL"] = "3"
        qdp.benchmark([lucky], folder=tmp_path, **BRIEF)

    process = multiprocessing.get_context("fork").Process(target=doomed)
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    monkeypatch.setenv("TRIALS_BEFORE_KILL", "100")
    resumed = qdp.benchmark([lucky], folder=tmp_path, **BRIEF)
    assert os.environ["TRIALS_BEFORE_KILL"] == "99"
    assert untimed(resumed) == untimed(qdp.benchmark([lucky], **BRIEF))
    assert len({trial.value for trial in resumed.trials}) == 4


def test_an_interrupted_trial_is_not_kept(tmp_path):
    def interrupted(problem, run):
        run.record(0, lambda: qdp.CountPolicy.from_actions(problem, 0))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qdp.benchmark([interrupted], folder=tmp_path, **BRIEF)
    assert not any("interrupted" in path.read_text() for path in tmp_path.iterdir())


def test_a_folder_serves_only_the_same_trial_and_survives_damage(tmp_path):
    def values(problem=FREE, action=7, episodes=2000):
        settings = BRIEF | {"suite": {"one": problem}, "seeds": 1, "episodes": episodes}
        return (
            qdp.benchmark([fixed], options={"fixed": {"action": action}}, folder=tmp_path, **settings).trials[0].value
        )

    first = values()
    assert len({first, values(action=8), values(episodes=999), values(FREE.replace(buffer=2))}) == 4
    for damage in ("", "[]", '{"method": "fixed", "problem": "one", "seed": 0, "value": NaN}'):
        for path in tmp_path.iterdir():
            path.write_text(damage)
        assert values() == first


@pytest.mark.slow
def test_threads_and_dask_give_the_numbers_of_one_machine():
    distributed = pytest.importorskip("dask.distributed")
    settings = BRIEF | LEARNERS | {"suite": [qdp.load_suite("quick")["small-ward"]]}
    expected = untimed(qdp.benchmark(**settings))
    with ThreadPoolExecutor(2) as threads:
        assert untimed(qdp.benchmark(**settings, executor=threads)) == expected
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=True, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert untimed(qdp.benchmark(**settings, executor=client.get_executor())) == expected


@pytest.mark.parametrize(
    "change",
    [
        {"methods": ["qpd"]},
        {"methods": []},
        {"suite": "standard-v9"},
        {"suite": []},
        {"suite": ["ward", "ward"]},
        {"suite": FREE},
        {"seeds": 0},
        {"options": {"qdp": {"speed": 1}}},
        {"folder": __file__},
    ],
)
def test_bad_input_is_refused_before_any_work(change):
    with pytest.raises(qdp.ProblemError):
        qdp.benchmark(**{"methods": ["qdp"], **BRIEF} | change)


@pytest.mark.parametrize("size", [1, 3, 4, 7, 60])
def test_the_interquartile_mean_is_scipys_trimmed_mean(size):
    scores = np.random.default_rng(size).random((size, 1))
    assert interquartile_mean(scores) == pytest.approx(trim_mean(scores.ravel(), 0.25))


def test_the_interval_is_as_wide_as_fresh_suites_vary():
    rng = np.random.default_rng(0)
    suites = [rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, 3)) for _ in range(1000)]
    width = np.mean([np.ptp(bootstrap_interval(scores)) for scores in suites[:8]])
    assert width == pytest.approx(2 * 1.96 * np.std([interquartile_mean(scores) for scores in suites]), rel=0.2)
