"""Q-learning's episodes a second on `paper/large`, against SimPy merely playing episodes.

Our time includes sampling, every update and two checkpoints. SimPy learns nothing: it plays a table of random
prices, as busy as Q-learning's exploration. Both run on one core, with compiled code already loaded.
"""

import json
import time

import numpy as np

import qdp_gym as qdp
from experiments.benchmarks.simpy_queue import play

REPEATS = 3
EPISODES = 1_000_000
PEER_EPISODES = 1000


def measure() -> list[dict]:
    problem = qdp.load_problem("paper/large")
    *cells, actions = problem.policy_shape
    exploring = qdp.CountPolicy.from_actions(problem, np.random.default_rng(0).integers(actions, size=cells))

    def learn(episodes: int) -> None:
        qdp.solve(problem, "q-learning", episodes=episodes, checkpoint_every=EPISODES, workers=1, progress=False)

    learn(1)
    # In turns, so that a change in the machine's load touches both.
    pairs = [
        (cpu_seconds(learn, EPISODES), cpu_seconds(play, problem, exploring, PEER_EPISODES, 0)) for _ in range(REPEATS)
    ]
    ours_seconds, peer_seconds = (np.min(pairs, axis=0) * [1, EPISODES / PEER_EPISODES]).tolist()
    return [
        {
            "work": f"Q-learning, {EPISODES:,} episodes of paper/large",
            "peer": f"SimPy, only simulating (scaled from {PEER_EPISODES:,} episodes)",
            "ours_seconds": ours_seconds,
            "peer_seconds": peer_seconds,
            "ratio": peer_seconds / ours_seconds,
            "target": 300,
        }
    ]


def cpu_seconds(work, *arguments) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
