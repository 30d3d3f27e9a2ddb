"""Call logs made by a short simulator give back the figures that made them."""

import heapq

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import MONDAY, mean_seconds, warned

RATES, AGENTS, DAYS = np.array([40, 70, 80, 50]), 8, 40  # by half hour from 14:00
SERVICE, PATIENCE = 200, 150


def calls(patience=lambda rng: rng.exponential(PATIENCE)):
    rng, rows = np.random.default_rng(0), []
    for day in range(DAYS):
        periods = np.repeat(np.arange(len(RATES)), rng.poisson(RATES))
        free = [(0.0, agent) for agent in range(AGENTS)]
        for arrival in np.sort(day * 86_400 + 14 * 3600 + 1800 * (periods + rng.random(len(periods)))):
            wait, limit = max(free[0][0] - arrival, 0), patience(rng)
            if wait > limit:
                rows.append((arrival, limit, np.nan, None))
                continue
            rows.append((arrival, wait, service := rng.gamma(2, SERVICE / 2), f"A{free[0][1]}"))
            heapq.heapreplace(free, (arrival + wait + service, free[0][1]))
    log = pd.DataFrame(rows, columns=["arrival", "wait", "talk", "agent"]).round()
    return log.assign(
        arrival=MONDAY + pd.to_timedelta(log.arrival.clip(upper=log.arrival // 86_400 * 86_400 + 57_599), "s")
    )


def as_time(seconds):
    return pd.to_timedelta(seconds, "s")


def as_clock(seconds):
    return (MONDAY + as_time(seconds)).dt.strftime("%T")


LOG = calls()
HUNG = LOG.talk.isna()
OUTCOME = np.where(HUNG, "Abandoned", "Answered")
ANSWER, END = (LOG.arrival + as_time(LOG.wait)).where(~HUNG), LOG.arrival + as_time(LOG.wait + LOG.talk.fillna(0))
PLAIN = {"Arrival": LOG.arrival, "Wait (s)": LOG.wait, "Outcome": OUTCOME, "Talk time (s)": LOG.talk}


def fitted(columns, **options):
    return qdp.fit(pd.DataFrame(columns), model="staffing", **options)


@pytest.fixture(scope="module")
def plain():
    return fitted(PLAIN)


def lasting(duration, problem, probabilities):
    return duration.passed_with(np.array(probabilities), problem.clock) * 1800


def test_those_who_hung_up_are_demand_and_the_answered_are_censored(plain, tmp_path):
    problem = plain.problem
    assert (problem.horizon, problem.cycles, problem.clock.start, plain.warnings) == (4, 1, "14:00", ())
    assert problem.arrivals.sum() == pytest.approx(len(LOG) / DAYS, rel=1e-4)
    assert (np.abs(problem.arrivals - RATES) < 4 * np.sqrt(RATES / DAYS)).all()
    assert problem.patience.mean(problem.clock) * 1800 == pytest.approx(PATIENCE, rel=4 / np.sqrt(HUNG.sum()))
    assert LOG.wait[HUNG].mean() < PATIENCE / 3  # which would be the naive estimate
    assert (problem.patience.at_once, problem.service.mean(problem.clock) * 1800) == (
        0,
        pytest.approx(LOG.talk.mean(), rel=1e-4),
    )
    tails = [0.9, 0.5, 0.1, 0.01]
    assert lasting(problem.service, problem, tails) == pytest.approx(LOG.talk.quantile(1 - np.array(tails)), rel=0.03)
    plain.save(tmp_path / "calls.toml")
    assert qdp.load_problem(tmp_path / "calls.toml") == problem


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"arrival_time": LOG.arrival, "answer_time": ANSWER, "end_time": END}, {}),
        (
            {
                "Arrived": LOG.arrival,
                "Service start": ANSWER,
                "Service end": END.where(~HUNG),
                "Abandoned at": END.where(HUNG),
            },
            {},
        ),
        (
            {
                "date": LOG.arrival.dt.date,
                "call_started": LOG.arrival.dt.time,
                "call_answered": ANSWER.dt.strftime("%T"),
                "call_ended": END.dt.time,
            },
            {},
        ),
        (
            {
                "Start": LOG.arrival,
                "Time to answer": as_clock(LOG.wait),
                "Answered (Y/N)": np.where(HUNG, "N", "Y"),
                "Handle time": as_clock(LOG.talk),
            },
            {},
        ),
        ({"Start": LOG.arrival, "End": END, "Queue": 7, "Queue time (s)": LOG.wait, "Abandoned": HUNG}, {}),
        ({"Start": LOG.arrival, "wait_seconds": LOG.wait, "service_seconds": LOG.talk.fillna(0)}, {}),
        (
            {"Start": LOG.arrival, "wait": LOG.wait, "duration": LOG.talk.fillna(0), "status": OUTCOME},
            {"duration_unit": "s"},
        ),
        (
            {
                "Start": LOG.arrival,
                "wait_s": LOG.wait,
                "duration_s": LOG.wait + LOG.talk.fillna(0),
                "Disposition": np.where(HUNG, "NO ANSWER", "ANSWERED"),
            },
            {},
        ),
        (PLAIN | {"Wait (s)": LOG.wait.astype(str) + " s"}, {}),
        (PLAIN | {"Talk time (s)": LOG.talk // 2, "Wrap-up time (s)": LOG.talk - LOG.talk // 2}, {}),
        (
            {"Anruf": LOG.arrival, "Warten": LOG.wait, "Ergebnis": np.where(HUNG, "weg", "gut"), "Dauer": LOG.talk},
            {
                "start": "Anruf",
                "wait": "Warten",
                "outcome": "Ergebnis",
                "abandoned": "weg",
                "duration": "Dauer",
                "duration_unit": "s",
            },
        ),
    ],
)
def test_layouts(plain, columns, options):
    fit = fitted(columns, **options)
    assert (fit.problem, fit.warnings) == (plain.problem, ())


def test_patience_that_is_not_exponential():
    log = calls(lambda rng: 0 if rng.random() < 0.1 else rng.uniform(0, 90))
    problem = fitted({"Arrival": log.arrival, "Wait (s)": log.wait, "Talk time (s)": log.talk}).problem
    assert problem.patience.at_once == pytest.approx(0.1, abs=4 * 0.3 / np.sqrt((log.wait > 0).sum()))
    assert lasting(problem.patience, problem, [0.8, 0.6, 0.5]) == pytest.approx([18, 36, 45], rel=0.15)


def test_the_model_waits_as_the_log_does_and_says_when_not():
    fit = fitted(PLAIN | {"Agent": LOG.agent})
    assert (fit._profiles["servers"][1].tolist(), fit.warnings) == ([AGENTS] * 4, ())
    assert [pair["log"] for pair in fit.checks.values()] == pytest.approx([LOG.wait[~HUNG].mean(), HUNG.mean()])
    assert all(pair["model"] == pytest.approx(pair["log"], rel=0.1) for pair in fit.checks.values())
    assert warned(fitted(PLAIN | {"Agents logged in": AGENTS + 3}), "a plan would be too thin")


def test_an_interval_report():
    by_interval = LOG.assign(asa=LOG.wait.where(~HUNG), left=LOG.wait.where(HUNG)).groupby(
        LOG.arrival.dt.floor("30min")
    )
    means, counts = by_interval[["talk", "asa", "left"]].mean(), by_interval.count()
    report = {"Answered": counts.talk, "Abandoned": counts.left, "AHT (s)": means.talk, "ASA (s)": means.asa}
    fit = fitted(report | {"Avg time to abandon (s)": means.left, "Agents": AGENTS}, duration_cv=0.7)
    assert (fit.arrivals, mean_seconds(fit), fit.warnings) == (len(LOG), pytest.approx(LOG.talk.mean()), ())
    assert fit.problem.patience.mean(fit.problem.clock) * 1800 == pytest.approx(LOG.wait.sum() / HUNG.sum(), rel=1e-4)
    assert all(pair["model"] == pytest.approx(pair["log"], rel=0.1) for pair in fit.checks.values())
    assert warned(fitted(report), "patience is rough")
    del report["ASA (s)"]
    assert (fitted(report).problem.patience, warned(fitted(report), "--patience")) == (None, True)
    assert fitted(report, patience="2min").problem.patience.exponential.mean == "120s"


def test_a_centre_that_never_closes_repeats_and_one_open_overnight_does_not():
    rates = pd.DataFrame({"Start": pd.date_range(MONDAY, periods=24 * 7, freq="h"), "Calls": 20})
    problem = fitted(rates, duration="3min").problem
    assert (problem.horizon, problem.cycles > 1, problem.clock.period) == (24, True, "1h")
    problem = fitted(rates[~rates.Start.dt.hour.between(6, 21)], duration="3min").problem
    assert (problem.horizon, problem.cycles, problem.clock.start) == (8, 1, "22:00")


def test_part_of_one_day_is_planned_as_it_stands():
    fit = qdp.fit(pd.DataFrame(PLAIN)[LOG.arrival < "2024-01-01 15:10"], model="staffing")
    assert (fit.problem.horizon, fit.problem.clock.start, warned(fit, "part of a day")) == (3, "14:00", True)


def test_unclear_outcomes_and_missing_waits_are_mentioned():
    assert warned(fitted(PLAIN | {"Outcome": np.where(HUNG, "Voicemail", "Answered")}), "'Voicemail'")
    assert warned(fitted(PLAIN | {"Wait (s)": LOG.wait.where(~HUNG)}), "patience is rough")
    assert warned(fitted({"Start": LOG.arrival, "End": END, "Outcome": OUTCOME}), "they count as service")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"servers": 3}, "--servers: has no place in a problem of staffing"),
        ({"abandoned": "gone"}, "never holds 'gone'; it holds 'Answered'"),
        ({"wait": "Wait (s)", "answered": "Arrival"}, "not both"),
        ({"wait": "Outcome"}, "cannot read the wait"),
        ({"targets": [{"answered": 0.8}]}, "within"),
        ({"shifts": "9h"}, "shift"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qdp.ProblemError, match=message):
        fitted(PLAIN, **options)
