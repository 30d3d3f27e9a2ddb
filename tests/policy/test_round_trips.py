"""Policy tables, and the bands that reports and commands show, load back the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qdp_gym as qdp
from qdp_gym._support.delimited import write_rows
from qdp_gym.report.text.tariff import tariff_rows
from tests.support import clocks, random_policy

suffixes = st.sampled_from([".csv", ".tsv"])
awkward_numbers = st.sampled_from([0, 1, 1.125, 1125, 1.5, 1500, 0.1 + 0.2, 0.3, 1e-7, 1e15])
currencies = st.sampled_from([None, "£", "EUR", "kr", "R$", "zł", "Fr.", "=", "#", "total"])


def station(prices, horizon, clock=None, **keys):
    demand = {"prices": prices, "base": 1.0, "response": [1.0] * len(prices)}
    sizes = {"servers": 1, "buffer": 1, "horizon": horizon}
    return qdp.PricingProblem(**sizes, service={"pmf": [1.0]}, demand=demand, clock=clock, **keys)


@pytest.mark.slow
@settings(max_examples=100)
@given(
    prices=st.lists(awkward_numbers | st.floats(0, 1e9), min_size=1, max_size=5, unique=True),
    horizon=st.integers(1, 20),
    clock=st.none() | clocks,
    suffix=suffixes,
)
def test_a_policy_table(prices, horizon, clock, suffix, tmp_path_factory):
    problem, path = station(prices, horizon, clock), tmp_path_factory.getbasetemp() / f"policy{suffix}"
    policy = random_policy(problem).pure()
    for saved_with in (None, problem):
        policy.save(path, saved_with)
        for loaded in (qdp.load_policy(path), qdp.load_policy(path, problem)):
            assert np.array_equal(loaded.actions, policy.actions)
            assert loaded.action_values == problem.action_values


@given(
    values=st.lists(awkward_numbers | st.floats(-1e9, 1e9), min_size=1, max_size=5, unique=True),
    model=st.sampled_from([None, "admission", qdp.QplexModel.model]),
    counts=st.integers(1, 3),
    suffix=suffixes,
)
def test_a_policy_table_with_any_action_values(values, model, counts, suffix, tmp_path_factory):
    path, actions = tmp_path_factory.getbasetemp() / f"policy{suffix}", np.resize(range(len(values)), (5, counts))
    policy = qdp.CountPolicy(np.eye(len(values))[actions], model=model, action_values=values)
    policy.save(path)
    loaded = qdp.load_policy(path)
    assert (loaded.actions.tolist(), loaded.action_values, loaded.model) == (
        actions.tolist(),
        policy.action_values,
        model,
    )


@pytest.mark.slow
@settings(max_examples=300)
@given(
    turn=st.lists(st.integers(0, 2), min_size=1, max_size=28),
    horizon=st.integers(1, 30),
    cycles=st.sampled_from([1, 3]),
    clock=st.none() | clocks,
    currency=currencies,
    suffix=suffixes,
)
def test_the_bands_of_a_report(turn, horizon, cycles, clock, currency, suffix, tmp_path_factory):
    problem = station([0.5, 1.125, 1200], horizon, clock, cycles=cycles, words={"currency": currency})
    policy = qdp.CountPolicy.from_actions(problem, np.resize(turn, horizon)[:, None])
    write_rows(path := tmp_path_factory.getbasetemp() / f"bands{suffix}", tariff_rows(problem, policy))
    assert np.array_equal(qdp.load_policy(path, problem).actions, policy.actions)


@pytest.mark.parametrize(
    ("period", "turn"), [("6h", [0, 1, 1, 0]), ("1d", [0] * 5 + [1] * 2), ("12h", [0] * 9 + [1] * 5)]
)
@pytest.mark.parametrize("start", ["Mon", "Sat 06:00", "2024-02-27"])
def test_bands_that_recur(tmp_path, period, turn, start):
    problem = station([1, 2], 30, {"period": period, "start": start})
    policy = qdp.CountPolicy.from_actions(problem, np.resize(turn, 30)[:, None])
    write_rows(tmp_path / "bands.csv", tariff_rows(problem, policy))
    assert np.array_equal(qdp.load_policy(tmp_path / "bands.csv", problem).actions, policy.actions)


@pytest.mark.parametrize(
    ("clock", "first", "second"),
    [
        (None, "t = 0 to 3", "t = 6 to 15"),
        ({"period": "1d"}, "day 1 to day 9", "day 7 to day 16"),
        ({"period": "6h"}, "day 1 00:00 until day 2 00:00", "day 3 00:00 until day 5 00:00"),
        ({"period": "6h"}, "06:00 until 12:00", "18:00"),
        ({"period": "6h"}, "6am until 12pm", "6pm until 6am"),
        ({"period": "12h", "start": "Mon"}, "Monday 12:00 until Friday 00:00", "Saturday 00:00 until Monday 12:00"),
    ],
)
def test_a_band_that_does_not_end_where_the_next_begins_is_refused(tmp_path, clock, first, second):
    (tmp_path / "bands.csv").write_text(f"when,price\n{first},1\n{second},2\n")
    with pytest.raises(qdp.ProblemError, match=r"line 2: .* the next"):
        qdp.load_policy(tmp_path / "bands.csv", station([1, 2], 16, clock))
