import itertools

import numpy as np
import pytest

import qdp_gym as qdp
from tests.policy.stations import DAY, WEEK, prices, station


def blocks_of(problem, starts=None, **options):
    return qdp.PolicyClass.from_bands(problem, starts, **options).blocks(problem.policy_shape).period_block.tolist()


@pytest.mark.parametrize(
    ("problem", "starts", "repeat", "blocks"),
    [
        (DAY, ["06:00", "18:00"], None, [0, 1, 1, 0]),
        (DAY, ["6pm", "6 AM"], None, [0, 1, 1, 0]),
        (WEEK, ["00:00", "12:00"], None, [0, 1] * 7),
        (WEEK, None, "day", [0, 1] * 7),
        (WEEK, ["00:00", "12:00", "Sat-Sun", "weekend 12:00"], None, [0, 1] * 5 + [2, 3] * 2),
        (WEEK, ["Tue", "Sunday 12:00"], None, [0, 0] + [1] * 11 + [0]),
        (station("1d", "2020-12-25", 16), None, "week", [*range(7), *range(7), 0, 1]),
        (station("1d", "2020-12-25", 9), ["Mon", "Sat"], None, [0, 1, 1, 0, 0, 0, 0, 0, 1]),  # from a Friday
        (station("1d", "Mon 08:00", 8), ["Mon", "Sat"], None, [0] * 5 + [1, 1, 0]),
        (station(None, None, 7), [1, 2], 3, [0, 1, 0, 0, 1, 0, 0]),
        (station(None, None, 4, cycles=3), [1, 3], None, [0, 1, 1, 0]),
    ],
)
def test_bands_wrap_and_recur(problem, starts, repeat, blocks):
    assert blocks_of(problem, starts, repeat=repeat) == blocks


@pytest.mark.parametrize(
    ("problem", "starts", "repeat", "cause"),
    [
        (DAY, ["00:00", "07:00"], None, "no period starts at '07:00'"),
        (DAY, ["06:00", "6am"], None, "overlap"),
        (DAY, ["Mon"], None, "knows the day"),
        (DAY, [1, 2], None, "gap"),
        (DAY, [], None, "at least one"),
        (WEEK, ["Mon"], "day", "does not come round"),
        (WEEK, None, "5h", "whole number of periods"),
        (station(None, None, 4), None, "week", r"\[clock\]"),
        (station("1h", "08:00", 4), ["08:00", "15:00"], None, "no period starts at '15:00'"),
    ],
)
def test_bad_bands_are_refused(problem, starts, repeat, cause):
    with pytest.raises(qdp.ProblemError, match=cause):
        blocks_of(problem, starts, repeat=repeat)


def test_totals_are_the_adjoint_of_expanding():
    rng, shape = np.random.default_rng(0), (9, 4, 3)
    blocks = qdp.PolicyClass(period_groups=[7, 2, 2, 7, 5], count_blocks=[0, 3], actions=[0, 2]).blocks(shape)
    small, cells = rng.random(blocks.shape), rng.random(shape)
    assert blocks.period_starts.tolist() == [0, 1, 4]
    assert (blocks.expand(small) * cells).sum() == pytest.approx((small * blocks.total(cells)).sum())
    np.testing.assert_array_equal(blocks.contract(blocks.expand(small)), small)


def test_qdp_finds_the_best_tariff_that_wraps():
    demand = {"prices": [3.0, 5.0, 7.5], "base": [0.05, 9, 9, 0.05] * 2, "response": [2.0, 1.0, 0.3]}
    problem = station("6h", "Mon", 8, demand=demand)
    found = qdp.solve(problem, policy_class=qdp.PolicyClass.from_bands(problem, ["06:00", "18:00"])).policy
    tariffs = [{"06:00": day, "18:00": night} for day, night in itertools.product(problem.action_values, repeat=2)]
    policies = [qdp.CountPolicy.from_tariff(problem, tariff) for tariff in tariffs]
    best = max(policies, key=lambda policy: qdp.evaluate(problem, policy, "exact").value)
    assert len(set(prices(problem, best))) == 2
    np.testing.assert_array_equal(found.actions, best.actions)
