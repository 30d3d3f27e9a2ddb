"""An interval report gives the rates and the mean duration of the calls behind it."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import PROFILE, in_whole_seconds, mean_seconds, simulated, warned

CALLS = in_whole_seconds(simulated(np.tile(PROFILE * 2, 14), 0.1))
SECONDS = (CALLS.end - CALLS.start).dt.total_seconds()
HALF = pd.Timedelta("30min")


def report(interval="30min"):
    rows = SECONDS.set_axis(CALLS.start).resample(interval).agg(["count", "mean", "sum"])
    return rows.rename_axis("at").reset_index()


R, HOURS, DAYS = report(), report("1h"), report("1D")
RANGES = R["at"].dt.strftime("%H:%M-") + (R["at"] + HALF).dt.strftime("%H:%M")
AT = R["at"]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"Interval Start": AT, "Interval End": AT + HALF, "Offered": R["count"], "AHT (s)": R["mean"]}, {}),
        ({"Date": AT.dt.date, "Interval": RANGES, "Volume": R["count"], "Total talk time (sec)": R["sum"]}, {}),
        ({"Time": AT, "Calls": R["count"], "Avg talk seconds": 1, "Avg handle seconds": R["mean"], "ASA": 9}, {}),
        (
            {"Zeit": AT, "Anrufe": R["count"], "Dauer": R["mean"]},
            {"start": "Zeit", "count": "Anrufe", "duration": "Dauer", "duration_unit": "s"},
        ),
        ({"Timestamp": AT, "Number of arrivals": R["count"]}, {"duration": f"{SECONDS.mean():.0f}s"}),
        (
            {"Date": HOURS["at"].dt.date, "Hour": HOURS["at"].dt.hour, "Calls": HOURS["count"], "AHT s": HOURS["mean"]},
            {},
        ),
    ],
)
def test_layouts(columns, options):
    fit = qdp.fit(pd.DataFrame(columns), **options)
    hourly = np.reshape(fit.problem.demand.base, (24, -1)).sum(axis=1)
    assert hourly == pytest.approx(np.bincount(CALLS.start.dt.hour) / 14, rel=1e-4)
    assert mean_seconds(fit) == pytest.approx(SECONDS.mean(), abs=0.5)
    assert (fit.arrivals, fit.warnings) == (len(CALLS), ())


def test_daily_counts():
    fit = qdp.fit(pd.DataFrame({"Date": DAYS["at"], "Admissions": DAYS["count"], "Average LOS (days)": 4.5}))
    assert (fit.problem.demand.base, fit.mean_duration) == pytest.approx((len(CALLS) / 14, 4.5), rel=1e-4)


def test_a_typical_day_with_no_dates():
    times = [f"{hour}:{minute}" for hour in range(9, 12) for minute in ("00", "30")]
    fit = qdp.fit(pd.DataFrame({"Interval": times, "Calls": [30, 60, 90, 60, 45, 15]}), duration="3min", period="30min")
    assert fit.problem.demand.base[17:25] == (0, 30, 60, 90, 60, 45, 15, 0)


def test_queues_are_added_up_or_chosen():
    one = pd.DataFrame({"Start": AT, "Offered": R["count"], "AHT (s)": R["mean"]})
    both = pd.concat([one.assign(Queue="Sales"), one.assign(Queue="Help")])
    assert (qdp.fit(both).arrivals, qdp.fit(both, where="Queue=Help").arrivals) == (2 * len(CALLS), len(CALLS))
    assert warned(qdp.fit(both), "added up")


def test_means_weigh_as_the_answered_calls():
    log = pd.DataFrame({"Start": AT[:4], "Offered": 100, "Answered": [100, 100, 50, 50], "AHT (s)": [60, 60, 240, 240]})
    assert mean_seconds(qdp.fit(log, cycle="none")) == pytest.approx(120)


@pytest.mark.parametrize("cv", [None, 0.5, 1.5])
def test_the_spread_of_durations_is_stated_or_assumed(cv):
    fit = qdp.fit(pd.DataFrame({"Start": AT, "Calls": R["count"]}), duration="10min", duration_cv=cv, period="10s")
    pmf = fit.problem.service.pmfs()[0]
    deviation = np.sqrt(pmf @ (np.arange(1, len(pmf) + 1) - 60) ** 2)
    assert (deviation / 60, "service.pmf" in fit.assumed) == (pytest.approx(cv or 1, rel=0.05), cv is None)


def test_doubtful_reports_are_never_read_as_stays_in_silence():
    with pytest.raises(qdp.ProblemError, match="--count COLUMN"):
        qdp.fit(pd.DataFrame({"Start": AT, "Anrufe": R["count"], "Mean duration (s)": R["mean"]}))
    unlabelled = pd.DataFrame({"Start": AT, "End": AT + HALF, "Anrufe": R["count"]})
    assert warned(qdp.fit(unlabelled), "--count")
    assert not warned(qdp.fit(unlabelled, count="none"), "--count")


def test_a_count_in_a_log_of_stays_is_left_alone_unless_named():
    assert qdp.fit(CALLS.assign(count=2)).arrivals == len(CALLS)
    assert qdp.fit(CALLS.assign(count=2), count="count").arrivals == 2 * len(CALLS)


@pytest.mark.parametrize(
    ("counts", "error", "message"),
    [
        (0, qdp.ProblemError, "nobody arrives"),
        ("many", qdp.ProblemError, "cannot read the count"),
        (-1, qdp.ProblemError, "cannot read the count"),
        (1e12, qdp.TooLargeError, "arrivals"),
    ],
)
def test_bad_counts(counts, error, message):
    with pytest.raises(error, match=message):
        qdp.fit(pd.DataFrame({"Start": AT, "Calls": counts}), count="Calls", duration="3min")
