"""`paper/large` written as a `QplexModel`, against the station's own kernels; and the cost of a stationary policy.

Run from the repository's root: python -m experiments.benchmarks own_model
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import qdp_gym as qdp
from experiments.benchmarks.timing import Result, in_turns, within
from qdp_gym.families.own_model.named import access_control
from tests.families.own_model.from_station import as_own_model

EPISODES, TARGET = 100_000, 10


def measure() -> Iterator[Result]:
    station = qdp.load_problem("paper/large")
    own, peer = as_own_model(station), "The station"
    best = qdp.CountPolicy(qdp.solve(station, progress=False).policy.probabilities)
    for name, policy in (("uniform", np.full(own.shape, 1 / own.shape[2])), ("deterministic", best.probabilities)):
        passes = (partial(_both_passes, model, policy) for model in (own, qdp.QueueModel(station)))
        yield within(
            f"`paper/large` as a `QplexModel`: both passes, {name} policy", peer, *in_turns(*passes, repeats=20), TARGET
        )
    plays = (partial(qdp.evaluate, each, best, episodes=EPISODES, workers=1, progress=False) for each in (own, station))
    yield within(f"`paper/large` as a `QplexModel`: {EPISODES:,} episodes", peer, *in_turns(*plays), TARGET)
    yield _stationary_policy()


def _stationary_policy() -> Result:
    """Neither solve is checked by simulation, which would add the same time to both."""
    solve = partial(qdp.solve, access_control(horizon=400, cycles=1), mend=False, progress=False)
    times = in_turns(partial(solve, policy_class=qdp.PolicyClass(period_blocks=[0])), solve, repeats=5)
    return within("A stationary policy for `access-control` over 400 periods", "The free solve", *times, 3)


def _both_passes(model: qdp.Model, policy: np.ndarray) -> None:
    model.backward(model.forward(policy))
