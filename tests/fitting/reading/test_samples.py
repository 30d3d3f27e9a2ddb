"""Small logs in the shapes that real ones have, and their right answers."""

import numpy as np
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import LOGS, mean_seconds, warned
from tests.support import shared_file

JOBS = {"start": "submit", "duration": "runtime", "duration_unit": "s"}


@pytest.mark.parametrize(
    ("name", "options", "arrivals", "days", "seconds"),
    [
        ("interval_handle_time.csv", {}, 3880, 3, 220.0),
        ("counts_only.csv", {"duration": "220s"}, 3880, 3, 220.0),
        ("swapped_iso.csv", {"date_order": "swapped"}, 48, 48, 43.31 * 60),
        ("lost_ends_as_open.csv", {}, 45, 148, 42.98 * 60),
        ("call_legs.csv", {"case": "Call ID"}, 12, 4, 152.7),
        ("call_legs.csv", {"merge": True}, 12, 4, 152.7),
        ("event_log.csv", {}, 12, 3, 55.17 * 60),
        ("relative_seconds.csv", JOBS | {"time_unit": "s"}, 30, 8.5 / 24, 452.3),
        ("hotel_split_date.csv", {"duration": "Nights", "duration_unit": "d"}, 30, 30, 101 / 30 * 86_400),
        ("year_0024.csv", {}, 24, 6, 54.38 * 60),
        ("sessions.json", {}, 24, 6, 56.96 * 60),
        ("stays.csv.gz", {}, 24, 6, 56.96 * 60),
    ],
)
def test_right_answers(name, options, arrivals, days, seconds):
    fit = qdp.fit(LOGS / name, **options)
    assert (fit.arrivals, fit.days, mean_seconds(fit)) == (
        arrivals,
        pytest.approx(days),
        pytest.approx(seconds, rel=3e-4),
    )
    a_day = np.mean(fit.problem.demand.base) * 86_400 / fit.problem.clock.length.total_seconds()
    assert a_day == pytest.approx(arrivals / days, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("counts_only.csv", {}, "interval report .* --duration 4min"),
        ("swapped_iso.csv", {}, "swapped day and month.*'2023-01-09T00:00:00'.*2023-09-01.*--date-order swapped"),
        ("relative_seconds.csv", JOBS, "'31517'.*1986 to 2069.*--time-unit s"),
    ],
)
def test_questions(name, options, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.fit(LOGS / name, **options)


def test_wild_and_lost_ends_are_named():
    fit = qdp.fit(LOGS / "lost_ends_as_open.csv")
    assert (fit.dropped, fit.censored) == ({"too long": 2, "no end": 3}, 0)
    assert all(warned(fit, f"line {line},") for line in (7, 14, 24, 32, 38))


def test_legs_are_not_taken_for_bursts():
    fit = qdp.fit(LOGS / "call_legs.csv")
    assert (warned(fit, "--case 'Call ID'"), warned(fit, "--overdispersed")) == (True, False)


def test_a_split_date_is_preferred_to_an_unrelated_one():
    fit = qdp.fit(LOGS / "hotel_split_date.csv", duration="Nights", duration_unit="d")
    assert "2024-05-01 to 2024-05-30" in str(fit)


def test_dundee_has_two_kinds_of_charger_and_four_fast_ones():
    log = shared_file("data/dundee_lochee_hub_2018.csv")
    assert warned(qdp.fit(log), "--where 'Model=APT 50kW Raption'")
    fast = qdp.fit(log, where="Model!=APT 22kW Dual Outlet")
    assert (fast.used, fast.problem.servers, warned(fast, "splits")) == (6572, 4, False)
    assert "servers: 4" in str(fast)
