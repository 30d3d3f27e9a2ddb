import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.report.text.tariff import tariff_rows

SMALL = qdp.load_problem("paper/small")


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
