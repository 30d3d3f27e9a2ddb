"""The fit for capacity at one station: its classes, what it chooses by held-out days, and the sizes that follow."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import LOGS, PROFILE, simulated, warned
from tests.fitting.varying import HOURS, Site, servers_needed

ONE_PERCENT = [{"blocked": 0.01, "over": "horizon"}]


def fit(log, **keywords):
    return qdp.fit(log, model="capacity", **keywords)


def servers(fitted, **keywords):
    return qdp.size(fitted.problem.replace(targets=ONE_PERCENT), check_log=False, **keywords).servers


def mean_hours(problem, index=0):
    """[period]: the mean stay of a class."""
    return problem._services[index].means * problem.clock.length.total_seconds() / 3600


def level_cv(problem):
    levels, probabilities = problem.demand_levels
    return np.sqrt(probabilities @ (levels - 1) ** 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_log_gives_a_plain_network_without_money(seed):
    fitted = fit(Site(100, 3).log(70, seed), servers=48, buffer=6)
    problem = fitted.problem
    assert (problem.time, problem.controls, problem.description.has_money) == ("continuous", (), False)
    assert [(each.servers, each.buffer) for each in problem.stations] == [(48, 6)]
    assert (problem.horizon, problem.classes[0].service_by_period, level_cv(problem)) == (24, None, 0)
    assert sum(problem.classes[0].arrivals) == pytest.approx(fitted.arrivals / 70, rel=0.01)
    assert mean_hours(problem) == pytest.approx(3, rel=4 * 0.6 / np.sqrt(fitted.arrivals))
    assert fitted.warnings == ()


def test_stays_follow_the_hour_and_the_weekday_of_arrival():
    problem = fit(Site(100, np.where(HOURS < 12, 4, 2), friday_stays=2).log(140)).problem
    means = mean_hours(problem).reshape(7, 24)
    assert means[[0, 0, 4, 4], [9, 14, 9, 14]] == pytest.approx([4, 2, 8, 4], rel=4 * 0.6 / np.sqrt(800))


def test_quiet_weekends_are_a_weekly_cycle_and_not_levels():
    problem = fit(Site(100, 3, weekend=0.3).log(70)).problem
    daily = np.reshape(problem.classes[0].arrivals, (7, 24)).sum(axis=1)
    assert daily == pytest.approx([100] * 5 + [30] * 2, abs=4 * np.sqrt(100 / 10))
    assert level_cv(problem) == 0


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_levels_have_the_variation_of_the_days_without_their_poisson_noise(correlation):
    log = Site(25, 48, level_cv=0.2, correlation=correlation).log(700)  # the days' totals vary by 28%
    problem = fit(log).problem
    assert level_cv(problem) == pytest.approx(0.2, abs=0.04)
    assert (problem.demand.redrawn_every, problem.demand.persistence) == ("1d", pytest.approx(correlation, abs=0.15))


def test_one_level_leaves_the_variation_of_days_out():
    assert level_cv(fit(Site(50, 2, level_cv=0.3).log(60), levels=1).problem) == 0


def typed_log():
    """Two common types, spelt untidily, and two rare ones. The last row has no type."""
    short, long = simulated(np.tile(PROFILE, 20), 1, seed=1), simulated(np.full(24 * 20, 2), 5, seed=2)
    kinds = np.resize(["Day case", "Day case", " day  CASE"], len(short)).astype(object)
    kinds[-7:] = ["rare"] * 4 + ["rarer"] * 2 + [""]
    return pd.concat([short.assign(kind=kinds), long.assign(kind="=NA <b>")]), short[:-7], long


def test_each_type_has_its_own_arrivals_and_stays_and_rare_ones_are_pooled(tmp_path):
    log, *common = typed_log()
    log.to_csv(tmp_path / "log.csv", index=False)
    fitted = fit(tmp_path / "log.csv", customer_class="kind")
    problem = fitted.problem
    assert [each.name for each in problem.classes] == ["Day case", "=NA <b>", "other"]
    for index, rows in enumerate(common):
        assert sum(problem.classes[index].arrivals) == pytest.approx(len(rows) / 20, rel=0.01)
        assert mean_hours(problem, index) == pytest.approx((rows.end - rows.start).mean().seconds / 3600, rel=0.001)
    assert "pooled as 'other': 'rare' (4), 'rarer' (2)" in str(fitted)
    assert "Empty cells of 'kind'" in str(fitted)
    fitted.save(tmp_path / "problem.toml")
    assert qdp.load_problem(tmp_path / "problem.toml") == problem


def test_a_column_that_splits_the_stays_is_offered_as_the_class():
    assert warned(fit(typed_log()[0]), "use --class kind")


def test_a_column_with_a_value_for_each_row_is_one_class_and_too_many_stations():
    log = simulated(np.tile(PROFILE, 5)).assign(name=lambda rows: [f"n{row}" for row in rows.index])
    assert [each.name for each in fit(log, customer_class="name").problem.classes] == ["other"]
    with pytest.raises(qdp.ProblemError, match=r"--station.*at most 40 stations"):
        fit(log, station="name")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"customer_class": "knd"}, "knd.*kind"),
        ({"customer_class": "start"}, "--class.*already read"),
        ({"customer_class": "kind", "station": "kind"}, "--station.*already read"),
        ({"prices": [1, 2]}, "--prices.*capacity"),
        ({"servers": {"icu": 3}}, "--servers.*--station"),
        ({"station": "kind", "servers": {"icu": 3}}, "--servers.*icu"),
        ({"costs": {"server": 3}}, "--cost.*server"),
        ({"model": "pricing", "customer_class": "kind"}, "--class.*pricing"),
    ],
)
def test_a_mistaken_flag_is_named(keywords, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(typed_log()[0], **{"model": "capacity"} | keywords)


@pytest.mark.slow
def test_seventeen_erlangs_need_the_lines_of_erlang_b():
    assert servers(fit(LOGS / "flat_17_erlangs.csv"), sizes=[26, 27]) == 27


@pytest.mark.slow
def test_long_morning_stays_need_what_their_replay_needs():
    rows = pd.read_csv(LOGS / "morning_stays.csv.gz", parse_dates=["arrived", "left"])
    assert (
        abs(servers(fit(LOGS / "morning_stays.csv.gz"), episodes=2000) - servers_needed(rows.arrived, rows.left)) <= 2
    )


@pytest.mark.slow
def test_varying_stays_and_days_need_what_a_long_replay_needs():
    site = Site(150, np.where(HOURS < 11, 3, 1.5), level_cv=0.25)
    start, length = site.stays(3000, seed=1)
    assert abs(servers(fit(site.log(364)), episodes=5000) - servers_needed(start, start + length)) <= 2
