"""One log in many shapes: each gives the figures of the plain one, or a message that leads to them."""

import bz2
import gzip
import json
import lzma
import re
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

import qdp_gym as qdp
from tests.fitting.made_up import MONDAY, PROFILE, in_whole_seconds, mean_seconds, simulated, swapped, warned

LOG = in_whole_seconds(simulated(np.tile(PROFILE / 10, 45), 2))
LENGTH = LOG.end - LOG.start
SECONDS = LENGTH.dt.total_seconds()


def measured(log, **options):
    problem = qdp.fit(log, period="30min", **options).problem
    return problem.demand.base, problem.service.pmf


PLAIN = measured(LOG)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(tmp_path, pack):
    (path := tmp_path / "log").write_bytes(data := pack(LOG.to_csv(index=False).encode("utf-16")))
    assert measured(path) == PLAIN
    path.write_bytes(data[:-50])
    with pytest.raises(qdp.ProblemError, match="cannot unpack"):
        qdp.fit(path)


def test_archives(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", LOG.to_csv(index=False))
    assert measured(path) == PLAIN
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("notes.txt", "")
    with pytest.raises(qdp.ProblemError, match=r"2 files .log.csv, notes.txt"):
        qdp.fit(path)
    path.write_bytes(gzip.compress(b"0" * 10**6))
    monkeypatch.setenv("QDP_GYM_MAX_MEMORY", "0.001")
    with pytest.raises(qdp.TooLargeError, match="unpacking"):
        qdp.fit(path)


RECORDS = LOG.astype(str).to_dict("records")


@pytest.mark.parametrize(
    "text",
    [
        *(
            LOG.to_json(orient=orient, date_format="iso")
            for orient in ("records", "columns", "index", "split", "table")
        ),
        LOG.to_json(orient="records", lines=True, date_format="iso"),
        json.dumps(LOG.astype(str).to_dict("list")),
        json.dumps({"links": [{"rel": "self"}], "result": {"rows": [{"stay": record} for record in RECORDS]}}),
    ],
    ids=range(8),
)
def test_json(tmp_path, text):
    (path := tmp_path / "log.json").write_text(text)
    assert measured(path) == PLAIN


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'[{"start": 1},', "looks like JSON"),
        (b'{"error": "denied"}', "no list of records"),
        (b"PAR1\x15\x00", "Parquet"),
        (b"<!DOCTYPE html><table>", "web page"),
        (b'[{"start": "2024-01-01", "end": "2024-01-02"}, {"start": "2024-01-02", "end": "Soon"}]', None),
    ],
)
def test_messages_give_the_true_reason(tmp_path, data, message):
    (path := tmp_path / "log.csv").write_bytes(data)
    if message is None:
        assert warned(qdp.fit(path), "'Soon' (record 2")
        return
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(path)


def workbook(path, rows, number_format=None, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"][1:] if number_format else ():
        cell.number_format = number_format
    book.save(path)
    return path


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm:ss"])
def test_days_in_a_cell_of_hours(tmp_path, number_format, epoch):
    hours = [2.5, 24, 26.25, 49, 23.5, 1500]
    rows = [["Start", "Duration"], *([datetime(2024, 5, day + 13, 9), h / 24] for day, h in enumerate(hours))]
    fit = qdp.fit(workbook(tmp_path / "log.xlsx", rows, number_format, epoch), max_duration="99d")
    assert (fit.used, mean_seconds(fit)) == (6, pytest.approx(3600 * np.mean(hours)))


def test_serial_numbers_of_the_1904_system(tmp_path):
    serials = (LOG - pd.Timestamp(MAC_EPOCH)) / pd.Timedelta("1D")
    path = workbook(tmp_path / "log.xlsx", [list(LOG), *serials.to_numpy().tolist()], epoch=MAC_EPOCH)
    assert measured(path) == PLAIN
    assert "2024-01-01 to" in str(qdp.fit(path))


@pytest.mark.parametrize("formulas", [range(1), range(30)])
def test_a_formula_with_no_value_is_no_open_stay(tmp_path, formulas):
    rows = [
        [start, "=A2+0.1" if at in formulas else end, "=1+1"]
        for at, (start, end) in enumerate(LOG[:30].itertuples(index=False))
    ]
    with pytest.raises(qdp.ProblemError, match=r"'=A2\+0.1' \(line 2.* formula with no stored value"):
        qdp.fit(workbook(tmp_path / "log.xlsx", [["Start", "End", "Other"], *rows]))


def test_formulas_in_other_columns_do_no_harm(tmp_path):
    rows = [[*row, "=1+1"] for row in LOG.itertuples(index=False)]
    assert measured(workbook(tmp_path / "log.xlsx", [["Start", "End", "Other"], *rows])) == PLAIN


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("days", [10, 45, 366])
def test_swapped_dates_are_noticed_and_mended(days, shuffled):
    log = in_whole_seconds(simulated(np.full(24 * days, 0.3), 3))
    log = log.sample(frac=1, random_state=0) if shuffled else log
    with pytest.raises(qdp.ProblemError, match="--date-order swapped"):
        qdp.fit(log.apply(swapped))
    assert measured(log.apply(swapped), date_order="swapped") == measured(log)
    assert qdp.fit(log.apply(swapped), date_order="year-first").rows == len(log)


def test_a_half_converted_log_is_mended():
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
def test_wild_ends_do_not_keep_lost_ones_open(hours, wild, rows):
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
