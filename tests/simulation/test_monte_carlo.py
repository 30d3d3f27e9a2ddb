import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.simulation.monte_carlo import simulate
from tests.support import random_policy


@pytest.mark.slow
def test_the_result_does_not_depend_on_who_does_the_work():
    problem = qdp.load_problem("ward")
    policy, size = random_policy(problem), {"episodes": 150_001, "seed": 2**63 + 5}
    alone = qdp.evaluate(problem, policy, workers=1, **size).to_dict()
    assert qdp.evaluate(problem, policy, workers=3, **size).to_dict() == alone
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert qdp.evaluate(problem, policy, executor=pool, **size).to_dict() == alone
    assert qdp.evaluate(problem, policy, episodes=150_001).value != alone["value"]


def test_policies_meet_common_random_numbers():
    problem = qdp.load_problem("paper/service-level").replace(service_levels=[])
    policies = {str(action): qdp.CountPolicy.from_actions(problem, action) for action in (7, 8)}
    better, worse = qdp.compare(problem, policies, episodes=5000).rows
    if_independent = np.hypot(better.standard_error, worse.standard_error)
    assert worse.difference_error < 0.8 * if_independent


@pytest.mark.slow
def test_memory_does_not_grow_with_the_episodes():
    problem = qdp.load_problem("paper/small")
    policy, peaks = qdp.CountPolicy.from_actions(problem, 9), []
    for episodes in (200_000, 200_000, 2_000_000):
        tracemalloc.start()
        qdp.evaluate(problem, policy, episodes=episodes, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(("cycles", "difference"), [(1, {}), (3, {}), (3, {"cycles": 99}), (3, {"spread": 48})])
def test_a_longer_run_keeps_the_earlier_episodes_only_if_they_had_the_same_warm_up(cycles, difference):
    problem = qdp.load_problem("paper/small").replace(cycles=cycles, costs={"waiting": 0.05})
    run = partial(simulate, problem, [qdp.CountPolicy.from_actions(problem, 9)], seed=0, workers=1)
    whole = run(1000)
    earlier = run(300, warm_up=whole.warm_ups[0].cycles if cycles > 1 else None)
    warm_ups = tuple(replace(each, **difference) for each in whole.warm_ups)
    longer = run(1000, earlier=replace(earlier, money=earlier.money + 50, warm_ups=warm_ups))
    assert longer.episodes == 1000
    np.testing.assert_allclose((longer.money - whole.money).astype(float), 0 if difference else 50, atol=1e-6)
    np.testing.assert_array_equal(longer.sums[0]["histograms"], whole.sums[0]["histograms"])
