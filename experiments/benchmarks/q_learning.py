"""Q-learning's episodes a second on `paper/large`, against SimPy merely playing episodes.

Our time includes sampling, every update and two checkpoints. SimPy learns nothing: it plays a table of random
prices, as busy as Q-learning's exploration. Both run on one core, with compiled code already loaded.
"""

import numpy as np

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, faster, in_turns
from tests.families.station.simulation.simpy_queue import play

EPISODES = 1_000_000
PEER_EPISODES = 1000


def measure() -> list[Result]:
    problem = qdp.load_problem("paper/large")
    *cells, actions = problem.policy_shape
    exploring = qdp.CountPolicy.from_actions(problem, np.random.default_rng(0).integers(actions, size=cells))

    def learn(episodes: int) -> None:
        qdp.solve(problem, "q-learning", episodes=episodes, checkpoint_every=EPISODES, workers=1, progress=False)

    ours, peer = in_turns(lambda: learn(EPISODES), lambda: play(problem, exploring, PEER_EPISODES, 0))
    work = f"Q-learning, {EPISODES:,} episodes of `paper/large`"
    return [faster(work, "SimPy, only simulating", ours, peer * EPISODES / PEER_EPISODES, 300)]
