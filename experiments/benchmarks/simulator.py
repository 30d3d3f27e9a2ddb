"""Monte Carlo and the environments."""

import time
from collections.abc import Callable

import gymnasium

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns, within
from tests.families.station.simulation.simpy_queue import play

_EPISODES, _PEER_EPISODES = 1_000_000, 500
_STEPS, _VECTOR_STEPS, _ENVS = 20_000, 1000, 1024
_SAMPLED_STEPS, _SAMPLED_ENVS = 5000, 64


def measure() -> list[Result]:
    problem = qdp.load_problem("paper/large")
    policy = qdp.solve(problem).policy

    def simulate(workers: int) -> Callable[[], object]:
        return lambda: qdp.evaluate(problem, policy, episodes=_EPISODES, workers=workers)

    ours, peer = in_turns(simulate(1), lambda: play(problem, policy, _PEER_EPISODES, 0), repeats=7)
    threaded = in_turns(simulate(2), simulate(1), repeats=7, clock=time.perf_counter)
    ids = "qdp/Pricing-v0", "CartPole-v1"
    single = in_turns(*(stepping(gymnasium.make(name), _STEPS) for name in ids), repeats=7)
    vector = in_turns(*(stepping(gymnasium.make_vec(name, _ENVS), _VECTOR_STEPS) for name in ids), repeats=7)
    ids = "qdp/Sampled-v0", "qdp/Pricing-v0"
    sampled = in_turns(*(stepping(gymnasium.make_vec(name, _SAMPLED_ENVS), _SAMPLED_STEPS) for name in ids), repeats=7)
    work = f"Monte Carlo with waits, {_EPISODES:,} episodes of `paper/large`"
    return [
        faster(work, "SimPy", ours, peer * _EPISODES / _PEER_EPISODES, 2000),
        faster("The same on two cores, by the clock", "one core", *threaded, 1.7),
        faster(f"`gym.make`, {_STEPS:,} steps", "`CartPole-v1`", *single, 1),
        faster(
            f"`gym.make_vec`, {_VECTOR_STEPS:,} steps of {_ENVS:,} envs", "CartPole's native vector env", *vector, 1
        ),
        within(f"`qdp/Sampled-v0`, {_SAMPLED_STEPS:,} steps of {_SAMPLED_ENVS} envs", "`qdp/Pricing-v0`", *sampled, 3),
    ]


def stepping(env: gymnasium.Env | gymnasium.vector.VectorEnv, steps: int) -> Callable[[], None]:
    """Random actions, drawn beforehand. Resets are part of the work."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    resets_itself = isinstance(env, gymnasium.vector.VectorEnv)

    def run() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if not resets_itself and (terminated or truncated):
                env.reset()

    return run
