"""Fits of logs whose true figures are known."""

import importlib
import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qdp_gym as qdp
from qdp_gym.fitting.estimation.durations import kaplan_meier
from qdp_gym.fitting.stays import Stays
from tests.fitting.made_up import MONDAY, PROFILE, simulated, warned
from tests.support import ROOT


def assert_rates(fit, hourly, days):
    rates = np.reshape(fit.problem.demand.base, (len(hourly), -1)).sum(axis=1)
    assert (np.abs(rates - hourly) <= 4 * np.sqrt(hourly / days)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_poisson_log_gives_its_rates_and_no_warning(seed):
    fit = qdp.fit(simulated(np.tile(PROFILE, 60), seed=seed))
    assert_rates(fit, PROFILE, 60)
    assert (fit.warnings, fit.days, fit.problem.cycles, fit.problem.clock.period) == ((), 60, 3, "10min")


@pytest.mark.parametrize(("minutes", "warning"), [(5, None), (30, "is coarse"), (120, "too coarse")])
def test_rounding_keeps_the_mean_or_warns(minutes, warning):
    log = simulated(np.tile(PROFILE, 20))
    fit = qdp.fit(log, period=f"{minutes}min")
    mean = (log.end - log.start).mean() / pd.Timedelta(minutes=minutes)
    assert fit.mean_duration == pytest.approx(max(mean, 1), rel=1e-5)
    assert warned(fit, warning) if warning else not fit.warnings


@pytest.mark.parametrize("cycle", ["day", "week", "none"])
def test_gaps_and_part_days_do_not_dilute_the_rates(cycle):
    hourly = np.full(24 * 100, 10.0)
    hourly[:15] = hourly[24 * 20 + 9 : 24 * 71 + 17] = hourly[-12:] = 0
    fit = qdp.fit(simulated(hourly), period="1h", cycle=cycle)
    assert fit.days == pytest.approx(np.count_nonzero(hourly) / 24)
    assert np.mean(fit.problem.demand.base) == pytest.approx(10, abs=4 * np.sqrt(10 / np.count_nonzero(hourly)))
    assert warned(fit, "from 2024-01-21 to 2024-03-12")


def test_stray_dates_do_not_dilute_the_rates():
    strays = pd.DataFrame({"start": pd.to_datetime(["1970-01-01 09:00", "1999-01-01 09:00"])})
    fit = qdp.fit(pd.concat([simulated(np.tile(PROFILE, 30)), strays.assign(end=strays.start + pd.Timedelta("1h"))]))
    assert 30 <= fit.days <= 32


def test_quiet_days_are_no_gaps():
    assert not warned(qdp.fit(simulated(np.full(24 * 400, 0.02)), cycle="none"), "Gaps")
    week = np.append(np.tile(PROFILE, 5), np.zeros(48))
    fit = qdp.fit(simulated(np.tile(week, 12)), cycle="week")
    assert_rates(fit, week, 12 / 1.5)  # wider, as there are 168 of them
    assert not warned(fit, "Gaps")
    assert fit.problem.time_labels()[0] == "Mon 00:00"


def test_a_plan_with_a_horizon_follows_on_from_the_log():
    log = simulated(np.tile(np.repeat([5.0, 5, 5, 5, 5, 0, 0], 24), 6)[: 24 * 38], 48)  # to a Wednesday
    problem = qdp.fit(log, period="1d", cycle="week", horizon="2w", start_count=7, elective=3).problem
    assert (problem.cycles, problem.start.count, problem.time_labels()[0]) == (1, 7, "2024-02-08")
    assert [rate > 0 for rate in problem.demand.urgent] == [1, 1, 0, 0, 1, 1, 1] * 2


def test_the_warm_up_outlasts_long_stays():
    problem = qdp.fit(simulated(np.full(24 * 200, 0.3), 48), period="6h", cycle="day", servers=60).problem
    result = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, problem.action_values.index(1)), by="qplex")
    load = np.mean(problem.demand.base) * (problem.service.pmfs()[0] @ np.arange(1, problem.longest_duration + 1))
    assert result.metrics["utilisation"] * 60 == pytest.approx(load, rel=0.005)


def test_durations_agree_with_scipy_kaplan_meier():
    rng = np.random.default_rng(1)
    lengths, still_open = rng.integers(1, 30, 200).astype(float), rng.random(200) < 0.3
    ages = np.arange(29.0)
    expected = stats.ecdf(stats.CensoredData.right_censored(lengths, still_open)).sf.evaluate(ages)
    assert kaplan_meier(Stays(lengths, lengths, still_open)).survival(ages) == pytest.approx(expected)


def test_open_stays_are_censored_and_missing_ones_noticed():
    log, now = simulated(np.full(24 * 60, 4.0), 240), MONDAY + pd.Timedelta(days=60)
    finished = log.end < now
    fit = qdp.fit(log.assign(end=log.end.where(finished)), period="1d")
    assert (fit.censored, fit.dropped) == ((~finished).sum(), {})
    assert fit.mean_duration == pytest.approx(10, abs=4 * 10 / np.sqrt(finished.sum()))
    assert not warned(fit, "seem cut off")
    left_out = qdp.fit(log[finished], period="1d")
    assert left_out.mean_duration < 8.5
    assert warned(left_out, "seem cut off")
    assert warned(qdp.fit(log.assign(end=log.end.clip(upper=now)), period="1d"), "seem cut off")


def test_overdispersion_is_reported_and_can_be_modelled():
    log = simulated(np.random.default_rng(2).gamma(4, 10 / 4, 1500), 5)
    plain, modelled = (qdp.fit(log, period="1h", overdispersed=flag) for flag in (False, True))
    assert warned(plain, "more variable than Poisson")
    assert plain.problem.demand.overdispersion == 0
    assert modelled.problem.demand.overdispersion == pytest.approx(1 / 4, abs=0.055)  # four standard errors
    assert modelled.dispersion == pytest.approx(1 + 10 / 4, abs=0.55)


@pytest.mark.slow
def test_held_out_days_agree_with_a_true_model_and_play_no_part_in_it():
    hourly = np.tile(PROFILE, 120)
    check = qdp.fit(simulated(hourly), servers=40)._held_out()
    counts = np.arange(41)
    model, log = check.model_pmf @ counts, check.log_pmf @ counts
    assert check.days == 30
    assert (np.abs(model - log) < 4 * np.sqrt(model * (1 / 30 + 1 / 90))).all()
    hourly[24 * 90 :] *= 2
    check = qdp.fit(simulated(hourly), servers=60)._held_out()
    counts = np.arange(61)
    assert (check.log_pmf @ counts).mean() / (check.model_pmf @ counts).mean() == pytest.approx(2, rel=0.1)


def test_the_file_loads_and_marks_what_is_assumed(tmp_path):
    log = simulated(np.tile(PROFILE, 10)).assign(site="a\n[costs]")
    fit = qdp.fit(log, where={"site": "a\n[costs]"}, prices=[2, 4, 6], costs={"waiting": 1})
    fit.save(tmp_path / "problem.toml")
    assert qdp.load_problem(tmp_path / "problem.toml") == fit.problem
    assert fit.problem.demand.response == (1.5, 1, 0.5)
    assert "# ASSUMED, not measured: arrivals at each price" in (tmp_path / "problem.toml").read_text()
    assert json.loads(json.dumps(fit.to_dict()))["rows"] == len(log)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "7min", "cycle": "day"}, "not a whole number of periods"),
        ({"period": "5"}, "--period"),
        ({"duration_cv": 1}, "spread is measured"),
        ({"patience": "3min"}, "--patience: has no place"),
        ({"cycle": "daily"}, "unknown cycle"),
        ({"cycle": "week"}, "does not cover the whole cycle"),
        ({"servers": 0}, "servers"),
        ({"servers": 5, "start_count": 6}, "do not fit"),
        ({"horizon": 0}, "--horizon"),
        ({"prices": [1], "elective": 2}, "--prices"),
        ({"prices": [1, 2], "response": [1]}, "one entry for each"),
        ({"from_date": "1/2/2024"}, "--from"),
        ({"to_date": "2023-01-01"}, "no finished stay"),
        ({"timezone": "Dundee"}, "--timezone"),
        ({"costs": {"wait": 1}}, "did you mean 'waiting'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(simulated(np.tile(PROFILE, 3)), **options)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.import_module("qdp_gym.fitting.fit"), "find_spec", lambda name: None)
    with pytest.raises(qdp.ProblemError, match=r"qdp-gym\[logs\]"):
        qdp.fit("log.csv")


def test_the_tutorial_log_gives_the_figures_of_its_script():
    examples = ROOT / "docs" / "examples"
    script, fit = runpy.run_path(examples / "simulate_log.py"), qdp.fit(examples / "simulated_log.csv", period="1min")
    mean = script["MEDIAN_MINUTES"] * np.exp(script["SPREAD"] ** 2 / 2)
    assert fit.mean_duration == pytest.approx(mean, rel=4 * 0.48 / np.sqrt(fit.used))
    assert fit.days == script["DAYS"]


NOW = MONDAY + pd.Timedelta(days=100)
WARD = simulated(np.full(24 * 100, 0.4), 240)
CENSUS = WARD.assign(end=WARD.end.where(WARD.end < NOW))
YEAR = pd.Timedelta(days=365)


def with_cell(log, row, column, value):
    log = log.copy()
    log.loc[row, column] = value
    return log


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        (with_cell(CENSUS, 500, "end", WARD.end[500] + YEAR), "long after the log's last arrival"),
        (with_cell(CENSUS, 500, "start", WARD.start[500] + YEAR), None),
        (with_cell(CENSUS, len(WARD) - 1, "start", NOW + YEAR), None),
        (with_cell(CENSUS, WARD.index[-10:], "end", NOW + pd.Timedelta(days=20)), None),
        (CENSUS.fillna(pd.Timestamp("2099-12-31")), "taken as open"),
    ],
)
def test_slips_plans_and_placeholders_do_not_move_the_end_of_the_log(log, warning):
    fit, clean = qdp.fit(log, period="1d"), qdp.fit(CENSUS, period="1d")
    assert fit.mean_duration == pytest.approx(clean.mean_duration, rel=0.015)
    assert fit.censored == ((log.start < NOW) & ~(log.end < NOW)).sum()
    assert "still open on 2024-04-09" in str(fit)
    assert not warning or warned(fit, warning)


def test_the_end_of_the_log_ignores_the_window_and_follows_a_late_export():
    assert "still open on 2024-04-09" in str(qdp.fit(CENSUS, to_date="2024-03-31"))
    cohort = WARD[:100].assign(end=WARD.end.where(WARD.end < MONDAY + pd.Timedelta(days=40)))
    fit = qdp.fit(cohort, period="1d")
    assert 0 < cohort.end.isna().sum() <= fit.censored < 15


@pytest.mark.parametrize("only_ended", [False, True])
def test_an_export_of_a_window_is_noticed(only_ended):
    log = WARD[(WARD.end >= "2024-02-15") & ((WARD.end < NOW) | (not only_ended))]
    fit = qdp.fit(log, period="1d")
    assert (warned(fit, "--from 2024-02-15"), warned(fit, "--overdispersed")) == (True, False)
    fit = qdp.fit(log, period="1d", from_date="2024-02-15")
    assert (warned(fit, "none ends before"), warned(fit, "seem cut off")) == (False, only_ended)


def test_an_outage_that_kept_a_few_rows_is_noticed():
    hourly = np.full(24 * 80, 2.0)
    hourly[24 * 20 : 24 * 50] = 0.04
    assert warned(qdp.fit(simulated(hourly)), "Very few arrive")


@pytest.mark.parametrize(("cycle", "days", "words"), [("none", 138, "all seven days"), ("day", 100, "the other days")])
def test_weekly_closures_are_all_kept_or_all_left_out(cycle, days, words):
    fit = qdp.fit(simulated(np.tile(np.repeat([0.4] * 5 + [0, 0], 24), 20), 5), cycle=cycle)
    assert fit.days == pytest.approx(days, abs=1)
    assert (warned(fit, "Saturday or Sunday"), warned(fit, words), warned(fit, "Gaps")) == (True, True, False)
