"""Features in place of a state's number, and actions that are not numbers."""

import enum
import json

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp
from tests.families.own_model.dock import STATES, dock
from tests.support import ROOT

MODEL = dock()
STORED = ROOT / "tests" / "stored" / "format-1"
POLICY = qdp.solve(MODEL, "memoryless").policy


class Gear(enum.Enum):
    LOW = 1
    HIGH = 2


MENUS = [
    ["off", "=on, (fully)"],
    [False, True],
    [None, 2.5],
    [(1, "a"), (2, ("b", None))],
    [1, "1"],
    list(Gear),
    [frozenset("ab"), frozenset()],
    [object(), object()],
]


def switch(actions):
    """The second action is worth 1 in the second state, and the first in the first."""
    return qdp.QplexModel(
        horizon=2, states=2, actions=actions, size=[0, 0], durations=[1], routing=np.full((1, 1, 1, 2), 0.5),
        reward=lambda state, departures, action: actions.index(action) == state,
    )  # fmt: skip


def test_features_stand_in_place_of_the_states_number():
    simulators = [qdp.Simulator(model, 50, seed=1) for model in (MODEL, dock(observe=None))]
    shown, numbered = (simulator.reset() for simulator in simulators)
    for _ in range(MODEL.horizon):
        actions = POLICY.act(shown)
        shown, numbered = (simulator.step(actions).observations for simulator in simulators)
        busy, waiting = np.array(STATES)[numbered[:, 1].astype(int)].T
        assert (shown == np.column_stack([numbered[:, 0], waiting / 2 - 1, busy, numbered[:, 2:]])).all()
        assert (MODEL.state_numbers(shown) == numbered[:, 1]).all()


@pytest.mark.parametrize("by", ["simulation", "corrected", "exact", "qplex"])
def test_a_function_is_shown_the_features(by):
    def call_one(observations):
        return np.where((observations[:, 1] > -1) & (observations[:, 2] < 2), 2, 1)

    table = qdp.CountPolicy.from_actions(MODEL, [2 if waiting and busy < 2 else 1 for busy, waiting in STATES])
    ours, theirs = (qdp.evaluate(MODEL, each, by, information="count", episodes=500) for each in (call_one, table))
    assert ours.value == pytest.approx(theirs.value, abs=1e-9 + (by == "corrected") * ours.standard_error)


def test_a_policy_serves_the_same_model_under_other_features():
    for other in (dock(observe=None), dock(observe=lambda state: -STATES.index(state))):
        assert qdp.evaluate(other, POLICY, "corrected", episodes=300).value == pytest.approx(
            qdp.evaluate(MODEL, POLICY, "corrected", episodes=300).value
        )


def test_a_policy_refuses_features_that_are_no_states():
    with pytest.raises(qdp.ProblemError, match=r"no state shows \[7.0, 0.0\]"):
        POLICY.act([[0, 7, 0]])


def test_a_table_for_features_needs_its_problem(tmp_path):
    POLICY.save(tmp_path / "policy.csv")
    assert qdp.load_policy(tmp_path / "policy.csv", MODEL).act([2, 0.5, 0]) == POLICY.actions[2, 3]
    with pytest.raises(qdp.ProblemError, match="give the problem too"):
        qdp.load_policy(tmp_path / "policy.csv")


def test_inputs_hold_the_features():
    env = qdp.InputWrapper(gym.make("qdp/Model-v0", problem=MODEL))
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.inputs([0, 0.5, 1, 1, 0, 0])[-2:].tolist() == [1, 0.5]


@pytest.mark.parametrize("suffix", ["json", "csv"])
@pytest.mark.parametrize("actions", MENUS, ids=range(len(MENUS)))
def test_any_hashable_actions_are_solved_saved_and_named(actions, suffix, tmp_path):
    model, path = switch(actions), tmp_path / f"policy.{suffix}"
    assert model.action_values == tuple(actions)
    qdp.solve(model, "bellman").policy.save(path)
    for problem in (model, qdp.load_problem(json.loads(json.dumps(model.to_dict())))):
        assert qdp.evaluate(problem, qdp.load_policy(path), "exact").value == 2
    assert qdp.evaluate(model, actions[1], "exact").value == 0.5
    with pytest.raises(qdp.ProblemError, match="the policy's actions are"):
        qdp.load_policy(path, switch(["up", "down"]))


def test_a_models_file_keeps_everything():
    model = dock(cycles=3)
    loaded = qdp.load_problem(json.loads(json.dumps(model.to_dict())))
    assert loaded.to_dict() == model.to_dict()
    ours, theirs = (qdp.evaluate(each, POLICY, episodes=300, returns=True) for each in (loaded, model))
    assert (ours.returns == theirs.returns).all()
    assert ours.metrics == theirs.metrics


@pytest.mark.parametrize("name", ["count.json", "state.json", "lookahead.json", "names.csv", "network.json"])
def test_a_stored_policy_is_worth_what_it_was_on_the_stored_model(name):
    model = qdp.load_policy(STORED / "dock-lookahead.json").problem
    result = qdp.evaluate(model, qdp.load_policy(STORED / f"dock-{name}"), "exact")
    when_stored = (-1.534975664, 2.702207319) if name == "network.json" else (0.076671572, 2.906353745)
    assert (result.value, result.metrics["abandoned"]) == pytest.approx(when_stored, abs=1e-8)


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("allowed", lambda table: table[1:]),
        ("observe", lambda table: table[1:]),
        ("reward_outcomes", lambda array: array | {"shape": [3]}),
        ("reward_outcomes", lambda array: MODEL.to_dict()["tables"]["chances"]),
        ("measures", lambda measures: {"abandoned": {"means": measures["abandoned"]["means"]}}),
        ("measures", list),
    ],
)
def test_a_damaged_file_is_refused(key, damage):
    content = MODEL.to_dict()
    with pytest.raises(qdp.ProblemError):
        qdp.load_problem(content | {key: damage(content[key])})


@pytest.mark.slow
def test_reports_name_the_actions_and_show_measures_as_totals(tmp_path):
    qdp.write_report(tmp_path / "policy.html", qdp.solve(MODEL, "bellman"), MODEL)
    page = (tmp_path / "policy.html").read_text(encoding="utf-8")
    assert "over the best flat order, (&#39;call&#39;, 1)" in page
    assert "share who abandon" not in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observe": sum}, r"observe: states \d+ and \d+ both show"),
        ({"observe": str}, "observe: state 0"),
        ({"observe": lambda state: [1] * sum(state)}, "observe: state 1"),
        ({"observe": lambda state: (*state, np.inf)}, "must be finite"),
        ({"observe": np.zeros((3, 2))}, r"observe: expected an array \[state, feature\]"),
        ({"actions": [{}, {1: 2}]}, "actions: each must be hashable"),
        ({"actions": {"a", "b"}}, "a set has no order"),
        ({"actions": ["a", "a"]}, "distinct"),
        ({"durations": {"urgent": [0.5, 0.5], "planned": [1]}}, "durations: .* write a network"),
        ({"durations": [[0.5, 0.5], [1]]}, "durations: .* write a network"),
        ({"durations": [[0.5, 0.5], [1, 0]]}, "durations: .* write a network"),
        ({"durations": lambda state: [1]}, "durations: .* write a network"),
        ({"size": lambda state: state}, "size: .* write a network"),
        ({"size": lambda state: {"icu": state[0]}}, "size: .* write a network"),
        ({"size": {"icu": sum, "ward": sum}}, "size: .* write a network"),
        ({"size": [sum, sum]}, "size: .* write a network"),
        ({"size": np.array(STATES)}, "size: .* write a network"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(qdp.ProblemError, match=message):
        dock(**change)
