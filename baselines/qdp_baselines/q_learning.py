"""Tabular Q-learning with the state aggregated to (t, z) (paper, Section 5.2).

Each transition updates q[t, z, a] += learning_rate * (reward + max q[t + 1, z', :] - q[t, z, a]), from q = 0. With
epsilon = 1 the actions do not depend on q, so episodes are sampled in batches and then learned from one by one.
"""

from collections.abc import Callable, Iterator
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

import qdp_gym as qdp
from qdp_baselines.actions import by_caution
from qdp_baselines.checkpoints import DEFAULT_CHECKPOINTS, Checkpoints

_Function = TypeVar("_Function", bound=Callable[..., Any])
Experience = tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float64]]

_TRANSITIONS_PER_BATCH = 200_000


def q_learning(
    problem: qdp.Problem,
    run: qdp.Run,
    *,
    episodes: PositiveInt = 3_000_000,
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.025,
    checkpoint_every: PositiveInt | None = None,
    checkpoint_episodes: Annotated[int, Field(ge=2)] = 10_000,
) -> qdp.Solution:
    """Q-learning on (period, count), exploring at random; the greedy policy of the best checkpoint."""
    run.refuse_policy_class()
    spacing = checkpoint_every or -(-episodes // DEFAULT_CHECKPOINTS)
    q = np.zeros((problem.horizon * problem.cycles + 1, *problem.policy_shape[1:]))
    values, preference = q.max(axis=2), np.array(by_caution(problem))

    def greedy() -> qdp.CountPolicy:
        best = q[problem.reported_periods][..., preference].argmax(axis=2)
        return qdp.CountPolicy.from_actions(problem, preference[best])

    checkpoints = Checkpoints(problem, run, checkpoint_episodes)
    checkpoints.add(greedy())
    batches = explore(problem, qdp.derive_seed(run.seed, "exploring"))
    first = size = 0
    while run.episodes < episodes:
        if first == size:
            counts, actions, rewards = next(batches)
            first, size = 0, counts.shape[1]
        last = min(size, first + spacing - run.episodes % spacing, first + episodes - run.episodes)
        learn(q, values, counts, actions, rewards, first, last, learning_rate)
        run.episodes += last - first
        first = last
        if run.episodes % spacing == 0 or run.episodes == episodes:
            checkpoints.add(greedy())
    return checkpoints.finish()


def explore(problem: qdp.Problem, seed: int) -> Iterator[Experience]:
    """Batches of episodes under random actions: counts [t = 0..T, episode], actions and rewards [t, episode]."""
    periods = problem.horizon * problem.cycles
    size = min(4000, max(64, _TRANSITIONS_PER_BATCH // periods))
    simulator = qdp.Simulator(problem, size, information="count", seed=seed)
    rng = np.random.default_rng(qdp.derive_seed(seed, "actions"))
    while True:
        counts, rewards = np.empty((periods + 1, size), np.int32), np.empty((periods, size))
        actions = rng.integers(len(problem.action_values), size=(periods, size), dtype=np.int32)
        counts[0] = simulator.reset()[:, 1]
        for t in range(periods):
            step = simulator.step(actions[t])
            counts[t + 1], rewards[t] = step.observations[:, 1], step.rewards
        yield counts, actions, rewards


def _compiled(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # nowhere to write the cache
        return cast(_Function, numba.njit(nogil=True)(function))


@_compiled
def learn(
    q: NDArray[np.float64],
    values: NDArray[np.float64],
    counts: NDArray[np.int32],
    actions: NDArray[np.int32],
    rewards: NDArray[np.float64],
    first: int,
    last: int,
    learning_rate: float,
) -> None:
    """Update q from episodes `first` to `last` - 1, in order. `values` is kept equal to q's maximum over actions."""
    for episode in range(first, last):
        for t in range(len(actions)):
            z, a = np.uint32(counts[t, episode]), np.uint32(actions[t, episode])
            old = q[t, z, a]
            target = rewards[t, episode] + values[t + 1, np.uint32(counts[t + 1, episode])]
            new = q[t, z, a] = old + learning_rate * (target - old)
            if old == values[t, z]:  # the best action may have changed
                for other in range(q.shape[2]):
                    new = max(new, q[t, z, other])
                values[t, z] = new
            else:
                values[t, z] = max(values[t, z], new)
