import json
import re

import numpy as np
import pytest

import qdp_gym as qdp
from tests.support import random_policy

PROBLEM = qdp.load_problem("paper/small")


@pytest.mark.parametrize("pure", [False, True])
def test_json_round_trips_exactly(tmp_path, pure):
    policy = random_policy(PROBLEM).pure() if pure else random_policy(PROBLEM)
    policy.save(tmp_path / "p.json")
    loaded = qdp.load_policy(tmp_path / "p.json", PROBLEM)
    np.testing.assert_array_equal(loaded.probabilities, policy.probabilities)
    assert (loaded.model, loaded.action_values) == ("pricing", PROBLEM.action_values)


def test_actions_follow_their_probabilities():
    policy, draws = qdp.CountPolicy([[[0.2, 0.0, 0.8], [0.0, 1.0, 0.0]]]), 40_000
    shares = np.bincount(policy.act(np.zeros((draws, 5)), np.random.default_rng(0))) / draws
    np.testing.assert_allclose(shares, [0.2, 0, 0.8], atol=4 * np.sqrt(0.16 / draws))
    assert shares[1] == 0
    assert policy.act([[0, 1]]).tolist() == [1]


@pytest.mark.parametrize("rows", [[[51, 0]], [[0, 7]], [[-1, 0]], [[0.5, 0]], [[np.nan, 0]], [0, 7], [0], 0, [[0]]])
def test_observations_out_of_range_are_refused(rows):
    with pytest.raises(qdp.ProblemError, match="observations"):
        qdp.CountPolicy.uniform(PROBLEM).act(rows)


@pytest.mark.parametrize("table", [[[[0.5, 0.4]]], [[[1.5, -0.5]]], [[[np.nan, 1]]], [[0.5, 0.5]], [[[1], [0.5, 0.5]]]])
def test_bad_probabilities_are_refused(table):
    with pytest.raises(qdp.ProblemError, match="probabilities"):
        qdp.CountPolicy(table)


def test_a_policy_for_another_problem_is_refused():
    policy = qdp.CountPolicy.from_actions(PROBLEM, np.arange(PROBLEM.capacity + 1) % 2)
    dearer = PROBLEM.replace(demand=PROBLEM.demand.replace(prices=2 * np.array(PROBLEM.demand.prices)))
    for problem, complaint in [("paper/large", "shape"), (dearer, "prices are"), ("ward", "for pricing")]:
        with pytest.raises(qdp.ProblemError, match=complaint):
            qdp.evaluate(problem, policy)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format": 2}, "upgrade"),
        ({"kind": "cont"}, "did you mean 'count'"),
        ({"axes": ["count", "period"]}, "axes: must be"),
        ({"information": "remaining"}, "information: must be"),
        ({"probabilities": []}, "unknown key 'probabilities'"),
        ({"actions": [[0, 11]]}, "actions: must be a whole number from 0 to 10, got 11"),
        ({"actions": [[0, True]]}, "actions: expected numbers"),
        ({"action_values": [1]}, "action_values: expected one for each"),
    ],
)
def test_bad_files_are_explained(tmp_path, change, complaint):
    path = tmp_path / "p.json"
    qdp.CountPolicy.from_actions(PROBLEM, 3).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(qdp.ProblemError, match=r"p\.json: .*" + re.escape(complaint)):
        qdp.load_policy(path)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"count_blocks": [2, 4]}, "no block holds count 0"),
        ({"period_blocks": [0, 9, 9]}, "overlap at period 9"),
        ({"count_blocks": [0, 7]}, "there is no count 7"),
        ({"actions": [11]}, "there is no action 11"),
        ({"actions": [1, 1]}, "twice"),
    ],
)
def test_bad_policy_classes_are_explained(fields, complaint):
    with pytest.raises(qdp.ProblemError, match=complaint):
        qdp.solve(PROBLEM, policy_class=qdp.PolicyClass(**fields))
