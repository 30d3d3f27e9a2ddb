"""Levels of demand, the check of the model's spread, and electives by weekday."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qdp_gym as qdp
from tests.fitting.made_up import PROFILE, simulated, warned
from tests.support import shared_file


def moments(demand):
    mean = np.dot(demand.levels, demand.level_probabilities)
    return mean, np.dot((np.array(demand.levels) - mean) ** 2, demand.level_probabilities)


def test_busy_and_quiet_days_are_found():
    truth = np.random.default_rng(0).choice([0.5, 1.5], 200)
    log = simulated(np.outer(truth, PROFILE).ravel())
    assert warned(qdp.fit(log), "narrower than the log's")
    fit = qdp.fit(log, levels=2)
    assert fit.problem.demand.levels == pytest.approx(np.array([0.5, 1.5]) / truth.mean(), abs=0.035)
    assert fit.problem.demand.level_probabilities[0] == pytest.approx((truth < 1).mean(), abs=0.006)
    assert (fit.warnings, "single days" in str(fit)) == ((), True)


@pytest.mark.parametrize("overdispersed", [False, True])
def test_chance_is_not_counted_twice(overdispersed):
    """Of 24 arrivals a day, chance alone gives as much variance as these levels have."""
    rng = np.random.default_rng(1)
    truth = rng.gamma(25, 1 / 25, 1500)
    hourly = np.repeat(truth, 24) * (rng.gamma(2, 1 / 2, 24 * 1500) if overdispersed else 1)
    demand = qdp.fit(simulated(hourly), period="1h", levels=4, overdispersed=overdispersed).problem.demand
    assert moments(demand) == (pytest.approx(1, abs=1e-3), pytest.approx(truth.var(), abs=4 * 0.1 * np.sqrt(2 / 1500)))
    assert demand.overdispersion == pytest.approx(0.5 * overdispersed, abs=0.06)


def test_steady_demand_has_no_levels_to_speak_of():
    demand = qdp.fit(simulated(np.tile(PROFILE, 60)), levels=3).problem.demand
    assert demand.levels is None or moments(demand)[1] < 4 / PROFILE.sum() * np.sqrt(2 / 60)


@pytest.mark.parametrize(
    ("options", "days"), [({"cycle": "week"}, 7), ({"horizon": "10d"}, 10), ({"horizon": "1000d"}, 20)]
)
def test_spans_suit_the_plan(options, days):
    assert f"spans of {days} days" in str(
        qdp.fit(simulated(np.linspace(1, 3, 24 * 80)), period="1h", levels=3, **options)
    )


def test_the_spread_is_that_of_a_simulation():
    log = simulated(np.repeat(np.random.default_rng(2).gamma(4, 1, 60), 24) * np.tile(PROFILE / 5, 60), 2)
    fit = qdp.fit(log, period="1h", levels=3, overdispersed=True, servers=150, prices=[1], response=[1])
    pmf = qdp.evaluate(fit.problem, qdp.CountPolicy.uniform(fit.problem), episodes=10_000).count_pmf[:-1]
    mean, square = (pmf @ np.arange(151) ** power for power in (1, 2))
    assert fit.checks["mean occupancy"]["model"] == pytest.approx(mean.mean(), rel=0.025)
    assert fit.checks["spread of occupancy"]["model"] == pytest.approx(np.sqrt((square - mean**2).mean()), rel=0.04)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("hourly", "hours"), [(0.05, 1), (0.5, 200)])
def test_a_true_model_gets_no_warning_on_its_occupancy(seed, hourly, hours):
    assert not warned(qdp.fit(simulated(np.full(24 * 90, hourly), hours, seed)), "The model")


def test_intensive_care_needs_levels():
    path = shared_file("data/episuite_icu_admissions.csv")
    log, days = pd.read_csv(path, parse_dates=[0, 1]), pd.date_range("2020-07-01", "2020-12-24")
    present = np.array([((day > log.DATE_START) & (day <= log.DATE_END)).sum() for day in days])
    options = {"from_date": "2020-07-01", "to_date": "2020-12-24", "servers": 500, "elective": 0, "quotas": [0]}
    assert warned(qdp.fit(path, overdispersed=True, **options), "narrower than the log's")
    fit = qdp.fit(path, levels=5, **options)
    pmf = qdp.evaluate(fit.problem, qdp.CountPolicy.uniform(fit.problem), episodes=4000).count_pmf[-1]
    last_day = stats.rv_discrete(values=(np.arange(len(pmf)), pmf))
    assert (present > last_day.ppf(0.95)).mean() < 0.1
    assert last_day.std() == pytest.approx(present.std(), rel=0.25)
    assert fit.checks["spread of occupancy"]["model"] == pytest.approx(present.std(), rel=0.25)
    assert not warned(fit, "narrower")


WEEK = [5, 4, 3, 2, 1, 0, 0]


def test_electives_follow_the_weekdays():
    log = simulated(np.full(24 * 38, 0.5), 48)  # to a Wednesday
    assert qdp.fit(log, period="1d", elective=WEEK).problem.demand.elective == tuple((WEEK[3:] + WEEK[:3]) * 4)
    for cycle in ("day", "week"):
        problem = qdp.fit(log, period="12h", cycle=cycle, elective=WEEK).problem
        assert (problem.demand.elective, problem.time_labels()[0]) == (tuple(np.repeat(WEEK, 2)), "Mon 00:00")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 0}, "--levels"),
        ({"levels": 2.5}, "--levels"),
        ({"levels": 3}, "at least 4 days"),
        ({"elective": [1, 2]}, "one number, or seven"),
        ({"elective": WEEK, "period": "7h"}, "whole number of periods in a day"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(simulated(np.tile(PROFILE, 3)), **options)
