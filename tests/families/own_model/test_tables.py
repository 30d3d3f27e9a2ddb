import json
import pickle
from functools import partial

import numpy as np
import pytest

import qdp_gym as qdp
from tests.families.own_model.generated import arrays
from tests.solver.general.generated import positive_policy

GIVEN = arrays()
NAMES = ["idle", ("a", 1), ("a", 2), "full", None]


def assert_same(model, expected):
    policy = positive_policy(expected)
    np.testing.assert_allclose(*(each.backward(each.forward(policy)) for each in (model, expected)), atol=1e-13)


def entry(table, *cell):
    return table[cell]


FORMS = {
    "function": lambda table: partial(entry, table),
    "nested lists": np.ndarray.tolist,
    "list of arrays": list,
    "list of functions": lambda table: [partial(entry, one) for one in table],
    "fortran order": np.asfortranarray,
}
TIMELESS_FORMS = {
    "array": lambda table: table,
    "one period": lambda table: table[None],
    "broadcast": lambda table: np.broadcast_to(table, (4, *table.shape)),
    "function": lambda table: lambda state, departures, action: table[state, departures, action],
    "spare departures": lambda table: np.concatenate([table, np.full_like(table, np.nan)], axis=1),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_model(form):
    changes = {name: form(GIVEN[name]) for name in ("routing", "reward")}
    assert_same(qdp.QplexModel(**GIVEN | changes), qdp.QplexModel(**GIVEN))


@pytest.mark.parametrize("form", TIMELESS_FORMS.values(), ids=TIMELESS_FORMS)
def test_tables_given_once_serve_every_period(form):
    model = qdp.QplexModel(**GIVEN | {name: form(GIVEN[name][0]) for name in ("routing", "reward")})
    assert_same(model, qdp.QplexModel(**GIVEN | {name: GIVEN[name][[0] * 4] for name in ("routing", "reward")}))
    assert len(model._tables.rows) == len(model._tables.rewards) == 1


def test_a_reward_may_leave_axes_of_length_one():
    reward = np.arange(5.0)[:, None, None]
    expected = qdp.QplexModel(**GIVEN | {"reward": lambda t, state, departures, action: state})
    assert_same(qdp.QplexModel(**GIVEN | {"reward": reward}), expected)


def named(**changes):
    number, prices, reused = NAMES.index, [2.5, 7.0], {}

    def routing(t, state, departures, price):
        pmf = GIVEN["routing"][t, number(state), departures, prices.index(price)]
        reused.update(reversed(list(zip(NAMES, pmf, strict=True))))
        return reused if departures else pmf

    return qdp.QplexModel(
        **GIVEN
        | {"states": NAMES, "actions": prices, "routing": routing, "size": lambda state: GIVEN["size"][number(state)]}
        | changes
    )


def test_states_and_actions_may_be_values():
    model = named(start={"full": 0.25, None: 0.75}, experts=lambda state: isinstance(state, tuple))
    start = np.outer([0, 0, 0, 0.25, 0.75], GIVEN["durations"][0])
    assert_same(model, qdp.QplexModel(**GIVEN | {"start": start, "experts": [0, 1, 1, 0, 0]}))
    assert (model.states, model.action_values) == (tuple(NAMES), (2.5, 7.0))
    assert (model.shape, model.policy_shape) == ((4, 2, 2), (4, 5, 2))


def test_a_model_survives_json_and_pickle():
    model = named(service_levels=[qdp.ServiceLevel(states=[1, 4], probability=0.3)], experts=[0, 1, 1, 0, 2])
    for copy in (qdp.load_problem(json.loads(json.dumps(model.to_dict()))), pickle.loads(pickle.dumps(model))):
        assert_same(copy, model)
        assert (copy.service_levels, copy.action_values) == (model.service_levels, model.action_values)
        assert copy.to_dict() == model.to_dict()


def routing_with(row):
    routing = GIVEN["routing"].copy()
    routing[2, 3, 1, 0] = row
    return {"routing": routing}


PLACE = "period 2, state 3, departures 1, action 0"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (routing_with([0, 0, 0, 0.5, 0.4]), f"routing: {PLACE}: probabilities must sum to 1, got 0.9"),
        (routing_with([0, 0, 0, 0, 0]), f"{PLACE}: probabilities must sum to 1, got 0"),
        (routing_with([0, 0, 0, 1.5, -0.5]), f"{PLACE}, next state 4: probabilities must not be negative"),
        (routing_with([0, 0, 0, 1, np.nan]), f"{PLACE}, next state 4: must be finite"),
        (routing_with([0, 0, 0.5, 0.5, 0]), f"{PLACE}, next state 2: must be 0, as this state's size cannot hold"),
        ({"routing": GIVEN["routing"][:3]}, "routing: has 3 tables; give one, or one for each of the 4 periods"),
        ({"routing": GIVEN["routing"][..., :4]}, r"\[state, departures, action, next state\] of shape \(5, 4, 2, 5\)"),
        ({"routing": GIVEN["routing"][:, :, :2]}, r"got float64 of shape \(5, 2, 2, 5\)"),
        ({"routing": None}, "routing: expected a function, or an array"),
        ({"routing": lambda state: 1}, r"a function takes \(t, state, departures, action\)"),
        ({"routing": lambda *cell: {9: 1.0}}, "period 0, state 0, departures 0, action 0: leads to 9, which is not a"),
        ({"routing": lambda *cell: {3: "all"}}, "action 0: expected a number"),
        ({"routing": lambda *cell: {}}, "action 0: probabilities must sum to 1, got 0"),
        ({"reward": np.full((1, 1, 2), [0, np.inf])}, "reward: period 0, state 0, departures 0, action 1: must be fin"),
        ({"capacity": 4}, "give either capacity"),
        ({"states": None}, "give either capacity"),
        ({"states": [0, 1, 2, 3, 3]}, "none twice"),
        ({"states": [[0], [1]]}, "must be hashable"),
        ({"states": {0, 1, 2, 3, 4}}, "a set has no order"),
        ({"actions": [1, 1]}, "distinct numbers"),
        ({"size": [0, 1, 1.5, 1, 1]}, r"size\(2\): must be a whole number"),
        ({"experts": [0, 1]}, "experts: has 2 entries"),
        ({"experts": [0, 2, 2, 2, 2]}, "leaves a gap"),
        ({"experts": lambda state: [state]}, "experts: must give something hashable"),
        ({"start": {7: 1.0}}, "start: 7 is not a state"),
        ({"service_levels": [{"states": [5], "probability": 0.1}]}, "there is no state 5"),
        ({"service_levels": [{"above": [1, 2], "probability": 0.1}]}, "one for each of the 4 periods"),
        ({"service_levels": 0.1}, "service_levels: expected a list"),
        ({"action_name": ""}, "action_name"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(qdp.ProblemError, match=message):
        qdp.QplexModel(**GIVEN | change)


def test_errors_give_a_states_value_beside_its_number():
    with pytest.raises(
        qdp.ProblemError, match=r"state 1 \('a', 1\), departures 0, action 0, next state 0 'idle': must"
    ):
        named(routing=lambda *cell: {"idle": 1})
    with pytest.raises(qdp.ProblemError, match="above: these states are not counts"):
        named(service_levels=[qdp.ServiceLevel(above=1, probability=0.1)])


@pytest.mark.parametrize(
    "change",
    [
        {"states": 10**12},
        {"horizon": 10**10},
        {"actions": 10**10},
        {"states": 50_000, "size": lambda state: state},
        {"states": 20_000, "routing": np.broadcast_to(1 / 20_000, (20_000, 1, 1, 20_000))},
        {"states": 20_000, "routing": lambda *cell: np.full(20_000, 1 / 20_000)},
    ],
)
def test_tables_too_large_are_refused_before_they_are_built(change):
    def never(*cell):
        raise AssertionError

    with pytest.raises(qdp.TooLargeError):
        qdp.QplexModel(
            **{"horizon": 4, "actions": 2, "states": 5, "size": lambda state: 1, "routing": never} | change,
            durations=[1.0],
            reward=never,
        )


def test_many_states_fit_where_each_leads_to_few():
    model = qdp.QplexModel(
        horizon=300,
        actions=1,
        states=3000,
        size=lambda state: 0,
        durations=[1.0],
        routing=lambda state, departures, action: {state: 0.5, (state + 1) % 3000: 0.5},
        reward=np.zeros((1, 1, 1)),
        terminal_reward=lambda state: state,
    )
    assert model.forward(np.ones(model.shape)).objective == pytest.approx(150)
