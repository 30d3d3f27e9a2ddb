"""`backtest`, and through it the accuracy of `forecast`."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.forecasting.generated import WEEKDAYS, car_park, day, present, random_walk, ward, waves
from tests.support import shared_file

WARD = ward(np.full(60, 10))


def test_a_backtest_is_a_loop_over_forecasts():
    result = qdp.backtest(WARD, horizon="8d", first=day(30), last=day(43), every="3d")
    assert result.origins == ["2024-01-31", "2024-02-03", "2024-02-06", "2024-02-09", "2024-02-12"]
    rows = []
    for number in range(30, 43, 3):
        forecast = qdp.forecast(WARD, at=day(number), horizon="8d")
        today, last_week, actual = (present(WARD, day(number + ahead)) for ahead in (0, -6, 8))
        low, high = (ends[8] for ends in forecast.band())
        rows.append(
            [abs(forecast.mean[8] - actual), abs(today - actual), abs(last_week - actual), low <= actual <= high]
        )
    figures = [result.error, result.error_today, result.error_last_week, result.coverage]
    np.testing.assert_allclose([each[8] for each in figures], np.mean(rows, axis=0))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"horizon": "30d"}, "too short to backtest"),
        ({"horizon": "7d", "every": "20d"}, "too short to backtest.*another --every"),
        ({"horizon": "7d", "first": "2024-01-03"}, "--first: needs a week of the log before it"),
        ({"horizon": "7d", "last": "2030-01-01"}, "--last: 2030-01-01 is outside the log"),
        ({"horizon": "7d", "every": "1s"}, "at most 10,000"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.backtest(WARD, **keywords)


@pytest.mark.slow
def test_on_the_intensive_care_log():
    log = shared_file("data/episuite_icu_admissions.csv")
    result = qdp.backtest(log, horizon="14d", first="2020-06-01", last="2020-12-24", every="3d")
    for days in (7, 14):
        assert result.error[days] <= 0.85 * result.error_today[days]
        assert 0.8 <= result.coverage[days] <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates", [20 * waves(400), 5 * np.exp(np.arange(400) / 150) * np.resize(WEEKDAYS, 400)], ids=["waves", "growth"]
)
def test_with_drifting_demand_the_forecast_beats_the_simple_rules(rates):
    result = qdp.backtest(ward(rates), horizon="14d")
    assert (result.error < np.minimum(result.error_today, result.error_last_week))[[7, 14]].all()
    assert result.coverage[1:].mean() == pytest.approx(0.9, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("capacity", [None, 70])
def test_on_a_car_park(capacity):
    levels = random_walk(70, 0.03, seed=0) * np.resize([1, 1, 1, 1, 1, 0.6, 0.3], 70)
    result = qdp.backtest(car_park(levels, capacity=capacity), horizon="1d", period="1h", servers=capacity)
    assert len({pd.Timestamp(origin).hour for origin in result.origins}) == 24
    assert result.error[1:].mean() < 0.85 * result.error_last_week[1:].mean()
    assert result.coverage[1:].mean() >= 0.87  # a band of whole counts holds more than its share where they are small
