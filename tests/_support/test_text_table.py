import pytest

from qdp_gym._support.text_table import format_table


def test_text_is_aligned_left_and_figures_right():
    rows = [["method", "value", "verdict"], ["qdp", "1.5", "met"], ["best-fixed", "-10.25", ""]]
    assert format_table(rows, text_columns=["method", "verdict"]).splitlines() == [
        "method       value  verdict",
        "qdp            1.5  met",
        "best-fixed  -10.25",
    ]


def test_short_rows_end_in_blanks():
    assert format_table([["value", "1", "(exact)"], ["revenue", "20"]]) == "value    1   (exact)\nrevenue  20"


@pytest.mark.parametrize("text", ["[bold]a[/bold]", "[/]", ":smile:", r"\[red]", "target[0]", "http://a.example 1.5"])
def test_a_cell_is_never_read_as_markup(text):
    assert format_table([[text, "x"]]) == f"{text}  x"


@pytest.mark.parametrize("variables", [{"COLUMNS": "20"}, {"TERM": "dumb", "FORCE_COLOR": "1"}, {"FORCE_COLOR": "1"}])
def test_nothing_is_wrapped_cut_or_styled_in_any_terminal(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    row = ["a long name " * 30 + "ends", *["1234567.890 +/- 0.001"] * 40]
    assert format_table([row, row]).splitlines() == ["  ".join(row)] * 2


def test_a_row_is_one_line_and_wide_characters_line_up():
    assert format_table([["two\nlines", "1"], ["料金", "2"]]).splitlines() == ["two lines  1", "料金       2"]
