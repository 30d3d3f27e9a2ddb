import json
from itertools import combinations_with_replacement

import numpy as np
import pytest

import qdp_gym as qdp


def queue(servers=3, buffer=2, longest=4, prices=3):
    demand = {"prices": range(prices), "base": 1.0, "response": [1.0] * prices}
    return qdp.PricingProblem(
        servers=servers, buffer=buffer, horizon=2, service={"uniform": [1, longest]}, demand=demand
    )


def any_policy(problem):
    shape = problem.horizon, qdp.ExactChain.count_states(problem)
    actions = np.random.default_rng(0).integers(len(problem.action_values), size=shape)
    return qdp.StatePolicy.from_actions(problem, actions, information="elapsed")


@pytest.mark.parametrize(("servers", "buffer", "longest"), [(3, 2, 4), (1, 0, 1), (5, 1, 1), (1, 3, 6), (7, 0, 3)])
def test_every_state_has_its_own_entry(servers, buffer, longest):
    problem = queue(servers, buffer, longest, prices=1000)
    states = [
        (1, z, *map(times.count, range(longest)))
        for z in range(servers + buffer + 1)
        for times in combinations_with_replacement(range(longest), min(z, servers))
    ]
    observations = qdp.ExactChain(problem).observations(1)
    assert sorted(map(tuple, observations)) == sorted(states)
    policy = qdp.StatePolicy.from_actions(problem, np.arange(2 * len(states)).reshape(2, -1))
    assert (policy.act(observations) == len(states) + np.arange(len(states))).all()
    assert (policy.act(observations.tolist()) == policy.act(observations)).all()


def test_the_order_of_states_in_files_is_fixed():
    assert qdp.ExactChain(queue(2, 1, 2)).observations(0)[:, 1:].tolist() == [
        *([0, 0, 0], [1, 0, 1], [1, 1, 0]),
        *([2, 0, 2], [2, 1, 1], [2, 2, 0]),
        *([3, 0, 2], [3, 1, 1], [3, 2, 0]),
    ]


@pytest.mark.parametrize("prices", [1, 3, 300])
def test_files_round_trip(tmp_path, prices):
    problem = queue(prices=prices)
    policy = any_policy(problem)
    policy.save(tmp_path / "policy.json")
    loaded = qdp.load_policy(tmp_path / "policy.json", problem)
    assert (loaded.actions == policy.actions).all()
    assert (loaded.information, loaded.shape, loaded.model) == ("elapsed", problem.policy_shape, "pricing")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"actions": "not base64!"}, "damaged"),
        ({"actions": [[0]]}, "damaged"),
        ({"periods": 1}, "damaged"),
        ({"servers": 4}, "damaged"),
        ({"servers": 0}, "servers"),
        ({"servers": 10**9, "longest_duration": 10**9}, "no table holds"),
        ({"action_count": 2, "action_values": [0, 1]}, "from 0 to 1"),
        ({"action_count": 10**30}, "at most"),
        ({"information": "count"}, "CountPolicy"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    path = tmp_path / "policy.json"
    any_policy(queue()).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.load_policy(path)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "row",
    [
        [0, 1],
        [3, 0, 0, 0, 0, 0],
        [-1, 0, 0, 0, 0, 0],
        [0.5, 0, 0, 0, 0, 0],
        [0, 6, 3, 0, 0, 0],
        [0, 2, 1, 0, 0, 0],
        [0, 4, 2, 2, 0, 0],
        [0, 0, 1, -1, 0, 0],
        [0, 1, 1.5, 0, 0, 0],
        [0, 1, 1, 0, 0, np.nan],
        [0, np.inf, 3, 0, 0, 0],
    ],
)
def test_impossible_observations_are_refused(row, dtype):
    with pytest.raises(qdp.ProblemError, match="observations"):
        any_policy(queue()).act(np.array([row], dtype))


@pytest.mark.parametrize("actions", [[[0, 1]], [[0], [0, 1]], 0, np.full((2, 75), 0.5), np.zeros((3, 75))])
def test_a_table_that_does_not_fit_is_refused(actions):
    with pytest.raises(qdp.ProblemError, match="actions"):
        qdp.StatePolicy.from_actions(queue(), actions)


@pytest.mark.parametrize("other", [queue(servers=2, buffer=3), queue(longest=5)])
def test_it_does_not_fit_another_state_space(other):
    with pytest.raises(qdp.ProblemError, match="3 servers and durations of up to 4"):
        any_policy(queue()).check(other)
