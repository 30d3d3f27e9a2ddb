"""From a log to a policy, at the command line."""

import json
import shlex
import shutil

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.cli.main import run
from tests.fitting.made_up import simulated
from tests.support import ROOT, shared_file


@pytest.fixture(autouse=True)
def _beside_a_log(tmp_path, monkeypatch):
    shutil.copy(ROOT / "docs" / "examples" / "simulated_log.csv", tmp_path / "log.csv")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def answer(capsys):
    def of(command, *paths):
        assert run([*shlex.split(command), *map(str, paths), "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return of


@pytest.mark.slow
def test_three_commands_give_the_beds_for_the_growth_of_one_type(answer):
    log = shared_file("data/hillmaker_short_stay_2024.csv.gz")
    answer("fit --model capacity --class PatType --to 2024-06-30 --out unit.toml", log)
    size = "size unit.toml --target blocked=1%,over=horizon --episodes 1000"
    assert 101 <= answer(f"{size} --sizes 100-107")["servers"] <= 107  # a replay needs 104
    assert 109 <= answer(f"{size} --sizes 108-115 --change class.IVT.arrivals=+20%")["servers"] <= 115  # and 112


def test_flags_reach_the_file(answer):
    result = answer(
        "fit log.csv --where charger=1 --where charger=2 --from 2024-04-10 --to 2024-04-19 --period 15min --servers 3 "
        "--buffer 1 --elective 0.5 --quotas 0,2 --cost blocking=4 --service-level 2:5% --horizon 6h --start-count 2 "
        "--out p.toml"
    )
    problem = qdp.load_problem("p.toml")
    assert (result["days"], result["problem"]) == (10, problem.to_dict())
    assert (problem.policy_shape, problem.start.count, problem.costs.blocking) == ((24, 5, 2), 2, 4)
    assert problem.service_levels == (qdp.ServiceLevel(above=2, probability=0.05),)


def test_an_interval_report_gives_a_staffing_problem(answer, tmp_path):
    report = ROOT / "tests" / "fitting" / "logs" / "counts_only.csv"
    flags = (
        "--duration 220s --duration-cv 1.2 --patience 5min --shift 4h --cost server=2 --out p.toml --report fit.html"
    )
    result = answer(f"fit --model staffing --target 80/20 --target abandoned=5%,over=horizon {flags}", report)
    problem = qdp.load_problem("p.toml")
    assert problem.targets == (qdp.Target(answered=0.8, within="20s"), qdp.Target(abandoned=0.05, over="horizon"))
    assert (problem.horizon, problem.arrivals.sum()) == (16, pytest.approx(3880 / 3, rel=1e-4))
    assert (result["assumed"], problem.costs.server, len(problem.shifts)) == ({}, 2, 1)
    assert "1,293.33" in (tmp_path / "fit.html").read_text()


def test_comparisons_and_weekday_electives_reach_the_file(answer):
    result = answer("fit log.csv --where 'charger>=2' --where charger!=3 --where weekday=Mon-Fri --period 1h")
    same = qdp.fit("log.csv", where={"charger": [2, *range(4, 9)], "weekday": "weekdays"}, period="1h")
    assert (result["used"], result["days"]) == (same.used, 20)
    assert answer("fit log.csv --period 12h --elective 1,2,3,4,5,0,0")["problem"]["demand"]["elective"][:4] == [
        1,
        1,
        2,
        2,
    ]


@pytest.mark.slow
def test_the_report_keeps_a_name_as_text_and_says_when_it_cannot_check(answer, tmp_path):
    (tmp_path / "log.csv").rename("<b>.csv")
    answer("fit '<b>.csv' --report fit.html")
    page = (tmp_path / "fit.html").read_text()
    assert ("Fit of &lt;b&gt;.csv" in page, "last 7 days" in page, page.count("<img")) == (True, True, 3)
    answer("fit '<b>.csv' --to 2024-04-08 --report fit.html")
    assert "too short to hold days out" in (tmp_path / "fit.html").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit log.csv --out log.csv", "also an input"),
        ("fit absent.csv", "absent.csv: cannot read"),
        ("fit log.csv --where Charger", "COLUMN=VALUE"),
        ("fit log.csv --prices 1,x", "--prices: expected a number"),
        ("fit log.csv --service-level 5", "COUNT:PROBABILITY"),
    ],
)
def test_bad_input_exits_with_2(capsys, command, message):
    assert run(shlex.split(command)) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_dundee_gives_a_tariff_of_four_bands(answer):
    fit = answer(
        "fit --where 'Model=APT 50kW Raption' --period 5min --cycle day --servers 4 --buffer 2 --out p.toml "
        "--prices 2,3,4,5,6,7,8,9,10 --response 4,3.5,3,2.5,2,1.5,1,0.5,0 --cost waiting=1.5",
        shared_file("data/dundee_lochee_hub_2018.csv"),
    )
    assert (fit["rows"], fit["used"], fit["dropped"]) == (6609, 6572, {"lasts no time": 19, "no end": 18})
    assert 5 * fit["mean_duration"] == pytest.approx(25.20, abs=0.005)
    assert 12 * np.array(fit["problem"]["demand"]["base"])[[36, 180]] == pytest.approx([0.98, 5.14], abs=0.005)
    solved = answer("solve p.toml --period-blocks 00:00,07:00,14:00,20:00 --count-blocks 0 --episodes 3000 --out t.csv")
    assert solved["gain"]["interval"][0] > 0
    changes = np.flatnonzero(np.diff(qdp.load_policy("t.csv").actions, axis=0).any(axis=1)) + 1
    assert set() < set(changes) <= {7 * 12, 14 * 12, 20 * 12}


@pytest.mark.slow
def test_intensive_care_gives_a_verified_quota(answer, tmp_path):
    fit = answer(
        "fit --period 1d --cycle none --servers 400 --elective 20 --horizon 28 --start-count 350 "
        "--quotas 0,5,10,15,20,30 --service-level 380:0.05 --out p.toml",
        shared_file("data/episuite_icu_admissions.csv"),
    )
    assert (fit["used"], fit["problem"]["demand"]["urgent"]) == (4538, pytest.approx(12.89, abs=0.005))
    assert fit["mean_duration"] == pytest.approx(15.40 * (4538 - 132) / 4538, abs=0.01)  # 132 last under a day
    assert ["cut off" in fit["warnings"][0], "Poisson" in fit["warnings"][1]] == [True, True]
    solved = answer("solve p.toml --option episodes=200000 --out quota.csv --report quota.html")
    assert solved["verification"]["verdict"] == "met"
    assert answer("evaluate p.toml quota.csv --seed 1")["verdict"] != "violated"
    assert "Occupancy" in (tmp_path / "quota.html").read_text()


def test_a_report_lists_what_was_stated_and_not_measured(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulated(np.full(48, 3.0)).to_csv("stays.csv", index=False)
    assert run(shlex.split("fit stays.csv --period 15min --servers 6 --buffer 2 --report fit.html")) == 0
    assert "in a period of 15 minutes, their variance is" in capsys.readouterr().out
    assumptions = (tmp_path / "fit.html").read_text(encoding="utf-8").partition("<h2>Assumptions")[2]
    assert "Stated, and not measured from the log: the number of servers" in assumptions
