import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.report.text import units

SMALL = qdp.load_problem("paper/small")


@pytest.mark.parametrize(
    ("value", "text"), [(37.96764, "37.9676"), (-1234567.8, "-1234568"), (0.00123, "0.00123000"), (-1e-17, "0")]
)
def test_numbers_keep_six_digits(value, text):
    assert units.number(value) == text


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


def test_only_a_control_that_is_money_gets_the_currency():
    pricing, ward = (qdp.load_problem(name).replace(words={"currency": "£"}) for name in ("paper/small", "ward"))
    assert (units.action_text(pricing, 1.5), units.action_text(ward, 3)) == ("£1.50", "3")
