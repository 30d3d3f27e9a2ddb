import pytest

import qdp_gym as qdp
from tests.policy.stations import DAY, prices, station


@pytest.mark.parametrize(
    ("tariff", "expected"),
    [
        (5, [5] * 4),
        ("£7.50", [7.5] * 4),
        ("00:00=5,06:00=7.5", [5, 7.5, 7.5, 7.5]),
        ("6:00 = 7,5, 18:00 = 3;", [3, 7.5, 7.5, 3]),
        ("06:00-18:00=5,18:00-06:00=3", [3, 5, 5, 3]),
        ({0: 3, 2: 5}, [3, 3, 5, 5]),
    ],
)
def test_tariffs(tariff, expected):
    assert prices(DAY, qdp.CountPolicy.from_tariff(DAY, tariff)) == expected


def test_a_tariff_may_name_hours_outside_the_horizon():
    morning = station("1h", "08:00", 3)
    assert prices(morning, qdp.CountPolicy.from_tariff(morning, "00:00=3,07:30=5,10:00=7.5,20:00=3")) == [5, 5, 7.5]


@pytest.mark.parametrize(
    ("tariff", "cause"),
    [
        (6, "not on the menu; write one of the prices 3, 5, 7.5"),
        ("00:00=5,06:00=", "expected bands"),
        ("00:00-06:00=5,12:00-00:00=3", "ends at 06:00"),
        ("25:00=5", "no period starts"),
    ],
)
def test_bad_tariffs_are_refused(tariff, cause):
    with pytest.raises(qdp.ProblemError, match=cause):
        qdp.CountPolicy.from_tariff(DAY, tariff)


@pytest.mark.parametrize("name", ["tariff.csv", "tariff.json"])
def test_a_saved_tariff_fits_any_capacity(tmp_path, name):
    qdp.CountPolicy.from_tariff(DAY, "06:00=5,18:00=3").save(tmp_path / name, DAY)
    larger = DAY.replace(servers=5)
    assert qdp.load_policy(tmp_path / name, larger).actions.tolist() == [[0] * 7, [1] * 7, [1] * 7, [0] * 7]
