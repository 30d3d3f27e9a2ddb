"""Other people's libraries on our environments. They are not dependencies, so each test skips without its own."""

import json

import gymnasium as gym
import numpy as np
import pytest

import qdp_gym as qdp
from tests.families.own_model.dock import dock

ENVS = {
    "pricing": ("qdp/Pricing-v0", {"problem": "paper/small"}),
    "service level": ("qdp/Pricing-v0", {"problem": "paper/service-level"}),
    "admission": ("qdp/Admission-v0", {}),
    "staffing": ("qdp/Staffing-v0", {}),
    "own model": ("qdp/Model-v0", {}),
    "masks and measures": ("qdp/Model-v0", {"problem": "access-control"}),
    "network": ("qdp/Network-v0", {}),
    "sampled": ("qdp/Sampled-v0", {"limited": True}),
}
each_env = pytest.mark.parametrize(("env_id", "arguments"), ENVS.values(), ids=ENVS)


def layout(info):
    return {name: (type(value), np.asarray(value).dtype, np.shape(value)) for name, value in info.items()}


def episode(env, **options):
    """The infos of an episode of random actions, from that of its reset."""
    env.action_space.seed(0)
    infos, ended = [env.reset(seed=0, options=options or None)[1]], False
    while not ended:
        _, _, ended, _, info = env.step(env.action_space.sample(infos[-1].get("action_mask")))
        infos.append(info)
    return infos


@each_env
def test_every_info_has_the_same_keys_and_types(env_id, arguments):
    first, *later = episode(gym.make(env_id, **arguments))
    assert all(layout(info) == layout(first) for info in later)
    assert not any(np.any(value) for name, value in first.items() if name != "action_mask")
    assert isinstance(first["cost"], float)
    envs = gym.make_vec(env_id, 2, max_episode_steps=1, **arguments)
    actions = np.zeros(envs.action_space.shape, int)
    assert layout(envs.reset(seed=0)[1]) == layout(envs.step(actions)[4]) == layout(envs.step(actions)[4])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is set to None")  # Minari asks for an author, a description and so on
@each_env
def test_minari_records_every_info(env_id, arguments, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    collector = minari.DataCollector(gym.make(env_id, **arguments), record_infos=True)
    infos = episode(collector)
    episode(collector, minari_autoseed=False)
    collector.create_dataset("queue/random-v0")
    dataset = minari.load_dataset("queue/random-v0")
    assert dataset.total_episodes == 2
    for name in infos[0]:
        assert np.array_equal(dataset[0].infos[name], [info[name] for info in infos])
    assert dataset[0].infos["cost"].any() == bool(collector.unwrapped.problem.service_levels)
    assert [info["revenue"] for info in episode(dataset.recover_environment())] == [info["revenue"] for info in infos]


@pytest.mark.slow
@each_env
def test_torchrl_reads_every_info(env_id, arguments):
    torchrl, torch = pytest.importorskip("torchrl.envs"), pytest.importorskip("torch")

    class Reader(torchrl.default_info_dict_reader):
        def __call__(self, info, tensordict):
            return super().__call__({name: np.asarray(value) for name, value in info.items()}, tensordict)

    plain = gym.make(env_id, **arguments)
    action = np.zeros(plain.action_space.shape, int)
    env = torchrl.GymEnv(env_id, categorical_action_encoding=True, **arguments)
    env = env.auto_register_info_dict(info_dict_reader=Reader())
    env.set_seed(0)
    rollout = env.rollout(12, lambda *seen: torch.as_tensor(action))["next"]
    plain.reset(seed=0)
    plain.reset()  # TorchRL resets once to seed, and again to begin
    infos = [plain.step(action)[4] for _ in range(12)]
    for name in infos[0]:
        assert np.array_equal(rollout[name], [info[name] for info in infos])


@pytest.mark.slow
def test_torchrl_reads_the_native_vector_envs_infos_through_the_end_of_an_episode():
    torchrl = pytest.importorskip("torchrl.envs")
    envs = gym.make_vec("qdp/Pricing-v0", 8, problem="paper/service-level", autoreset_mode="disabled")
    env = torchrl.GymWrapper(envs, categorical_action_encoding=True).set_info_dict_reader()
    env.set_seed(0)
    rollout = env.rollout(60, lambda *seen: env.action_spec.zero(), break_when_any_done=False)["next"]
    assert rollout["terminated"][:, 49].all()
    assert rollout["cost"][:, 49].any()
    assert np.array_equal(rollout["cost"], rollout["observation"][..., 1] > envs.problem.thresholds.max())


@pytest.mark.slow
@pytest.mark.parametrize("way", ["single", "native", "inputs"])
def test_maskable_ppo_trains_and_is_scored_within_the_masks(way, tmp_path):
    contrib = pytest.importorskip("sb3_contrib")
    problem = dock()
    if way == "single":
        envs = gym.make(problem.env_id, problem=problem)
    else:
        envs = gym.make_vec(problem.env_id, 4, problem=problem)
        envs = qdp.to_sb3(qdp.VectorInputWrapper(envs) if way == "inputs" else envs)
    model = contrib.MaskablePPO("MlpPolicy", envs, n_steps=128, n_epochs=1, seed=0, device="cpu")
    biases = model.policy.action_net.bias.data
    biases[1], biases[2] = 20, 40  # so that it takes the last action that it may
    model.learn(128).save(tmp_path / "model")
    last_allowed = 2 - problem.allowed_actions[:, ::-1].argmax(axis=1)
    right = qdp.evaluate(problem, qdp.CountPolicy.from_actions(problem, last_allowed), episodes=200)
    for each in (model, contrib.MaskablePPO.load(tmp_path / "model")):
        assert qdp.evaluate(problem, each, episodes=200).value == pytest.approx(right.value)
    with pytest.raises(qdp.ProblemError, match="not allowed"):  # so the masks did matter
        qdp.evaluate(problem, lambda seen: np.full(len(seen), 2), episodes=200)


@pytest.mark.parametrize("env_id", ["qdp/Pricing-v0", "qdp/Admission-v0", "qdp/Staffing-v0"])
def test_an_infos_numbers_are_still_pythons(env_id):
    env = gym.make(env_id)
    for info in env.reset(seed=0)[1], env.step(1)[4]:
        numbers = {name: value for name, value in info.items() if name != "violations"}
        assert json.loads(json.dumps(numbers)) == numbers
        assert any(isinstance(value, int) for value in numbers.values())
