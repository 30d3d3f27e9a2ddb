import numpy as np
import pytest

from qdp_gym import ProblemError
from qdp_gym._support.delimited import csv_text, number_readings, read_rows, tidy


def read(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    header, rows = read_rows(tmp_path / "table.csv", lambda cells: "name" in cells)
    return [header, *rows]


def test_the_header_decides_the_delimiter(tmp_path):
    assert read(tmp_path, "A title; long; and wide\n\n name ,tags\nx,a;b;c\n") == [
        (3, ["name", "tags"]),
        (4, ["x", "a;b;c"]),
    ]


def test_lines_are_counted_through_empty_rows_and_cells_of_several_lines(tmp_path):
    assert read(tmp_path, 'name;note\n;\nx;"a\nb"\ny;c')[1:] == [(3, ["x", "a\nb"]), (5, ["y", "c"])]


@pytest.mark.parametrize(("text", "message"), [("", "empty"), ('name,b\n1,"x\n2,"y" z\n3,w\n', "line 2: a quote")])
def test_unreadable_files_are_refused(tmp_path, text, message):
    with pytest.raises(ProblemError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("cell", "numbers"),
    [
        ("1,5", {1.5}),
        ("1,500", {1.5, 1500}),
        ("0.125", {0.125}),
        ("1.234,5 €", {1234.5}),
        ("1\u202f234.5", {1234.5}),
        ('="\u22122E-1"', {-0.2}),
        ("1,2,3", set()),
        ("nan", set()),
        ("1e999", set()),
    ],
)
def test_every_reading_of_a_number_is_found(cell, numbers):
    assert set(number_readings(tidy(cell)).values()) == numbers


def test_text_is_written_as_text_and_numbers_as_numbers():
    row = ["=1+1", " @x", "-a", "a,b", "a\r=b", -1.5, np.float64(0.1), None]
    assert csv_text([row]) == '\'=1+1,\' @x,\'-a,"a,b","a\n=b",-1.5,0.1,\n'
