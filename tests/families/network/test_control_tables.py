"""Tables over the period and the count for each control, and their files."""

import copy

import numpy as np
import pytest

import qdp_gym as qdp

SERVICE = {"pmf": [0.5, 0.5]}
NETWORK = {
    "format": 1,
    "model": "network",
    "horizon": 3,
    "clock": {"period": "1h", "start": "08:00"},
    "station": [{"name": "icu", "servers": 2}, {"name": "=ward", "servers": 3, "buffer": 1}],
    "class": [
        {"name": "planned", "station": "icu", "arrivals": 1, "service": SERVICE, "prices": [1.5, 2, 3]}
        | {"response": [1, 0.5, 0.1]},
        {"name": "urgent", "station": "icu", "arrivals": 1, "service": SERVICE}
        | {"overflow": [{"station": "=ward", "quotas": [0, 2]}]},
    ],
}
PROBLEM = qdp.load_problem(NETWORK)


def changed(edit):
    content = copy.deepcopy(NETWORK)
    edit(content)
    return qdp.load_problem(content)


def table_policy():
    actions = np.random.default_rng(0).integers([[3], [2]], size=(3, 2, 5))
    actions[:, 0, 3:] = actions[:, 0, 2:3]
    return qdp.ControlTablePolicy.from_actions(PROBLEM, actions)


def test_each_control_reads_its_own_station():
    policy = table_policy()
    expected = [[policy.actions[1, 0, 2], policy.actions[1, 1, 0]], [policy.actions[2, 0, 0], policy.actions[2, 1, 4]]]
    assert policy.act([[1, 2, 0], [3, 0, 9]]).tolist() == expected
    assert policy.act([1, 2, 0]).tolist() == expected[0]


def test_controls_draw_independently():
    policy = qdp.ControlTablePolicy.from_probabilities(PROBLEM, [[[[0.2, 0, 0.8]], [[0.5, 0.5, 0]]]])
    actions = policy.act(np.zeros((20_000, 3)), np.random.default_rng(0))
    shares = np.bincount(actions @ [2, 1], minlength=6) / len(actions)
    assert shares == pytest.approx([0.1, 0.1, 0, 0, 0.4, 0.4], abs=4 * 0.5 / np.sqrt(len(actions)))


@pytest.mark.parametrize("name", ["policy.json", "policy.csv", "policy.tsv"])
def test_files_give_the_policy_back(tmp_path, name):
    fixed = qdp.ControlTablePolicy.from_settings(PROBLEM, {"planned": [2, 3, 1.5], "urgent>=ward": 2})
    elsewhere = qdp.ControlTablePolicy.from_actions(PROBLEM, table_policy().actions, {"planned": "=ward"})
    for policy in (table_policy(), fixed, elsewhere):
        policy.save(tmp_path / name, PROBLEM)
        loaded = qdp.load_policy(tmp_path / name, PROBLEM)
        assert loaded.controls == policy.controls
        assert np.array_equal(loaded.probabilities, policy.probabilities)


@pytest.mark.parametrize("name", ["policy.json", "policy.csv"])
def test_a_policy_without_controls_is_saved(tmp_path, name):
    problem = changed(lambda content: content.update({"class": [{"name": "a", "station": "icu", "service": SERVICE}]}))
    qdp.ControlTablePolicy.from_settings(problem, {}).save(tmp_path / name)
    assert qdp.load_policy(tmp_path / name, problem).act(np.zeros((4, 3))).shape == (4, 0)


@pytest.mark.parametrize("name", ["policy.json", "policy.csv"])
@pytest.mark.parametrize(
    ("edit", "difference"),
    [
        (lambda content: content.update(horizon=4), "horizon is 4|period 3"),
        (lambda content: content["station"][0].update(servers=4), "2 places .* at 'icu', and the problem has 4"),
        (lambda content: content["class"][0].update(name="elective"), "planned.*elective"),
        (lambda content: content["class"][0].update(prices=[1, 2, 4]), "prices 1, 2, 4"),
        (lambda content: content["class"][1].update(quotas=[1, 2]), "urgent'"),
    ],
)
def test_the_error_for_another_network_names_the_difference(tmp_path, name, edit, difference):
    table_policy().save(tmp_path / name)
    with pytest.raises(qdp.ProblemError, match=difference):
        qdp.load_policy(tmp_path / name, changed(edit))


def test_parts_are_matched_by_name():
    policy = table_policy()
    reordered = changed(lambda content: content["station"].reverse())
    assert policy._adapted_to(reordered).act([1, 4, 2]).tolist() == policy.act([1, 2, 4]).tolist()


def test_a_table_written_by_hand(tmp_path):
    rows = [f"{t};{cells}" for cells in ("PLANNED;1,5;3", "urgent>=ward;2;0") for t in (2, 0, 1)]
    (tmp_path / "own.csv").write_text("\n".join(["Our rule", "Period;Control;0;1 or more", *rows]))
    policy = qdp.load_policy(tmp_path / "own.csv", PROBLEM)
    assert policy.act([[0, 0, 3], [1, 2, 0]]).tolist() == [[0, 0], [2, 1]]


def test_bad_arrays_are_refused():
    with pytest.raises(qdp.ProblemError, match="control 1: must be a whole number from 0 to 1"):
        qdp.ControlTablePolicy.from_actions(PROBLEM, [[[0], [2]]])
    with pytest.raises(qdp.ProblemError, match="beyond the end of a control's menu"):
        qdp.ControlTablePolicy.from_probabilities(PROBLEM, np.full((3, 2, 1, 3), 1 / 3))
    with pytest.raises(qdp.ProblemError, match="whole numbers from 0"):
        table_policy().act([[0, -1, 0]])
