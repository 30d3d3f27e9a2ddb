import itertools
import pickle

import numpy as np
import pytest

import qdp_gym as qdp
from qdp_gym.families.network.lookahead.one_step import NetworkOneStep
from qdp_gym.families.network.lookahead.policy import NetworkLookahead
from qdp_gym.policy.coordinate_ascent import coordinate_ascent

SHORT, LONG = {"pmf": [0.3, 0.2, 0.5]}, {"uniform": [2, 5]}
COSTS = {"waiting": 0.7, "blocking": 3}
STATIONS = [
    {"name": "a", "servers": [3, 3, 4, 2, 3, 3], "buffer": 2},
    {"name": "b", "servers": 3},
    {"name": "c", "servers": 2, "buffer": 1},
]
CLASSES = [
    {"name": "urgent", "station": "a", "arrivals": 1.2, "service": SHORT, "costs": COSTS, "reward": 1}
    | {"next": {"recovery": 0.5, "review": 0.3}, "overflow": [{"station": "b", "cost": 1, "quotas": [0, 1, 3]}]},
    {"name": "planned", "station": "a", "priority": 1, "arrivals": 2, "service": [SHORT, LONG] * 3, "reward": 2}
    | {"quotas": [0, 1, 3], "next": {"recovery": 0.6}, "costs": COSTS},
    {"name": "recovery", "station": "b", "service": LONG, "when_full": "hold", "costs": COSTS, "next": {"review": 0.4}},
    {"name": "review", "station": "c", "arrivals": 0.5, "service": SHORT, "reserves": [0, 2], "costs": COSTS},
    {"name": "private", "station": "b", "priority": 2, "arrivals": 1, "service": SHORT}
    | {"prices": [1, 3], "response": [1, 0.4], "overflow": [{"station": "c"}]},
]
EVERY_FEATURE = qdp.NetworkProblem(horizon=6, stations=STATIONS, classes=CLASSES, costs={"terminal": 1})


def random_forms(model, horizon=6):
    forms = np.random.default_rng(0).normal(size=(horizon, *model.interactions.shape)) * model.interactions
    return (forms + forms.swapaxes(1, 2)) / 10


def random_transitions(problem, information, period, episodes):
    """The observations, random actions, rewards and next observations of one period."""
    rng = np.random.default_rng(0)
    batch = problem.engines.simulator(problem).batch(episodes, information)
    batch.keys[:] = rng.integers(2**63, size=episodes)
    batch.reset()
    after = batch.observe(0, episodes)
    for t in range(period + 1):
        batch.actions[:] = rng.integers(problem.action_space.nvec, size=batch.actions.shape)
        before, after = after, batch.step(t + 1)
    return before.astype(float), batch.actions, batch.money[0], after.astype(float)


@pytest.mark.parametrize("information", ["remaining", "elapsed"])
@pytest.mark.parametrize("scale", [0, 1])
def test_q_values_are_the_simulators_mean_reward_plus_value(information, scale):
    model, period, episodes = NetworkOneStep(EVERY_FEATURE, information), 4, 20_000
    form = scale * random_forms(model)[period]
    before, actions, rewards, after = random_transitions(EVERY_FEATURE, information, period, episodes)
    features = model.features(after)
    errors = rewards + np.einsum("nf,fg,ng->n", features, form, features)
    for seed, part in enumerate(np.array_split(np.arange(episodes), 40)):
        errors[part] -= model.q_values(period, before[part], form, actions[part, None], seed)[:, 0]
    # Q is the mean given the state and the action, so the errors are uncorrelated with both.
    weights = np.column_stack([model.features(before), actions])
    weights[:, 1:] -= weights[:, 1:].mean(axis=0)
    moments = errors[:, None] * weights
    assert (np.abs(moments.mean(axis=0)) <= 4.5 * moments.std(axis=0) / episodes**0.5).all()


def test_coordinate_ascent_finds_the_best_of_a_billion_separable_actions():
    gains, calls = np.random.default_rng(0).normal(size=(50, 9, 10)), []

    def q_function_of(states):
        def q_function(actions):
            calls.append(len(states))
            return np.take_along_axis(gains[states], actions[..., None], axis=2).sum(axis=(1, 2))

        return q_function

    actions, values = coordinate_ascent(q_function_of, 50, [10] * 9, tie=1e-12)
    assert np.array_equal(actions, gains.argmax(axis=2))
    assert values == pytest.approx(gains.max(axis=2).sum(axis=1))
    assert len(calls) < 2 * 9 * 10


def random_policy(problem, information):
    model = NetworkOneStep(problem, information)
    return NetworkLookahead(problem, information, model.lags, random_forms(model, problem.horizon), model.prices)


@pytest.fixture(scope="module")
def policy():
    return random_policy(EVERY_FEATURE, "elapsed")


def test_no_change_of_one_control_has_a_higher_q_value(policy):
    seen = random_transitions(EVERY_FEATURE, "elapsed", 4, 50)[0]
    sizes = EVERY_FEATURE.action_space.nvec
    actions, q = policy.act(seen), policy.q_values(seen)
    chosen = q[range(len(q)), np.ravel_multi_index(actions.T, sizes)]
    for control, position in itertools.product(range(len(sizes)), range(2)):
        other = actions.copy()
        other[:, control] = position
        assert (q[range(len(q)), np.ravel_multi_index(other.T, sizes)] <= chosen + 1e-3).all()
    assert policy.q_values(seen[0]) == pytest.approx(q[0], abs=1e-4)


def test_it_acts_among_too_many_joint_actions_to_list():
    each = {"station": "a", "arrivals": 1, "service": SHORT, "quotas": [0, 1, 2, 3], "reward": 1}
    classes = [each | {"name": f"class{k}"} for k in range(20)]
    problem = qdp.NetworkProblem(horizon=2, stations=[{"name": "a", "servers": 100}], classes=classes)
    model, empty = NetworkOneStep(problem, "remaining"), np.zeros(problem.observation_space().shape)
    policy = NetworkLookahead(problem, "remaining", model.lags, 0 * random_forms(model, 2), model.prices)
    assert policy.act(empty).tolist() == [3] * 20
    with pytest.raises(qdp.TooLargeError, match="1,099,511,627,776 joint actions"):
        policy.q_values(empty)


def test_another_network_is_refused_by_naming_the_difference(policy):
    with pytest.raises(qdp.ProblemError, match=r"stations.*\['b', 3, 0\].*\['b', 4, 0\]"):
        policy.check(EVERY_FEATURE.replace(stations=[STATIONS[0], {"name": "b", "servers": 4}, STATIONS[2]]))
    with pytest.raises(qdp.ProblemError, match="for a network"):
        qdp.evaluate("paper/small", policy)


def test_it_acts_alike_once_saved_or_pickled_and_on_one_observation(policy, tmp_path):
    seen = random_transitions(EVERY_FEATURE, "elapsed", 3, 100)[0]
    actions = policy.act(seen)
    policy.save(tmp_path / "p.json")
    for copy in (qdp.load_policy(tmp_path / "p.json", EVERY_FEATURE), pickle.loads(pickle.dumps(policy))):
        assert np.array_equal(copy.act(seen), actions)
        assert np.array_equal(copy.q_values(seen[:5]), policy.q_values(seen[:5]))
    assert np.array_equal([policy.act(each) for each in seen[:10]], actions[:10])


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [(1, 99, "within the observation space"), (1, np.nan, "whole numbers"), (-1, 1, "histogram must sum")],
)
def test_bad_observations_are_refused(policy, entry, value, message):
    seen = np.zeros(EVERY_FEATURE.observation_space("elapsed").shape)
    seen[entry] = value
    with pytest.raises(qdp.ProblemError, match=message):
        policy.act(seen)
    with pytest.raises(qdp.ProblemError, match="expected numbers of shape"):
        policy.act(seen[1:])


def pathway(**changes):
    """Two small stations. The classes at the first have equal priority, which the one-step model only mimics."""
    onward = {"station": "a", "next": {"recovery": 0.7}, "costs": COSTS}
    classes = [
        {"name": "urgent", "arrivals": 0.4, "service": {"pmf": [0.5, 0.5]}} | onward,
        {"name": "planned", "arrivals": [1, 2] * 4, "service": SHORT, "reward": 4, "quotas": [0, 1, 2]} | onward,
        {"name": "recovery", "station": "b", "service": SHORT, "costs": COSTS, "when_full": "hold"},
    ]
    stations = [{"name": "a", "servers": 2, "buffer": 2}, {"name": "b", "servers": 2}]
    return qdp.NetworkProblem(horizon=8, stations=stations, classes=classes, **changes)


@pytest.mark.parametrize(
    "problem", [EVERY_FEATURE, pytest.param(pathway(cycles=3, demand={"levels": [0.5, 1.5]}), marks=pytest.mark.slow)]
)
def test_the_control_variate_has_no_bias_whatever_the_value_function(problem):
    # With the same seed the episodes are the same, so the difference of the returns is the control variate itself.
    policy, options = random_policy(problem, "elapsed"), {"episodes": 1500, "returns": True, "workers": 1}
    plain, corrected = (qdp.evaluate(problem, policy, by=by, **options).returns for by in ("simulation", "corrected"))
    assert abs(np.mean(corrected - plain)) < 4 * np.std(corrected - plain) / len(plain) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"costs": {"terminal": 1}}, {"cycles": 3}])
def test_corrected_values_are_the_exact_ones_with_a_far_smaller_error(changes):
    problem, settings = pathway(**changes), {"planned": 1}
    plain, corrected = (qdp.evaluate(problem, settings, by=by, episodes=10_000) for by in ("simulation", "corrected"))
    assert abs(corrected.value - qdp.evaluate(problem, settings, by="exact").value) < 4 * corrected.standard_error
    assert corrected.standard_error < plain.standard_error / 2.5


def test_continuous_time_has_no_control_variate():
    with pytest.raises(qdp.ProblemError, match="continuous time has no control variate"):
        qdp.evaluate("model-servers", {"batch": 2}, by="corrected")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("information", "changes"), [("remaining", {}), ("elapsed", {}), ("remaining", {"cycles": 3})], ids=str
)
def test_it_gets_most_of_the_optimums_gain_over_the_best_fixed_setting(information, changes):
    problem = pathway(**changes)
    chain = qdp.ExactChain(problem, information)
    fixed = max(qdp.evaluate(problem, {"planned": quota}, by="exact").value for quota in range(3))
    solution = qdp.solve(problem, "qdp-lookahead", information=information)
    value = chain.evaluate(solution.policy).value
    assert solution.policy.information == information
    assert value - fixed > 0.9 * (chain.optimum().value - fixed)
    assert abs(solution.value - value) < 4 * solution.details["standard_error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [
        {"targets": [{"blocked": 0.03, "class": "urgent", "over": "horizon"}]},
        {"service_levels": [{"above": 3, "probability": 0.05, "station": "a"}]},
    ],
)
def test_it_keeps_a_constraint_and_earns_more_than_qdp(constraint):
    problem = pathway(**constraint)
    chain = qdp.ExactChain(problem)
    solution = qdp.solve(problem, "qdp-lookahead", episodes=5000)
    exact = chain.evaluate(solution.policy)
    assert chain.evaluate(chain.optimum().policy).verdict == "violated"
    assert solution.verification.verdict == exact.verdict == "met"
    assert exact.value > chain.evaluate(qdp.solve(problem, episodes=5000).policy).value
