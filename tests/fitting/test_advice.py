"""A flag is suggested only if it helps, and no warning hides another."""

import numpy as np
import pandas as pd
import pytest

import qdp_gym as qdp
from tests.fitting.made_up import LOGS, PROFILE, in_whole_seconds, mean_seconds, simulated, warned

CALLS = in_whole_seconds(simulated(np.tile(PROFILE / 2, 21), 0.05))
WEEKS = in_whole_seconds(simulated(np.outer([1, 1, 1, 1, 1, 0.2, 0.2] * 4, PROFILE).ravel(), 0.5))


def test_staggered_legs_are_merged_by_their_identifier():
    path, columns = LOGS / "staggered_legs.csv", {"start": "Beginn", "end": "Schluss"}
    fit = qdp.fit(path, **columns)
    assert (warned(fit, "--case 'Kennung des Anrufs'"), warned(fit, "--merge")) == (True, False)
    merged = qdp.fit(path, case="Kennung des Anrufs", **columns)
    assert (merged.used, mean_seconds(merged)) == (12, pytest.approx(182.3, abs=0.05))


def test_guests_who_share_dates_are_not_repeats():
    fit = qdp.fit(LOGS / "whole_days_merge_advice.csv")
    assert (fit.used, warned(fit, "--merge")) == (56, False)
    log = pd.read_csv(LOGS / "whole_days_merge_advice.csv")
    assert not warned(qdp.fit(log.rename(columns={"Name": "Gast"})), "--merge")


def test_an_unknown_caller_is_no_case():
    fit = qdp.fit(LOGS / "anonymous_id.csv.gz", model="staffing")
    expected = {"--case": False, "Weekends are much quieter": True, "than Poisson": True, "--cycle week": True}
    assert {words: warned(fit, words) for words in expected} == expected


@pytest.mark.parametrize("unknown", ["0", "-1", "Anonymous", "NULL", "4711"])
def test_a_placeholder_is_neither_advised_nor_merged(unknown):
    log = CALLS.assign(call_id=np.where(CALLS.index % 2, unknown, "c" + CALLS.index.astype(str)))
    assert not warned(qdp.fit(log), "--case")
    fit = qdp.fit(log, case="call_id")
    assert (fit.used, warned(fit, "unknown case")) == (len(log), True)


def test_customers_who_redial_and_also_return_are_not_merged():
    first = CALLS.assign(customer_id=1 + CALLS.index % (len(CALLS) // 2))
    log = pd.concat([first, first.assign(start=first.end, end=first.end + pd.Timedelta("3min"))])
    fit = qdp.fit(log)
    assert (warned(fit, "repeat the 'customer_id'"), warned(fit, "--case")) == (True, False)
    assert warned(qdp.fit(log, case="customer_id"), "lie far apart")


def test_repeated_rows_do_not_hide_quiet_weekends():
    fit = qdp.fit(pd.concat([WEEKS, WEEKS]))
    assert (warned(fit, "--merge"), warned(fit, "Weekends are much quieter")) == (True, True)


def test_a_remedy_that_does_not_help_is_not_named():
    (warning,) = (text for text in qdp.fit(WEEKS).warnings if "Days differ" in text)
    assert ("--cycle week" in warning, warned(qdp.fit(WEEKS, cycle="week"), "Days differ")) == (True, False)
    waves = simulated(np.repeat(np.random.default_rng(0).gamma(2, 2, 70), 24))
    assert (warned(qdp.fit(waves), "--levels 5"), warned(qdp.fit(waves), "--cycle week")) == (True, False)


def test_the_suggested_period_keeps_the_mean():
    (warning,) = (text for text in qdp.fit(WEEKS, period="2h").warnings if "too coarse" in text)
    period = warning.partition("--period ")[2].rstrip(".")
    assert not warned(qdp.fit(WEEKS, period=period), "coarse")
