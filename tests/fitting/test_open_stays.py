"""A plan that does not repeat starts with the log's open stays."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.forecasting.generated import exported
from tests.fitting.made_up import MONDAY, in_whole_seconds, simulated, warned


@pytest.fixture(scope="module")
def ward():
    log = simulated(np.full(24 * 60, 0.3), mean_hours=100).apply(lambda times: times.dt.floor("D"))
    log.loc[len(log)] = MONDAY + pd.to_timedelta([20, 90], "D")  # older than any finished stay
    return exported(log, pd.Timestamp("2024-02-25"))


def test_a_log_of_whole_days_gives_each_age(ward, tmp_path):
    fit = qdp.fit(ward, period="1d", model="admission", servers=100, horizon=7)
    ages = (pd.Timestamp("2024-02-25") - ward.start[ward.end.isna()]).dt.days
    assert sorted(fit.problem.start.elapsed) == sorted(ages)
    assert fit.problem.time_labels()[0] == "2024-02-26"
    assert "start.count" not in fit.assumed
    fit.save(tmp_path / "ward.toml")
    assert qdp.load_problem(tmp_path / "ward.toml") == fit.problem


def test_a_log_cut_in_the_afternoon_is_planned_from_then():
    log = exported(in_whole_seconds(simulated(np.full(24 * 6, 20.0), mean_hours=2)), pd.Timestamp("2024-01-05 14:20"))
    problem = qdp.fit(log, period="30min", horizon="6h").problem
    ages = (pd.Timestamp("2024-01-05 14:30") - log.start[log.end.isna()]) // pd.Timedelta("30min")
    assert problem.time_labels()[0] == "2024-01-05 14:30"
    assert sorted(problem.start.elapsed) == sorted(ages)


def test_an_earlier_last_day_starts_with_those_present_then(ward):
    day = pd.Timestamp("2024-02-10")
    problem = qdp.fit(ward, to_date=day, horizon=7).problem
    assert problem.start.count == ((ward.start <= day) & ~(ward.end <= day)).sum()


@pytest.mark.parametrize("container", [list, pd.Series, np.array, lambda ages: [f"{age.days}d" for age in ages]])
def test_ages_may_be_given_as_they_come_from_a_table(ward, container):
    problem = qdp.fit(ward, period="1d", model="admission", servers=100, horizon=7).problem
    ages = pd.Timestamp("2024-02-25") - ward.start[ward.end.isna()]
    rest = problem.from_period("Tue", qdp.Start(elapsed=container(ages)))
    assert (rest.time_labels()[0], list(rest.start.elapsed)) == ("2024-02-27", ages.dt.days.tolist())
    with pytest.raises(qdp.ProblemError, match="at least 0"):
        qdp.Start(elapsed=-ages)


def test_a_stated_count_wins_and_too_many_open_stays_get_a_warning(ward):
    assert qdp.fit(ward, start_count=3).problem.start == qdp.Start(count=3)
    fit = qdp.fit(ward, servers=5, buffer=2, horizon=7)
    assert (fit.problem.start.count, len(fit.problem.start.elapsed)) == (7, 5)
    assert warned(fit, "so the plan starts full")
