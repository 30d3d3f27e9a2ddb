"""`forecast`, on logs whose future is known."""

import re

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.forecasting.generated import WEEKDAYS, as_log, car_park, day, exported, present, ward
from tests.fitting.made_up import PROFILE, simulated, transfers, warned

WARD = ward(np.full(100, 10))
CAR_PARK = car_park(np.ones(21))


def with_another_future(log, at):
    """The same past, and then a future that would sway each choice that a reader makes from a whole log."""
    rng = np.random.default_rng(0)
    past = exported(log, at)
    past["end"] = past.end.fillna(at + pd.to_timedelta(pd.Series(rng.integers(1, 900, len(past)), past.index), "D"))
    start = at + pd.to_timedelta(rng.uniform(1, 3, 3000), "D").round("s")  # a surge, with times of day
    end = pd.Series(start + pd.to_timedelta(rng.uniform(-50, 5000, 3000), "D").round("s"))
    future = pd.DataFrame({"start": start, "end": end.where(rng.random(3000) < 0.7)})
    return pd.concat([past, future]).sample(frac=1, random_state=0)


def with_durations(log):
    return pd.DataFrame({"start": log.start, "duration (s)": (log.end - log.start).dt.total_seconds()})


@pytest.mark.parametrize("layout", [lambda log: log, with_durations], ids=["ends", "durations"])
@pytest.mark.parametrize(("log", "at"), [(WARD, day(70)), (CAR_PARK, day(16.4))], ids=["days", "times"])
def test_nothing_after_the_time_of_a_forecast_changes_it(log, at, layout):
    """The past has a stay that is too long and one whose end was lost, so both are dropped by what else it holds."""
    mistakes = pd.DataFrame({"start": [day(-3000), day(-400)], "end": [day(1), pd.NaT]})
    log = pd.concat([mistakes, log], ignore_index=True)
    changed = with_another_future(log, at)
    first, *others = (qdp.forecast(layout(each), at=at, prices=[1, 2]) for each in (log, exported(log, at), changed))
    for other in others:
        np.testing.assert_array_equal(other.count_pmf, first.count_pmf)
        assert (other.labels, other.problem) == (first.labels, first.problem)


def test_in_a_log_of_whole_days_the_time_is_the_end_of_that_day():
    forecast = qdp.forecast(WARD, at="2024-03-01", horizon="14d", period="1d", servers=700)
    assert forecast.count_pmf.shape == (15, 701)
    assert forecast.count_pmf[0, present(WARD, pd.Timestamp("2024-03-01"))] == 1
    assert (forecast.labels[0], forecast.labels[-1]) == ("2024-03-01", "2024-03-15")
    np.testing.assert_allclose(forecast.count_pmf.sum(axis=1), 1)
    weekly = qdp.forecast(WARD, at="2024-03-01 09:00", horizon="2w", period="1w", servers=700)
    np.testing.assert_allclose(weekly.count_pmf, forecast.count_pmf[::7], atol=1e-9)
    assert forecast.action is forecast.problem is forecast.planned_count_pmf is None


def test_by_default_the_forecast_is_from_the_end_of_the_log():
    forecast = qdp.forecast(exported(WARD, day(60)))
    assert (forecast.labels[0], forecast.present) == ("2024-03-01", present(WARD, day(60)))
    assert qdp.forecast(WARD, to_date="2024-03-01").to_dict() == forecast.to_dict()
    assert forecast.full_probability is None


def test_open_stays_leave_by_their_ages():
    """Five arrive each day and stay just 10 days, but 40 more came three days ago."""
    starts = np.append(np.repeat(np.arange(200), 5), np.full(40, 196))
    forecast = qdp.forecast(as_log(starts, np.full(len(starts), 10)), at=day(199), horizon=12)
    assert forecast.present == 90
    newcomers = np.cumsum(forecast.arrivals[:10])
    np.testing.assert_allclose(forecast.mean[1:11] - newcomers, [85, 80, 75, 70, 65, 60, 15, 10, 5, 0], atol=1e-5)


def test_steady_demand_gives_the_poisson_count_of_an_infinite_server_queue():
    pmf = qdp.forecast(ward(np.full(900, 10)), at=day(899), horizon=60).count_pmf[-1]
    counts = np.arange(len(pmf))
    assert pmf @ counts == pytest.approx(80, abs=4 * 80 * (1.65 / 9000) ** 0.5)
    assert pmf @ (counts - pmf @ counts) ** 2 == pytest.approx(80, rel=0.4)


def test_the_forecast_follows_the_week_and_a_change_of_level():
    rates = 40 * np.resize(WEEKDAYS, 140) * np.exp(0.5 * np.sin(np.arange(140) / 15))
    forecast = qdp.forecast(ward(rates), at=day(118), horizon=7)
    np.testing.assert_allclose(forecast.arrivals, rates[119:126], rtol=0.25)


def test_long_morning_stays_fill_the_afternoon():
    forecast = qdp.forecast(CAR_PARK, at=day(20), horizon="1d", period="1h")
    usual = np.mean([[present(CAR_PARK, day(number + hour / 24)) for hour in range(25)] for number in range(20)], 0)
    assert (np.abs(forecast.mean - usual) < 1 + 3 * np.sqrt(usual / 20))[3:].all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "capacity", "demand"),
    [(ward(np.full(400, 10), capacity=65), 65, 70), (car_park(np.ones(400), capacity=60), 60, 7 * 182.7)],
    ids=["days", "times"],
)
def test_demand_includes_those_whom_a_full_site_turned_away(log, capacity, demand):
    assert len(log) / 400 * 7 < 0.85 * demand
    forecast = qdp.forecast(log, at=day(398), horizon="7d", servers=capacity)
    assert forecast.arrivals.sum() == pytest.approx(demand, rel=0.07)
    hours = range(0, 24, 24 if forecast.period.days else 1)
    seen = [np.mean([present(log, day(n + hour / 24)) == capacity for n in range(50, 398, 2)]) for hour in hours]
    assert forecast.full_probability[len(forecast.mean) // 2 :].max() == pytest.approx(max(seen), abs=0.12)


@pytest.mark.slow
def test_nobody_is_admitted_while_too_many_are_present():
    forecast = qdp.forecast(WARD, at=day(70), horizon=30, servers=40)
    assert forecast.present == present(WARD, day(70))
    assert forecast.count_pmf[-1, 41:].sum() == 0
    assert warned(forecast, "admits nobody until there is room")


@pytest.mark.slow
def test_the_action_is_that_of_the_plan_from_the_open_stays():
    def planned(servers):
        return qdp.forecast(WARD, at=day(70), horizon=7, servers=servers, elective=4, quotas=[0, 8])

    count = present(WARD, day(70))
    tight, ample = planned(count), planned(count + 60)
    assert (tight.action, ample.action) == (0, 8)
    ages = (day(70) - exported(WARD, day(70)).query("end != end").start).dt.days
    assert sorted(ample.problem.start.elapsed) == sorted(ages)
    assert ample.problem.time_labels()[0] == ample.labels[1]
    np.testing.assert_allclose(ample.problem.demand.urgent, ample.arrivals, atol=1e-6)
    # With ample beds the plan adds the electives of the first day, who are Poisson with mean 4 up to the quota of 8.
    added = ample.planned_count_pmf[1] - qdp.evaluate(ample.problem, 0, by="qplex").count_pmf[1]
    assert added @ np.arange(len(added)) == pytest.approx(3.97, abs=4 * 0.05)
    assert ample.to_dict()["planned_count_pmf"] == ample.planned_count_pmf.tolist()


def test_a_table_of_many_days_shows_the_peak_of_each():
    forecast = qdp.forecast(CAR_PARK, at=day(20), horizon="20d", period="1h")
    for t in 1 + 24 * np.arange(20) + forecast.mean[1:].reshape(20, 24).argmax(axis=1):
        assert re.search(rf"{forecast.labels[t]} +{forecast.mean[t]:.1f} ", str(forecast))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"])
def test_later_dates_may_show_the_order_of_day_and_month(spelling):
    written = CAR_PARK.apply(lambda times: times.dt.strftime(spelling))
    found, expected = (qdp.forecast(log, at=day(9.5), horizon=3).count_pmf for log in (written, CAR_PARK))
    np.testing.assert_array_equal(found, expected)


def test_keywords_of_fit_that_make_no_difference_get_a_warning():
    forecast = qdp.forecast(WARD.assign(kind="A"), at=day(80), horizon=7, customer_class="kind", costs={"waiting": 1})
    assert [warning.split()[0] for warning in forecast.warnings] == ["--class", "--cost"]
    np.testing.assert_array_equal(forecast.count_pmf, qdp.forecast(WARD, at=day(80), horizon=7).count_pmf)


def test_times_may_have_a_zone_or_count_from_the_beginning():
    expected = qdp.forecast(CAR_PARK, at=day(14.5), horizon="3h", period="1h", cycle="day").count_pmf
    zoned = CAR_PARK.apply(lambda times: times.dt.strftime("%Y-%m-%dT%H:%M:%S+02:00"))
    elapsed = (CAR_PARK - day(0)).apply(lambda times: times.dt.total_seconds())
    for log, keywords in [(zoned, {"at": "2024-01-15 10:00Z"}), (elapsed, {"at": "14.5d", "time_unit": "s"})]:
        np.testing.assert_allclose(
            qdp.forecast(log, horizon=3, period="1h", cycle="day", **keywords).count_pmf, expected
        )


def test_a_log_without_its_open_stays_or_with_a_short_past_gets_a_warning():
    assert warned(qdp.forecast(exported(WARD, day(80)).dropna()), "so a forecast from there is too low")
    assert warned(qdp.forecast(WARD, at=day(15), horizon=14), "too short to measure the forecast's error beyond")
    assert not qdp.forecast(WARD, at=day(80), horizon=14).warnings


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at": "2023-12-31"}, "--at: 2023-12-31 is outside the log, which runs from 2024-01-01 to 2024-04-"),
        ({"at": "2024-04-20"}, "outside the log"),
        ({"at": "2024-03-02", "to_date": "2024-03-01"}, "outside the log"),
        ({"at": "soon"}, "--at: expected a time"),
        ({"at": "2024-01-01"}, "no finished stay"),
        ({"period": "6h"}, "whole number of days"),
        ({"horizon": 0}, "--horizon"),
        ({"servers": 0}, "--servers"),
        ({"buffer": 2}, "give the --servers too"),
        ({"duration": "3d"}, "needs a log with the end of each stay"),
        ({"model": "staffing"}, "plans no staffing"),
        ({"start_count": 3}, "starts from the log's open stays"),
        ({"where": "weekday=Mon-Fri"}, "every day of the week"),
        ({"severs": 3}, "did you mean 'servers'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.forecast(WARD, **keywords)


@pytest.mark.parametrize("keywords", [{"horizon": "99999w"}, {"servers": 10**12}])
def test_a_forecast_that_is_too_large_is_refused(keywords):
    with pytest.raises(qdp.TooLargeError):
        qdp.forecast(CAR_PARK, **keywords)


@pytest.mark.parametrize(
    ("hourly", "period", "horizon", "cycle"),
    [
        (np.tile(PROFILE, 28), "1d", "3d", "day"),
        (np.tile(PROFILE, 28), "1h", "1d", None),
        (np.tile(PROFILE, 28), "1h", "2h", None),
        (np.full(28 * 24, 6.0), "1d", "3d", None),
        (np.tile(np.repeat([10.0, 1.0], [5 * 24, 2 * 24]), 6), "7d", "7d", "week"),
    ],
)
def test_times_that_miss_the_pattern_of_occupancy_get_a_warning(hourly, period, horizon, cycle):
    forecast = qdp.forecast(simulated(hourly), period=period, horizon=horizon, servers=60)
    assert warned(forecast, f"miss how occupancy varies through the {cycle or ''}") == bool(cycle)
    assert "The chance of being full is below 0.1% at the times forecast." in str(forecast)


def test_a_backtest_at_one_time_of_day_gets_that_warning():
    log = simulated(np.tile(PROFILE, 16))
    assert warned(qdp.backtest(log, period="1d", horizon="1d"), "miss how occupancy varies through the day")


def test_a_warning_of_repeated_cases_says_what_to_do():
    log = transfers(60).rename(columns={"case": "admission"})
    forecast = qdp.forecast(log, horizon="2d", period="1d")
    assert warned(
        forecast, "right if they are separate visits. If they are one stay, merge them with --case admission."
    )
