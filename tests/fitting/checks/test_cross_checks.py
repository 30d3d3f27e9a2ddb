"""What was read is compared with the log's other columns and with the order of its rows."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import LOGS, MONDAY, PROFILE, in_whole_seconds, mean_seconds, simulated, swapped, warned

LOG = in_whole_seconds(simulated(np.tile(PROFILE / 10, 45), 2))
SECONDS = (LOG.end - LOG.start).dt.total_seconds()


def test_a_partial_swap_is_refused_and_the_nights_give_the_durations():
    path = LOGS / "partly_swapped.csv"
    with pytest.raises(qdp.ProblemError, match=r"swapped in only part.*--duration Nights.*56 stays of 4.893") as error:
        qdp.fit(path)
    assert "--date-order swapped" not in str(error.value)
    fit = qdp.fit(path, duration="Nights")
    assert (fit.used, mean_seconds(fit)) == (56, pytest.approx(274 / 56 * 86_400))
    assert warned(fit, "arrival rates are wrong")
    assert warned(qdp.fit(path, date_order="year-first"), "'Nights' disagrees")


@pytest.mark.parametrize("first", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("newest_first", [False, True])
def test_the_order_of_rows_shows_a_partial_swap(first, newest_first):
    log = in_whole_seconds(simulated(np.full(24 * 300, 0.05)))
    cut = int(first * len(log))
    log = pd.concat([log[:cut], log[cut:].apply(swapped)])
    with pytest.raises(qdp.ProblemError, match="swapped in only part"):
        qdp.fit(log[::-1] if newest_first else log)


def test_a_column_of_any_heading_shows_a_swap_in_shuffled_rows():
    log = in_whole_seconds(simulated(np.full(24 * 300, 0.05), 100))
    log["Dauer"] = ((log.end - log.start) / pd.Timedelta("1h")).round(1)
    log.loc[280:, "end"] = swapped(log.end[280:])
    with pytest.raises(qdp.ProblemError, match="--duration Dauer --duration-unit h"):
        qdp.fit(log.sample(frac=1, random_state=0))


def test_a_column_that_mostly_agrees_shows_the_rows_that_do_not():
    log = LOG.assign(Verweildauer=SECONDS // 60)
    log.loc[[5, 9], "end"] += pd.Timedelta("3h")
    fit = qdp.fit(log)
    assert (warned(fit, "'Verweildauer' disagrees with 'end' in 2 of"), warned(fit, "--duration")) == (True, False)


def test_the_end_shows_a_wrong_unit():
    log = LOG.assign(Dauer=SECONDS / 60)
    assert warned(qdp.fit(log, duration="Dauer", duration_unit="s"), "'end' disagrees with 'Dauer'")
    assert not qdp.fit(log, duration="Dauer", duration_unit="min").warnings


def test_columns_that_agree_or_are_unrelated_cause_no_warning():
    rng = np.random.default_rng(0)
    others = {
        "Nights": (LOG.end.dt.normalize() - LOG.start.dt.normalize()).dt.days,
        "Hours": np.ceil(SECONDS / 3600),
        "Duration (min)": (SECONDS / 60).round(),
        "Elapsed": LOG.end - LOG.start,
        "Max duration (h)": 24,
        "Flag": rng.integers(0, 2, len(LOG)),
        "Age": rng.integers(18, 90, len(LOG)),
        "Volume": SECONDS / 60 * rng.uniform(0.2, 1.2, len(LOG)),
        "Updated": LOG.end + pd.Timedelta("3D"),
    }
    assert not qdp.fit(LOG.assign(**others)).warnings


def test_a_clock_that_runs_backwards_shows_several_days():
    with pytest.raises(qdp.ProblemError, match=r"'Start' runs backwards 7 times.*8 days; add a column of dates"):
        qdp.fit(LOGS / "clock_times_many_days.csv", start="Start", duration="Seconds", duration_unit="s")


def by_the_clock(log, **options):
    columns = {"Start": log.start.dt.time, "Seconds": (log.end - log.start).dt.total_seconds()}
    return qdp.fit(pd.DataFrame(columns), start="Start", **options)


@pytest.mark.parametrize("model", ["pricing", "staffing"])
@pytest.mark.parametrize("days", [2, 5])
def test_days_without_dates_are_refused(days, model):
    log = in_whole_seconds(simulated(np.tile(np.repeat([0, 6, 0], 8), days), 0.2))
    with pytest.raises(qdp.ProblemError, match=f"of {days} days"):
        by_the_clock(log, model=model)


def test_one_day_without_dates_may_be_in_any_order():
    day = in_whole_seconds(simulated(np.repeat([0, 12, 0], 8), 0.2))
    late_entry = day.iloc[[*range(1, 50), 0, *range(50, len(day))]]
    night = day + pd.Timedelta("12h")
    for log in (day, day[::-1], day.sort_values("end"), day.sample(frac=1, random_state=0), late_entry, night):
        assert by_the_clock(log).used == len(day)


def test_waiting_is_not_service():
    path, start = LOGS / "wait_in_service.csv", ["Date", "Arrive"]
    fit = qdp.fit(path, start=start, model="staffing")
    assert (mean_seconds(fit), fit.checks["mean wait in seconds"]["log"]) == pytest.approx((52.0, 28.16))
    assert warned(qdp.fit(path, start=start), "--duration Srv_time_sec, which gives 50 stays of 52 seconds")


def test_an_unused_column_of_times_is_asked_about():
    log = pd.read_csv(LOGS / "wait_in_service.csv", usecols=[0, 2, 3, 4], header=0, names=list("TXABEY"))
    fit = qdp.fit(log, start=["T", "A"], end="E", model="staffing")
    assert warned(fit, "--answered B, which gives 50 stays of 52 seconds")


def test_a_time_a_little_before_the_start_is_not_the_next_day():
    start = MONDAY + pd.to_timedelta(np.arange(1, 289) * 300 - 60, "s")  # the last call passes midnight
    end = pd.Series(start + pd.Timedelta("3min"))
    end[[10, 20, 30]] = start[[10, 20, 30]] - pd.to_timedelta([1, 90, 3500], "s")
    fit = qdp.fit(pd.DataFrame({"Date": start.date, "Time in": start.time, "Time out": end.dt.time}))
    assert (fit.dropped, mean_seconds(fit)) == ({"ends before it starts": 3}, pytest.approx(180))
    assert warned(fit, "line 12, column 'Time out'")


def test_an_answer_a_little_before_the_arrival_is_no_wait_of_a_day():
    start = MONDAY + pd.to_timedelta(np.arange(1, 200) * 300, "s")
    answer = start + pd.to_timedelta(np.where(np.arange(199) % 50, 20, -2), "s")
    log = pd.DataFrame({"Date": start.date, "Arrival": start.time, "Answered at": answer.time, "Talk seconds": 100})
    fit = qdp.fit(log, model="staffing")
    assert (fit.dropped, warned(fit, "column 'Answered at'")) == ({"answered before it arrives": 4}, True)


def test_stays_of_nearly_a_day_are_kept_where_they_are_usual():
    start = MONDAY + pd.to_timedelta(np.arange(400) * 97, "min")
    length = pd.to_timedelta(np.random.default_rng(0).integers(60, 1430, 400), "min")
    fit = qdp.fit(pd.DataFrame({"Date": start.date, "Time in": start.time, "Time out": (start + length).time}))
    assert (fit.dropped, mean_seconds(fit)) == ({}, pytest.approx(length.mean().total_seconds()))


@pytest.mark.parametrize("model", ["pricing", "staffing"])
def test_days_that_cover_different_hours(model):
    assert warned(qdp.fit(LOGS / "watched_windows.csv", model=model), "rates are at least 2.0 times those fitted")


@pytest.mark.parametrize("seed", range(3))
def test_watched_hours_differ_from_quiet_ones(seed):
    watched = np.zeros((9, 24))
    for day, first in enumerate([8, 11, 14] * 3):
        watched[day, first : first + 3] = 10
    assert warned(qdp.fit(simulated(watched.ravel(), 0.1, seed)), "cover different hours")
    quiet_days = np.outer([1, 1, 1, 1, 1, 0.1, 0.1] * 4, np.repeat([0.05, 5, 0.05], 8))
    assert not warned(qdp.fit(simulated(quiet_days.ravel(), 0.1, seed)), "cover different hours")
