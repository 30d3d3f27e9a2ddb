from dataclasses import replace

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.report.text import units, wording
from qdp_gym.report.text.tariff import tariff_rows

SMALL = qdp.load_problem("paper/small")


@pytest.mark.parametrize(
    ("value", "text"), [(37.96764, "37.9676"), (-1234567.8, "-1234568"), (0.00123, "0.00123000"), (-1e-17, "0")]
)
def test_numbers_keep_six_digits(value, text):
    assert units.number(value) == text


@pytest.mark.parametrize(
    ("estimate", "error", "warned"),
    [(100.9, 0, False), (101.1, 0, True), (98.9, 0, True), (103.5, 1, False), (103.7, 1, True)],
)
def test_an_estimate_may_be_one_percent_beyond_the_interval(estimate, error, warned):
    simulated = qdp.evaluate(SMALL, qdp.CountPolicy.uniform(SMALL), episodes=2)
    evaluation = replace(simulated, value=100.0, standard_error=error)  # the interval is 2.576 errors either side
    assert bool(wording.estimate_warnings("qdp", estimate, evaluation)) == warned


def test_a_tariff_is_read_off_the_policy():
    actions = np.zeros((50, 7), dtype=int)
    actions[10:], actions[:, 6] = 4, 10
    assert tariff_rows(SMALL, qdp.CountPolicy.from_actions(SMALL, actions)) == [
        ["price", "0 to 5 present", "6 present"],
        ["t = 0 to 9", "0.1", "1.1"],
        ["t = 10 to 49", "0.5", "1.1"],
    ]


def test_a_tariff_keeps_the_bands_of_its_class_and_tells_weekdays_apart():
    ward = qdp.load_problem("ward")
    rows = tariff_rows(ward, qdp.CountPolicy.from_actions(ward, 3), qdp.PolicyClass(period_blocks=[0, 7]))
    assert rows[1:] == [["week 1 Mon to week 1 Sun", "3"], ["week 2 Mon to week 4 Sun", "3"]]


def test_intricate_and_randomised_policies_are_no_tariffs():
    changing = qdp.CountPolicy.from_actions(SMALL, np.arange(50)[:, None] % 2)
    assert tariff_rows(SMALL, changing) == tariff_rows(SMALL, qdp.CountPolicy.uniform(SMALL)) == []


@pytest.mark.parametrize(
    ("clock", "horizon", "tariff", "rows"),
    [
        (("1h", "00:00"), 24, "07:00=0.5,22:00=0.1", [["07:00 until 22:00", "0.5"], ["22:00 until 07:00", "0.1"]]),
        (("6h", "Wed"), 28, "06:00=0.5,18:00=0.1", [["06:00 until 18:00", "0.5"], ["18:00 until 06:00", "0.1"]]),
        (("1d", "2020-12-25"), 30, "Mon=0.5,Sun=0.1", [["Monday to Saturday", "0.5"], ["Sunday", "0.1"]]),
        (
            ("12h", "Mon"),
            28,
            "Mon 12:00=0.5,Sat=0.1",
            [["Monday 12:00 until Saturday 00:00", "0.5"], ["Saturday 00:00 until Monday 12:00", "0.1"]],
        ),
        (
            ("1d", "2020-12-25"),
            3,
            "0=0.5,2=0.1",
            [["Fri 2020-12-25 to Sat 2020-12-26", "0.5"], ["Sun 2020-12-27", "0.1"]],
        ),
    ],
)
def test_a_tariff_is_shown_as_it_would_be_posted(clock, horizon, tariff, rows):
    problem = qdp.paper_problem(servers=1, buffer=0, service="Uni", shape="CON", horizon=horizon)
    problem = problem.replace(clock=dict(zip(("period", "start"), clock, strict=True)))
    assert tariff_rows(problem, qdp.CountPolicy.from_tariff(problem, tariff))[1:] == rows


@pytest.mark.parametrize(
    ("currency", "amount", "text"),
    [("£", 1234.5678, "£1,235"), ("EUR", -4.5, "-4.50 EUR"), ("R$", 0.00123, "R$0.0012"), (None, -1e-14, "0")],
)
def test_money(currency, amount, text):
    assert units.money(SMALL.replace(words={"currency": currency} if currency else {}), amount) == text


@pytest.mark.parametrize(
    ("period", "wait", "text", "rate"),
    [
        ("5min", 0.1, "30 s", (1, "over 4.17 h")),
        ("1h", 0.25, "15 min", (24 / 50, "a day")),
        ("1d", 0.04, "0.04 days", (7 / 50, "a week")),
        (None, 1.5, "1.5 periods", (1, "over 50 periods")),
    ],
)
def test_lengths_and_rates_are_in_clock_units(period, wait, text, rate):
    problem = SMALL.replace(clock=period and {"period": period})
    assert (units.duration(problem, wait), units.rate_of(problem)) == (text, rate)


@pytest.mark.parametrize("kind", [float, np.float64])
def test_numpy_scalars_read_as_pythons_do(kind):
    texts = [units.duration(SMALL, kind(periods)) for periods in (1, 1 + 1e-12, 2)]
    assert texts == ["1 period", "1 period", "2 periods"]
    assert [units.money(SMALL, kind(amount), signed=True) for amount in (2, -0.0)] == ["+2.00", "0"]
