"""One log in many shapes: each gives the figures of the plain one, or a message that leads to them."""

import re

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import MONDAY, in_whole_seconds, simulated, swapped, warned
from tests.fitting.plain_log import LENGTH, LOG, PLAIN, measured


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("days", [10, 45, 366])
def test_swapped_dates_are_noticed_and_corrected(days, shuffled):
    log = in_whole_seconds(simulated(np.full(24 * days, 0.3), 3))
    log = log.sample(frac=1, random_state=0) if shuffled else log
    with pytest.raises(qdp.ProblemError, match="--date-order swapped"):
        qdp.fit(log.apply(swapped))
    assert measured(log.apply(swapped), date_order="swapped") == measured(log)
    assert qdp.fit(log.apply(swapped), date_order="year-first").rows == len(log)


def test_a_half_converted_log_is_corrected():
    cells = LOG.map(lambda time: time.strftime("%Y-%d-%m %T" if time.day <= 12 else "%d/%m/%Y %T"))
    for order in (None, "day-first"):
        with pytest.raises(qdp.ProblemError, match="--date-order swapped"):
            qdp.fit(cells, date_order=order)
    assert measured(cells, date_order="swapped") == PLAIN


@pytest.mark.parametrize("seed", range(8))
def test_sparse_logs_are_not_taken_for_swapped(seed):
    rng = np.random.default_rng(seed)
    start = MONDAY + pd.to_timedelta(
        np.sort(rng.integers(0, rng.choice([60, 200, 700]), size := rng.integers(5, 40))), "D"
    )
    assert (
        qdp.fit(pd.DataFrame({"start": start, "end": start + pd.to_timedelta(rng.integers(1, 30, size), "D")})).used
        == size
    )


def parts(times, stem, *names):
    return {f"{stem}{name}": getattr(times.dt, name) for name in names}


WHOLE = ("year", "month", "day", "hour", "minute", "second")


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (parts(LOG.start, "", *WHOLE) | {"Duration": LENGTH, "Booking date": MONDAY}, {}),
        (parts(LOG.start, "in_", *WHOLE) | parts(LOG.end, "out_", *WHOLE), {}),
        (parts(LOG.start, "", *WHOLE[2::-1]) | {"Time": LOG.start.dt.time, "Duration": LENGTH}, {}),
        (parts(LOG.start, "", *WHOLE[:3]) | {"Timestamp": LOG.start, "Duration": LENGTH}, {}),
        (
            {
                "T": LOG.start.dt.day,
                "M": LOG.start.dt.month_name(),
                "J": 2024,
                "Zeit": LOG.start.dt.time,
                "End": LOG.end,
            },
            {"start": ["J", "M", "T", "Zeit"]},
        ),
        ({"Start station": 31_000 + LOG.index % 50, "End odometer": 45_000 + LOG.index} | dict(LOG), {}),
        ({"Date of birth": pd.Timestamp("1980-02-20"), "Visit date": LOG.start, "Duration": LENGTH}, {}),
        (dict(LOG.map(lambda time: f"00{time:%y-%m-%d %T}")), {}),
        (dict((LOG - MONDAY) / pd.Timedelta("1s")), {"time_unit": "s"}),
        (dict((LOG - MONDAY) / pd.Timedelta("1ms")), {"time_unit": "ms"}),
    ],
)
def test_the_start_is_found(columns, options):
    assert measured(pd.DataFrame(columns), **options) == PLAIN


@pytest.mark.parametrize("years", [130, 176, 500])
def test_shifted_years_are_read_and_mentioned(years):
    log = LOG.map(lambda time: f"{time.year + years}{time:-%m-%d %T}")
    assert (measured(log), warned(qdp.fit(log), "seem shifted")) == (PLAIN, True)


@pytest.mark.parametrize("first", [0, 20_000, 40_000, 400_000_000])
def test_plain_numbers_are_asked_about(first):
    log = pd.DataFrame({"arrival_time": first + np.arange(50) * max(130, first // 100), "seconds": 60})
    with pytest.raises(qdp.ProblemError, match="--time-unit s"):
        qdp.fit(log, start="arrival_time")


def test_an_unrelated_date_is_not_taken_in_silence():
    with pytest.raises(qdp.ProblemError, match="cannot tell when each stay starts"):
        qdp.fit(pd.DataFrame({"Status date": LOG.end, "Duration": LENGTH}))
    assert warned(qdp.fit(pd.DataFrame({"Audit date": LOG.end, "Duration": LENGTH})), "'Audit date' was taken")


@pytest.mark.parametrize(("hours", "wild", "rows"), [(1, 60, 40), (1, 20, 300), (2, 90, 2000), (72, 250, 400)])
def test_mistaken_ends_do_not_keep_lost_ones_open(hours, wild, rows):
    log = simulated(np.full(24 * 400, rows / 9600), hours).sort_values("start", ignore_index=True)
    lost = (len(log) * np.array([0.5, 0.7, 0.9])).astype(int)
    log.loc[[3, 8], "end"] += pd.Timedelta(days=wild)
    log.loc[lost, "end"] = pd.NaT
    fit = qdp.fit(log)
    assert (fit.dropped["no end"], fit.censored) == (3, 0)
    assert fit.dropped.get("too long") == 2 or warned(fit, "sways the mean")


def test_a_long_tail_is_kept():
    hours = np.random.default_rng(0).lognormal(-1, 2, len(LOG))
    assert not qdp.fit(LOG.assign(end=LOG.start + pd.to_timedelta(hours, "h"))).dropped


def legs():
    middle = LOG.start + (LENGTH / 3).dt.ceil("s")
    return (
        pd.concat([LOG.assign(end=middle), LOG.assign(start=middle)])
        .rename_axis("Patient ID")
        .sample(frac=1, random_state=0)
    )


def test_legs_that_follow_one_another():
    assert warned(qdp.fit(legs()), "--case 'Patient ID'")
    assert measured(legs(), case="patient id") == PLAIN


def test_customers_who_come_again_are_no_legs():
    assert not qdp.fit(LOG.assign(customer_id=LOG.index % 100)).warnings


@pytest.mark.parametrize("resolution", ["s", "D"])
def test_overlapping_exports(resolution):
    log = simulated(np.full(24 * 100, 0.5), 200).apply(lambda times: times.dt.floor(resolution))
    assert not warned(qdp.fit(log), "--merge")
    assert warned(qdp.fit(pd.concat([log, log[:600]])), "--merge")
    if resolution == "s":
        assert measured(pd.concat([log, log[:600]]), merge=True) == measured(log)


@pytest.mark.parametrize("case", ["case:concept:name", "TicketID", "Patient no"])
def test_event_logs(case):
    times = {"in": LOG.start, "seen": LOG.start + (LENGTH / 2).dt.floor("s"), "out": LOG.end}
    events = (
        pd.concat(times, names=["activity", case]).rename("time:timestamp").reset_index().sample(frac=1, random_state=0)
    )
    if case == "Patient no":  # one patient may come twice
        with pytest.raises(qdp.ProblemError, match="--case COLUMN"):
            qdp.fit(events)
    options = {"case": case} if case == "Patient no" else {}
    assert measured(events, **options) == PLAIN
    assert measured(events, from_date="2024-01-15", **options) == measured(LOG, from_date="2024-01-15")
    assert qdp.fit(events, from_date="2024-01-15", **options).rows == 3 * (LOG.start >= "2024-01-15").sum()


def test_a_column_that_splits_the_durations_is_named():
    slow = LOG.index % 9 == 0
    log = LOG.assign(end=LOG.start + LENGTH * np.where(slow, 12, 1), bay=LOG.index % 4, kind=np.where(slow, "AC", "DC"))
    assert warned(qdp.fit(log), "--where kind=DC")
    assert not warned(qdp.fit(log, where={"kind": "DC"}), "splits")


def test_servers_count_those_who_came_before_the_first_day():
    start = MONDAY + pd.to_timedelta([0, 0, 1, 1, 2, 3, 4], "D")
    log = pd.DataFrame({"start": start, "end": start + pd.to_timedelta([9, 8, 7, 5, 1, 1, 1], "D")})
    fit = qdp.fit(log, from_date="2024-01-03")
    assert (fit.problem.servers, fit.problem.start.count) == (5, 5)


def test_every_assumed_number_is_printed():
    assumed = qdp.fit(LOG, model="admission", cycle="none").assumed
    keys = {"servers", "buffer", "horizon", "start.count", "costs", "demand.elective", "demand.quotas", "demand.reward"}
    assert set(assumed) == keys
    assert all(re.search(r"\d", text) for text in assumed.values())
    assert not qdp.fit(LOG, servers=9, buffer=1, prices=[1], response=[1], costs={"waiting": 1}).assumed


def test_no_message_advises_a_flag_that_was_given():
    with pytest.raises(qdp.ProblemError, match="cannot read the end") as error:
        qdp.fit(LOG.assign(end="Soon"), end="end")
    assert ("--end" in str(error.value), "'Soon'" in str(error.value)) == (False, True)
    waves = simulated(np.repeat(np.random.default_rng(0).gamma(2, 2, 60), 24))
    waves.loc[5, "end"] += pd.Timedelta(days=50)
    for flags in ({"cycle": "week"}, {"overdispersed": True}, {"max_duration": "99d"}, {"resolution": "1h"}):
        (name,) = flags
        assert not warned(qdp.fit(waves, **flags), f"--{name.replace('_', '-')}")
