"""Action masks, in the environments and in every method."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import qdp_gym as qdp
from qdp_gym.problem.masks import substitutes_under
from tests.families.own_model.dock import ORDERS, STATES, dock, is_allowed, penalised_dock, played

MODEL = dock()
MASKS = np.array([[is_allowed(state, order) for order in ORDERS] for state in STATES])
CROWDED = qdp.ServiceLevel(states=[z for z, (busy, _) in enumerate(STATES) if busy == 2], probability=0.25)
BLOCKS = qdp.PolicyClass(count_blocks=[0, 5], period_blocks=[0, 2])
SLOW = pytest.mark.slow


def masks_of(observations):
    """Read from the features, without the model's help."""
    waiting, busy = 2 * (observations[..., 1] + 1), observations[..., 2]
    return MASKS[(4 * busy + waiting).astype(int)]


def test_a_substitute_is_the_nearest_allowed_action():
    masks = np.array([[0, 1, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0, 0, 0]], dtype=bool)
    assert substitutes_under(masks).tolist() == [[1, 1, 1, 1, 5, 5, 5], [0] * 7]


@pytest.mark.parametrize("cycles", [1, 3])
@pytest.mark.parametrize("method", ["qdp", "bellman"])
def test_masks_are_worth_what_ruinous_penalties_are(method, cycles):
    options = {"mend": False} if method == "qdp" else {}
    ours, theirs = (qdp.solve(build(cycles=cycles), method, **options) for build in (dock, penalised_dock))
    assert ours.value == pytest.approx(theirs.value, rel=1e-6 if method == "bellman" else 5e-3)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("qdp", {}),
        ("qdp", {"policy_class": BLOCKS}),
        ("qdp", {"randomized": True}),
        ("q-ascent", {"randomized": True, "max_iterations": 5}),
        ("bellman", {}),
        ("bellman", {"information": "elapsed"}),
        ("extracted", {}),
        ("memoryless", {}),
        ("random", {}),
        ("random", {"policy_class": BLOCKS}),
        ("best-fixed", {"episodes": 200, "leader_episodes": 200}),
        ("exhaustive", {"policy_class": BLOCKS, "episodes": 100, "leader_episodes": 100}),
        pytest.param("qdp-lookahead", {}, marks=SLOW),
        pytest.param("qdp-lookahead", {"information": "elapsed"}, marks=SLOW),
        pytest.param("q-learning", {"episodes": 20_000, "checkpoint_episodes": 200}, marks=SLOW),
    ],
)
def test_every_method_keeps_to_the_masks_and_so_does_its_file(method, options, tmp_path):
    policy = qdp.solve(MODEL, method, workers=1, **options).policy
    policy.save(tmp_path / "policy.json")
    loaded = qdp.load_policy(tmp_path / "policy.json")
    assert loaded.action_values == tuple(ORDERS)
    returns = played(MODEL, loaded)
    assert (returns == played(MODEL, policy)).all()
    exact = qdp.evaluate(MODEL, loaded, "exact").value
    assert returns.mean() == pytest.approx(exact, abs=4.5 * returns.std() / len(returns) ** 0.5)
    if "policy_class" in options:
        BLOCKS.blocks(MODEL.policy_shape, MASKS).contract(policy.probabilities)


@SLOW
@pytest.mark.parametrize(("method", "information"), [("ppo", "remaining"), ("ppo-lagrangian", "count")])
def test_ppo_learns_under_masks(method, information, tmp_path):
    pytest.importorskip("stable_baselines3")
    model = MODEL if method == "ppo" else MODEL.replace(service_levels=[CROWDED.replace(probability=0.9)])
    policy = qdp.solve(model, method, steps=20_000, information=information, checkpoint_episodes=300).policy
    policy.save(tmp_path / "policy.json")
    assert (played(model, qdp.load_policy(tmp_path / "policy.json")) == played(model, policy)).all()
    floor, best = qdp.evaluate(model, qdp.CountPolicy.uniform(model), "exact").value, qdp.solve(MODEL, "bellman").value
    assert qdp.evaluate(model, policy, "exact").value > floor + 0.8 * (best - floor)


@SLOW
@pytest.mark.parametrize(("method", "cycles"), [("qdp", 1), ("qdp", 3), ("qdp-lookahead", 1)])
def test_service_levels_are_met_within_the_masks(method, cycles):
    model = dock(service_levels=[CROWDED.replace(probability=0.25 if cycles == 1 else 0.35)], cycles=cycles)
    assert qdp.evaluate(model, qdp.solve(model, "bellman").policy, "exact").verdict == "violated"
    policy = qdp.solve(model, method, episodes=20_000, workers=1).policy
    played(model, policy)
    assert qdp.evaluate(model, policy, "exact").verdict == "met"


@SLOW
def test_refinement_keeps_to_the_masks_within_a_policy_class():
    model = dock(durations=[0, 0, 0, 1], horizon=24)  # QPLEX is inaccurate for fixed durations
    solution = qdp.solve(model, policy_class=qdp.PolicyClass(count_blocks=[0, 5]), workers=1)
    assert "qplex_value" in solution.details
    assert qdp.evaluate(model, solution.policy, "exact").value == pytest.approx(solution.value)


def test_a_class_of_actions_is_left_only_where_a_state_allows_none_of_them():
    solution = qdp.solve(MODEL, policy_class=qdp.PolicyClass(actions=[0, 2]), mend=False)
    assert ((solution.policy.actions == 1) == ~MASKS[:, [0, 2]].any(axis=1)).all()


def test_maximise_keeps_to_the_masks_and_experts_are_split_by_them():
    model = dock(experts=sum)
    assert model.shape[1] == len({(sum(state), *mask) for state, mask in zip(STATES, MASKS, strict=True)})
    solution = qdp.maximise(model)
    assert qdp.evaluate(model, solution.policy, "qplex").value == pytest.approx(solution.value)
    assert qdp.optimality_gap(model, solution.policy).max() < 0.01


@pytest.mark.parametrize("method", ["bellman", pytest.param("qdp-lookahead", marks=SLOW)])
def test_an_action_that_is_not_allowed_has_no_q_value(method):
    policy = qdp.solve(MODEL, method, workers=1).policy
    observations = qdp.ExactChain(MODEL).observations(1)
    assert (np.isfinite(policy.q_values(observations)) == masks_of(observations)).all()


def test_random_is_uniform_over_the_allowed_actions():
    assert np.allclose(qdp.solve(MODEL, "random").policy.probabilities, MASKS / MASKS.sum(axis=1, keepdims=True))


def test_the_env_gives_masks_and_refuses_other_actions_without_moving():
    env, twin = (gym.make("qdp/Model-v0", problem=MODEL) for _ in range(2))
    (observation, info), _ = env.reset(seed=3), twin.reset(seed=3)
    with pytest.raises(qdp.ProblemError, match=r"action 0 \(call two\) is not allowed in state 0 \(0, 0\).*1 \(Wait"):
        env.step(0)
    for _ in range(MODEL.horizon):
        assert observation in env.observation_space
        assert info["action_mask"].tolist() == env.unwrapped.action_masks().tolist() == masks_of(observation).tolist()
        action = env.action_space.sample(info["action_mask"])
        observation, reward, _, _, info = env.step(action)
        assert reward == twin.step(action)[1]


def test_a_model_with_features_passes_gymnasiums_checks():
    check_env(gym.make("qdp/Model-v0", problem=penalised_dock(), render_mode="ansi").unwrapped)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_envs_masks_are_those_of_the_observations_that_come_with_them(mode):
    envs = gym.make_vec("qdp/Model-v0", 8, problem=MODEL, autoreset_mode=mode)
    observations, info = envs.reset(seed=0)
    for _ in range(15):
        assert (info["action_mask"] == masks_of(observations)).all()
        assert (envs.action_masks() == masks_of(observations)).all()
        observations, *_, info = envs.step(envs.action_space.sample(tuple(info["action_mask"])))


@SLOW
def test_masks_reach_stable_baselines3_for_each_environment():
    pytest.importorskip("stable_baselines3")
    envs = qdp.to_sb3(gym.make_vec("qdp/Model-v0", 4, problem=MODEL))
    envs.set_options([{"start": {STATES[state]: 1.0}} for state in (0, 1, 3, 9)])
    observations = envs.reset()
    with pytest.raises(qdp.ProblemError, match="not allowed in state 3"):
        envs.step(np.ones(4, dtype=int))
    for t in range(9):
        masks = np.stack(envs.env_method("action_masks"))
        assert (observations[:, 0] == t % 6).all()
        assert (masks == masks_of(observations)).all()
        observations, _, _, infos = envs.step(masks.argmax(axis=1))
        assert ([info["action_mask"] for info in infos] == masks_of(observations)).all()


@pytest.mark.parametrize("name", ["paper/small", "ward-classes"])
def test_a_problem_without_masks_allows_everything(name):
    problem = qdp.load_problem(name)
    env = gym.make(problem.env_id, problem=problem)
    assert "action_mask" not in env.reset(seed=0)[1]
    assert env.unwrapped.action_masks().tolist() == [True] * sum(map(len, problem.menus.values()))


@pytest.mark.parametrize("by", ["simulation", "exact", "qplex"])
@pytest.mark.parametrize(
    "policy", ["call two", qdp.CountPolicy.from_actions(MODEL, 1), lambda observations: np.ones(len(observations))]
)
def test_a_policy_that_breaks_the_masks_is_refused(policy, by):
    with pytest.raises(qdp.ProblemError, match="is not allowed in state"):
        qdp.evaluate(MODEL, policy, by, information="count", episodes=500)


def test_a_model_that_takes_masks_is_given_them():
    class Maskable:
        information = "count"

        def predict(self, observations, action_masks=None):
            return action_masks.argmax(axis=1), None

    first_allowed = qdp.CountPolicy.from_actions(MODEL, MASKS.argmax(axis=1))
    assert len({qdp.evaluate(MODEL, each, episodes=200).value for each in (Maskable(), first_allowed)}) == 1


def test_arrays_may_hold_anything_for_actions_that_are_not_allowed():
    routing, reward = np.full((2, 1, 2, 2), np.nan), np.full((2, 1, 2), np.nan)
    routing[0, 0, 1], routing[1, 0, 0], reward[0, 0, 1], reward[1, 0, 0] = [0, 1], [1, 0], 1, 10
    model = qdp.QplexModel(
        horizon=3, states=2, actions=2, size=[0, 0], durations=[1], routing=routing, reward=reward,
        allowed=[[False, True], [True, False]],
    )  # fmt: skip
    assert qdp.solve(model).value == 12


@pytest.mark.parametrize(
    ("allowed", "message"),
    [
        (lambda state, order: state != (1, 2), r"allowed: no action is allowed in state 6 \(1, 2\)"),
        (lambda state, order: None, "expected True or False, got None"),
        (MASKS[:, :2], r"in shape \(12, 3\)"),
        (2 * MASKS, "expected True or False"),
    ],
)
def test_bad_masks_are_refused_when_the_model_is_built(allowed, message):
    with pytest.raises(qdp.ProblemError, match=message):
        dock(allowed=allowed)
