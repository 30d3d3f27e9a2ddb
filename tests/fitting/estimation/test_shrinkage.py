"""The staffing that a call log shows, and the shrinkage that reconciles the model with its waits."""

import pytest

import qdp_gym as qdp
from qdp_gym.cli.main import run
from tests.fitting.made_up import LOGS, call_log, warned


def test_agents_who_hand_over_within_a_period_count_as_one():
    fit = qdp.fit(call_log([50] * 6, 4, 20, handover=5400), model="staffing")
    assert (fit.today.servers.tolist(), fit.shrinkage, fit.warnings) == ([4] * 12, 0, ())


def test_idle_agents_of_a_quiet_centre_are_present():
    fit = qdp.fit(call_log([6] * 8, 3, 30), model="staffing")
    assert fit.today.servers[1:-1].tolist() == [3] * 14


def test_an_agent_who_is_passed_over_for_long_is_absent():
    log = call_log([60] * 6, 4, 10)
    log = log[~(log.agent.str.startswith("0") & log.start.dt.hour.isin([10, 11]))]
    assert qdp.fit(log, model="staffing", period="1h").today.servers.tolist() == [4, 4, 3, 3, 4, 4]


def test_time_on_other_work_is_estimated_and_offered():
    log = call_log([240] * 6, 20, 12, away=0.25, patience=300)
    fit = qdp.fit(log, model="staffing")
    assert (fit.problem.shrinkage, fit.today.servers.tolist()) == (0, [20] * 12)
    assert fit.shrinkage == pytest.approx(0.25, abs=0.051)  # one agent in twenty
    assert warned(fit, f"use --shrinkage {fit.shrinkage:.0%}")
    again = qdp.fit(log, model="staffing", shrinkage=fit.shrinkage)
    assert (again.problem.shrinkage, again.today.cost(again.problem), again.warnings) == (fit.shrinkage, 20 * 12, ())
    assert warned(qdp.fit(log, model="staffing", shrinkage=0.5), f"use --shrinkage {fit.shrinkage:.0%}")


def test_the_logs_staffing_is_saved_as_a_plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    log = call_log([60] * 2, 5, 5)
    log.to_csv("calls.csv", index=False)
    command = ["fit", "calls.csv", "--model", "staffing", "--out", "calls.toml", "--save-today", "today.csv"]
    assert run([*command, "--shrinkage", "20%"]) == 0
    assert qdp.load_policy("today.csv", qdp.load_problem("calls.toml")).servers.tolist() == [4] * 4
    log.drop(columns="agent").to_csv("calls.csv", index=False)
    assert (run(command), "--agents" in capsys.readouterr().err) == (2, True)


def test_an_exact_queue_of_four_agents_waits_as_its_log_does():
    fit = qdp.fit(LOGS / "handover.csv.gz", model="staffing")
    assert (set(fit.today.servers), fit.shrinkage, fit.warnings) == ({4}, 0, ())
    replay = qdp.replay(fit.problem, episodes=1000)
    low, high = replay.intervals["mean_wait_seconds"]
    assert replay.metrics["mean_wait_seconds"] == pytest.approx(90.4, rel=0.05)  # as in the log
    assert low < replay.prediction.metrics["mean_wait_seconds"] < high


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("away", [0, 0.1, 0.2, 0.3])
def test_shrinkage_is_found_to_within_three_points(away, seed):
    agents = int(26 / (1 - away))
    log = call_log([400] * 8, agents, 10, away=away, patience=300, handover=4 * 3600, seed=seed)
    assert qdp.fit(log, model="staffing").shrinkage == pytest.approx(away, abs=0.031)
