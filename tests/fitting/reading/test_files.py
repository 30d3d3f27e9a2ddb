"""One log in each file format gives the figures of the plain one."""

import bz2
import gzip
import json
import lzma
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH

import qdp_gym as qdp
from qdp_gym._support.delimited import split_text
from qdp_gym.fitting.reading.files.delimited import read_delimited
from qdp_gym.fitting.reading.table import LogTable
from tests.fitting.made_up import mean_seconds, warned
from tests.fitting.plain_log import LENGTH, LOG, PLAIN, measured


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


def test_an_error_in_a_workbook_is_no_open_stay(tmp_path):
    rows = LOG.to_numpy(dtype=object).tolist()
    rows[-1][1] = "#VALUE!"
    fit = qdp.fit(workbook(tmp_path / "log.xlsx", [list(LOG), *rows]))
    assert (fit.dropped, fit.censored) == ({"unreadable end": 1}, 0)


def test_zstandard(tmp_path):
    (path := tmp_path / "log").write_bytes(pa.compress(LOG.to_csv(index=False).encode(), "zstd", asbytes=True))
    assert measured(path) == PLAIN


@pytest.mark.parametrize(
    "table",
    [
        pa.table(LOG),
        pa.table(LOG.astype(str)),
        pa.table(LOG.apply(lambda times: times.dt.tz_localize("Asia/Tokyo"))),
        pa.table({"start": LOG.start, "duration": LENGTH}),
        pa.table({"stay": RECORDS}),
        pa.Table.from_pandas(LOG.set_index("start")),
    ],
    ids=["timestamps", "text", "zoned", "durations", "nested", "indexed"],
)
def test_parquet(tmp_path, table):
    pq.write_table(table, path := tmp_path / "log")
    assert measured(path) == PLAIN


def test_a_null_in_parquet_is_an_open_stay(tmp_path):
    LOG.assign(end=LOG.end.where(LOG.index < len(LOG) - 1)).to_parquet(path := tmp_path / "log.parquet")
    assert qdp.fit(path).censored == 1


QUOTED = st.text('a ,"\n', max_size=3).map(lambda text: '"' + text.replace('"', '""') + '"')
CELLS = st.text("a1 é\xa0", max_size=2) | QUOTED | st.sampled_from(['5" nail', '"a"b', ' "a"'])
ROWS = st.lists((st.lists(CELLS, min_size=2, max_size=2) | st.lists(CELLS, max_size=4)).map(",".join), max_size=4)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(ROWS, st.sampled_from(["", "\n"]))
def test_arrow_agrees_with_reading_row_by_row(rows, ending):
    def score(cells):
        return "x" in cells

    def content(table):
        return table.lines.tolist(), table.overlong, [[text.strip() for text in c.to_pylist()] for c in table.cells]

    text = "\n".join(["title", "", "x,y", "1,2", *rows]) + ending
    header, _, below = split_text(text, score)
    try:
        expected = content(LogTable.from_rows(header.cells, below))
    except qdp.ProblemError:
        with pytest.raises(qdp.ProblemError, match="never closed"):
            read_delimited(text, score)
    else:
        assert content(read_delimited(text, score)) == expected


def test_a_heading_may_span_lines(tmp_path):
    LOG.rename(columns={"start": "Start\ntime"}).to_csv(path := tmp_path / "log.csv", index=False)
    assert (qdp.fit(path).dropped, measured(path)) == ({}, PLAIN)


@pytest.mark.parametrize("rest", ["", "\n", "\n2024-01-03,2024-01-04\n", '\n2024-01-03,"2024-01-04"\n'])
def test_an_unclosed_quote_swallows_no_rows(tmp_path, rest):
    (path := tmp_path / "log.csv").write_text(f'start,end\n2024-01-01,2024-01-02\n2024-01-02,"2024-01-03{rest}')
    if not rest.strip():
        assert qdp.fit(path).used == 2
        return
    with pytest.raises(qdp.ProblemError, match=r"line 3.*never closed"):
        qdp.fit(path)
