import pytest

from qdp_gym._support.times import find_time


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("07:30", 7.5),
        ("7am", 7),
        ("7:30:00 P.M.", 19.5),
        ("7:30 p. m.", 19.5),
        ("12am", 0),
        ("12:30 pm", 12.5),
        ("13:00 PM", 13),
        ("24:00", 24),
        ("2021-03-01T08:00", 8),
    ],
)
def test_times_are_read_by_either_clock(text, hours):
    assert find_time(text).seconds == 3600 * hours


def test_the_text_around_a_time_is_kept():
    assert find_time("Mon-Fri 7:00 pm sharp") == (19 * 3600, 2, "Mon-Fri", "sharp")


@pytest.mark.parametrize("text", ["7:60", "7:00:61", "13am", "23:00 AM"])
def test_an_impossible_time_has_no_value(text):
    assert find_time(text).seconds is None


@pytest.mark.parametrize("text", ["7", "day 3", "2021-03-01", "7 amber", "107:00"])
def test_other_numbers_are_not_times(text):
    assert find_time(text) is None
