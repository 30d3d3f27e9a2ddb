"""A log saved in any way gives the problem of the clean one, or a message that says what to do."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qdp_gym as qdp

LONDON = ZoneInfo("Europe/London")
RNG = np.random.default_rng(0)
START = pd.Series(pd.Timestamp("2024-06-08") + pd.to_timedelta(np.sort(RNG.integers(0, 14_400, 200)), "min"))
LENGTH = pd.Series(pd.to_timedelta(RNG.integers(5, 300, 200), "min"))
END = START + LENGTH
CLEAN = pd.DataFrame({"start": START, "end": END})


def problem_of(log, **options):
    return qdp.fit(log, period="10min", servers=20, **options).problem


@pytest.fixture(scope="module")
def clean():
    return problem_of(CLEAN)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        text = text if isinstance(text, str) else pd.DataFrame(text).to_csv(index=False)
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return tmp_path / "log.csv"

    return save


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M",
        "%A, %B %d, %Y at %I:%M%p",
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S +0530",
        "%Y/%m/%d %H:%M -07:00",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M",
        "  %Y-%m-%d\xa0 %H:%M",
        "%H:%M %d/%m/%Y",
    ],
)
def test_date_spellings(saved, clean, spelling):
    assert problem_of(saved(CLEAN.to_csv(index=False, date_format=spelling))) == clean


@pytest.mark.parametrize(("zero", "unit"), [("1899-12-30", "1D"), ("1970-01-01", "1s"), ("1970-01-01", "1ms")])
def test_dates_as_numbers(saved, clean, zero, unit):
    assert problem_of(saved((CLEAN - pd.Timestamp(zero)) / pd.Timedelta(unit))) == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_european_spreadsheet(saved, clean, encoding):
    table = pd.DataFrame({"CAFÉ": "a, b", " ARRIVAL ": START, "Duration [h]": LENGTH / pd.Timedelta("1h")})
    text = table.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", lineterminator="\r\n;;\r\n")
    head = "Report, by start and end\r\nStart date:;01.06.2024;End date:;30.06.2024\r\n\r\n"
    assert problem_of(saved(head + text, encoding), where={"café": "A, B"}) == clean


MINUTES = LENGTH.dt.seconds // 60
LAYOUTS = {
    "apart": {
        "Start Date": START.dt.date,
        "End Time": END.dt.time,
        "StartTime": START.dt.time,
        "end_date": END.dt.date,
    },
    "packed date": {"Date": START.dt.strftime("%Y%m%d"), "Time": START.dt.time, "Minutes": MINUTES},
    "one date": {"Date": START.dt.date, "Time in": START.dt.time, "Time out": END.dt.time},
    "time first": {"Time": START.dt.time, "Date": START.dt.date, "Minutes": MINUTES},
    "time later": {"Date": START.dt.date, "Wait time": "0:03:00", "Time": START.dt.time, "Minutes": MINUTES},
    "packed": {"Start date": START.dt.date, "Start hour": START.dt.hour * 100 + START.dt.minute, "Minutes": MINUTES},
    "dotted": {"Date": START.dt.date, "Time in": START.dt.strftime("%H.%M"), "Time out": END.dt.strftime("%H.%M")},
    "halves": {"Start": START.dt.strftime("%F %I:%M"), "AM/PM": START.dt.strftime("%p"), "Minutes": MINUTES},
    "lookalikes": {"Start station": "A", "End SoC": 80, "started_at": START, "ended_at": END, "Minutes": 1},
    "seconds": {"admittime": START, "duration_s": (MINUTES * 60).map("{:,}".format)},
    "plain": {"Id": 50914, "Timestamp": START, "Wait (minutes)": 3, "Service time (min)": MINUTES},
    "timedelta": {"Check-in": START, "Duration": LENGTH},
    "h:mm": {"Start": START, "Duration (hh:mm)": [f"{m // 60}:{m % 60:02}" for m in MINUTES]},
    "words": {"Start": START, "Duration": [f"{m // 60}h {m % 60} min" for m in MINUTES]},
    "iso": {"Start": START, "Duration": [length.isoformat() for length in LENGTH]},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_obvious_columns_are_found_in_files_frames_and_workbooks(saved, clean, layout, tmp_path):
    frame, book = pd.DataFrame(LAYOUTS[layout]), openpyxl.Workbook()
    book.active.append(["Exported from the till, up to 2024-06-18"])
    sheet = book.create_sheet("Log")
    for row in [["Title"], [], list(frame), *frame.itertuples(index=False)]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert problem_of(saved(frame)) == problem_of(frame) == problem_of(tmp_path / "log.xlsx") == clean


def test_named_columns(saved, clean):
    log = saved({"Zeit": START.dt.time, "Tag": START.dt.date, "Dauer": MINUTES})
    assert problem_of(log, start=["zeit", "TAG"], duration="Dauer", duration_unit="min") == clean
    with pytest.raises(qdp.ProblemError, match=r"--start COLUMN.*'Zeit', 'Tag', 'Dauer'"):
        qdp.fit(log)
    with pytest.raises(qdp.ProblemError, match="did you mean 'Dauer'"):
        qdp.fit(log, start="Tag", duration="Daur")
    with pytest.raises(qdp.ProblemError, match="--duration-unit"):
        qdp.fit(log, start="Tag", duration="Dauer")


@pytest.mark.parametrize("day", ["2024-03-29", "2024-10-25"])
def test_a_change_of_clocks_alters_no_duration_and_no_time_of_day(saved, day):
    wall = pd.Series(pd.date_range(f"{day} 00:20", periods=5, freq="D"))
    start = wall.dt.tz_localize(LONDON)
    aware = pd.DataFrame({"start": start, "end": start + timedelta(hours=3)})
    expected = problem_of(pd.DataFrame({"start": wall, "end": wall + timedelta(hours=3)}))
    assert problem_of(aware) == problem_of(saved(aware)) == expected
    in_utc = aware.apply(lambda times: times.dt.tz_convert(UTC))
    assert "UTC" in qdp.fit(in_utc).warnings[0]
    assert problem_of(in_utc, timezone="Europe/London") == expected
    for spelling in ("%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M %Z"):
        assert problem_of(saved(aware.to_csv(date_format=spelling)), timezone="Europe/London") == expected


def test_a_stay_may_end_in_the_repeated_hour(saved):
    log = saved("start,end\n2024-10-27 01:50,2024-10-27 01:10\n")
    assert qdp.fit(log, period="1min", timezone="Europe/London").mean_duration == 20


def test_dates_that_fit_both_orders_are_asked_about(saved):
    log = saved("start,end\n01/02/2024,03/02/2024\n02/02/2024,04/02/2024\n")
    with pytest.raises(qdp.ProblemError, match=r"'01/02/2024' \(line 2.*day-first or month-first.*--date-order"):
        qdp.fit(log)
    assert qdp.fit(log, date_order="day-first").mean_duration == 2
    assert qdp.fit(log, date_order="month-first").mean_duration == 60


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("13/02/2024,02/14/2024", "is day-first and .* month-first"),
        ("24-01-13,24-01-15\n24-01-14,24-01-18", "year-first"),
        ("2024-11-01,2024-12-01\n13/01/2024,14/01/2024", "swapped day and month"),
        ("2024-01-01 10:00Z,2024-01-01 11:00", "--timezone"),
        ("2024-01-01 10:00 CST,2024-01-01 11:00 CST", "--timezone"),
        ("2024-01-01,soon\n2024-01-02,later", "cannot read the end of 2 rows, such as 'soon' .line 2"),
        ("2024-01-02,2024-01-01", "no finished stay .*ends before it starts: 1"),
        ("2024-01-01,2024-01-01", "no finished stay .*of no length: 1"),
        ("", "no rows"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(saved, rows, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(saved(f"start,end\n{rows}\n"), start="start", end="end")


def test_other_doubts_are_refused(saved, tmp_path):
    with pytest.raises(qdp.ProblemError, match="several columns could be the start"):
        qdp.fit(CLEAN.assign(booked_start=START))
    with pytest.raises(qdp.ProblemError, match=r"cannot read the start .*'noon'"):
        qdp.fit(pd.DataFrame({"Start date": START.dt.date, "Start time": "noon", "End": END}))
    assert "no time of day" in qdp.fit(CLEAN.assign(end=END.dt.date)).warnings[0]
    with pytest.raises(qdp.ProblemError, match="decimal mark or a thousands separator"):
        qdp.fit(saved("start;minutes\n2024-01-01;1.501\n2024-01-02;900\n"))
    with pytest.raises(qdp.ProblemError, match="'site' holds 'North'"):
        qdp.fit(CLEAN.assign(site="North"), where={"site": "South"})
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="May")
        CLEAN[:50].to_excel(book, sheet_name="June")
    with pytest.raises(qdp.ProblemError, match="--sheet"):
        qdp.fit(tmp_path / "log.xlsx")
    assert qdp.fit(tmp_path / "log.xlsx", sheet="June").used == 50
    (tmp_path / "log.xlsx").write_bytes((tmp_path / "log.xlsx").read_bytes()[:900])
    with pytest.raises(qdp.ProblemError, match="save it again"):
        qdp.fit(tmp_path / "log.xlsx")


def test_every_row_is_accounted_for(saved):
    last = END.max()
    extra = {
        "no start": "1,,2024-06-09 10:00",
        "unreadable start": "1,2024-06-31 10:00,2024-06-09 10:00",
        "unreadable end": "1,2024-06-09 10:00,2024-06-09 25:00",
        "ends before it starts": "1,2024-06-09 10:00,2024-06-09 09:00",
        "lasts no time": "1,2024-06-09 10:00,2024-06-09 10:00",
        "too long": "1,2024-06-09 10:00,2042-06-09 11:00",
        "no end": "1,2024-06-09 10:00,N/A",
        "more cells than the header": "1,2,2024-06-09 10:00,2024-06-09 11:00",
    }
    still_open = [f"1,{last - timedelta(minutes=9)},{end}" for end in ("", "9999-12-31 00:00")]
    not_selected = ["2,2024-06-09 10:00,", "1,2024-06-07 23:59,2024-06-08 01:00"]
    text = CLEAN.set_axis([1.0] * 200).to_csv(index_label="site") + "\n".join(
        [*extra.values(), *still_open, *not_selected]
    )
    fit = qdp.fit(saved(text), where={"site": 1}, from_date="2024-06-08")
    assert fit.dropped == dict.fromkeys(extra, 1)
    assert (fit.rows, fit.used, fit.censored, fit.excluded) == (210, 202, 2, 2)
    assert any("line 203" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Date": START.dt.date, "Bay": 1, "Paid time": START.dt.time}, "'Paid time' the start's time of day"),
        ({"Start date": START.dt.date, "Start hour": START.dt.hour}, "cannot read the start"),
        ({"Start date": START.dt.date, "Start time": START.dt.strftime("%H.50")}, "cannot read the start"),
        ({"Start": START.dt.strftime("%F %I:%M")}, "twelve-hour clock"),
        ({"Start (UTC)": START, "End": END}, "--log-timezone"),
    ],
)
def test_doubtful_times_of_day_are_asked_about(columns, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(pd.DataFrame(columns | {"Minutes": MINUTES}))


@pytest.mark.parametrize(
    ("starts", "warning"),
    [
        (START.dt.date, "any daily pattern is lost"),
        (START[START.dt.hour.between(5, 11)], "read as 24-hour times"),
        (START.astype(str).where(START.index % 10 > 0, START.dt.strftime("%F")), "(20) were read as midnight"),
    ],
)
def test_times_of_day_that_may_be_incomplete_get_a_warning(starts, warning):
    assert warning in " ".join(qdp.fit(pd.DataFrame({"Start": starts, "Minutes": 30})).warnings)


def test_a_log_in_another_zone_than_the_site(clean):
    in_utc, site = CLEAN + timedelta(hours=4), "America/New_York"
    labelled = in_utc.add_suffix(" (UTC)")
    assert problem_of(labelled, timezone=site) == problem_of(in_utc, timezone=site, log_timezone="UTC") == clean
    assert problem_of((in_utc + timedelta(hours=2)).add_suffix(" GMT+2"), timezone=site) == clean
    assert problem_of(CLEAN, log_timezone=site) == clean
    assert "in UTC" in qdp.fit(labelled).warnings[0]


@pytest.mark.parametrize(
    "heading", ["Driver's duration", "Duration (half-hours)", "Duration (15 min units)", "Length (m)", "Length (mm)"]
)
def test_a_doubtful_unit_is_asked_about_and_the_unit_is_printed(heading):
    log = pd.DataFrame({"Start": START, heading: MINUTES})
    with pytest.raises(qdp.ProblemError, match="--duration-unit"):
        qdp.fit(log)
    assert f"{heading!r}, in units of 15 minutes." in str(qdp.fit(log, duration_unit="15min"))
