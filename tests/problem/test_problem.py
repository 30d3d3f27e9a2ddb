import numpy as np
import pytest

import qdp_gym as qdp


def mean(pmf):
    return pmf @ np.arange(1, len(pmf) + 1)


def test_a_problem_is_immutable():
    problem = qdp.load_problem("paper/small")
    with pytest.raises(ValueError, match="frozen"):
        problem.servers = 9
    with pytest.raises(ValueError, match="read-only"):
        problem.tables.reward[0] = 0
    assert problem.replace(servers=9).tables.reward.shape[-1] == 13


@pytest.mark.parametrize("average", [1, 1.000001, 1.5, 15.5, 300])
def test_a_geometric_keeps_its_mean(average):
    (pmf,) = qdp.Service(geometric={"mean": average}).pmfs()
    assert mean(pmf) == pytest.approx(average, rel=1e-12)
    assert average != 15.5 or len(pmf) == 208


@pytest.mark.parametrize(("average", "cv", "longest"), [(15, 0.8, 100), (15, 0.8, None), (1.2, 2, 9), (7, 0.01, None)])
def test_a_lognormal_keeps_its_mean(average, cv, longest):
    (pmf,) = qdp.Service(lognormal={"mean": average, "cv": cv, "max": longest}).pmfs()
    assert mean(pmf) == pytest.approx(average, rel=1e-10)
    assert pmf.sum() == pytest.approx(1)
    assert longest is None or len(pmf) == longest


def test_a_long_lognormal_has_the_spread_asked_for():
    (pmf,) = qdp.Service(lognormal={"mean": 60, "cv": 0.5}).pmfs()
    assert np.sqrt(pmf @ (np.arange(1, len(pmf) + 1) - 60) ** 2) / 60 == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("period", "start", "labels"),
    [
        ("30min", "23:00", ["23:00", "23:30", "00:00"]),
        ("18h", "6:00", ["day 1 06:00", "day 2 00:00", "day 2 18:00"]),
        ("1d", "sun", ["Sun", "Mon", "Tue"]),
        ("1 day", "2024-02-28", ["2024-02-28", "2024-02-29", "2024-03-01"]),
        ("90s", "Mon 08:00", ["Mon 08:00:00", "Mon 08:01:30", "Mon 08:03:00"]),
    ],
)
def test_clock_labels(period, start, labels):
    assert qdp.Clock(period=period, start=start).labels(2) == labels
