"""Tabular Q-learning with the state aggregated to (t, z) (paper, Section 5.2).

Each transition updates q[t, z, a] += learning_rate * (reward + max q[t + 1, z', :] - q[t, z, a]), from q = 0. With
epsilon = 1 the actions do not depend on q, so episodes are sampled in batches and then learned from one by one.

Under service levels, the reward is less a Lagrange multiplier for each one that the transition violates. The
multipliers follow the greedy policy, which is simulated at intervals, since the exploring policy says nothing of it.
"""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, PositiveInt

import qdp_gym as qdp
from qdp_baselines.checkpoints import DEFAULT_CHECKPOINTS, Checkpoints, learner
from qdp_baselines.multipliers import Multipliers

_Function = TypeVar("_Function", bound=Callable[..., Any])

_TRANSITIONS_PER_BATCH = 200_000
_UPDATES = 100  # of the multipliers, over the whole run
_EPISODES_PER_UPDATE = 2000


class Experience(NamedTuple):
    """A batch of episodes under the exploring policy."""

    counts: NDArray[np.int32]  # [t = 0..T, episode]
    actions: NDArray[np.int32]  # [t, episode]
    rewards: NDArray[np.float64]  # [t, episode]
    violations: NDArray[np.bool_]  # [t, episode, service level]


@learner(needs="table of states")
def q_learning(
    problem: qdp.TabularProblem,
    run: qdp.Run,
    *,
    episodes: PositiveInt = 3_000_000,
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.025,
    checkpoint_every: PositiveInt | None = None,
    checkpoint_episodes: Annotated[int, Field(ge=2)] = 10_000,
    aim: Annotated[float, Field(ge=0, le=1)] = 0.3,
    multiplier_rate: NonNegativeFloat = 0.2,
    verification_episodes: Annotated[int, Field(ge=2)] = 100_000,
) -> qdp.Solution:
    """Q-learning on (period, count), exploring at random; the greedy policy of the best checkpoint."""
    run.refuse_policy_class()
    penalised = bool(problem.service_levels and multiplier_rate)
    spacing = checkpoint_every or math.ceil(episodes / DEFAULT_CHECKPOINTS)
    update_every = math.ceil(episodes / _UPDATES) if penalised else episodes
    q = np.zeros((problem.horizon * problem.cycles + 1, *problem.policy_shape[1:]))
    q[:, ~problem.allowed_actions] = -np.inf  # never taken, and never the maximum
    values, preference = q.max(axis=2), np.array(problem.caution_order)

    def greedy() -> qdp.CountPolicy:
        best = q[problem.reported_periods][..., preference].argmax(axis=2)
        return qdp.CountPolicy.from_actions(problem, preference[best])

    multipliers = Multipliers(aim * problem.limits, multiplier_rate, damping=0.0)
    checkpoints = Checkpoints(problem, run, checkpoint_episodes, verification_episodes if penalised else None)
    checkpoints.add(greedy())
    batches = explore(problem, qdp.derive_seed(run.seed, "exploring"))
    learned = first = size = 0
    while learned < episodes:
        if first == size:
            batch = next(batches)
            first, size = 0, batch.counts.shape[1]
        count = min(
            size - first, spacing - learned % spacing, update_every - learned % update_every, episodes - learned
        )
        rewards = _penalised(batch, multipliers) if penalised else batch.rewards
        learn(q, values, batch.counts, batch.actions, rewards, first, first + count, learning_rate)
        learned += count
        first += count
        run.episodes += count
        if penalised and learned % update_every == 0:
            levels = checkpoints.simulate(greedy(), _EPISODES_PER_UPDATE, "multipliers", learned).service_levels
            frequencies = np.array([level.probabilities for level in levels])
            multipliers.update(frequencies, _EPISODES_PER_UPDATE, np.abs(batch.rewards).mean())
            run.episodes += _EPISODES_PER_UPDATE
        if learned % spacing == 0 or learned == episodes:
            checkpoints.add(greedy())
    return checkpoints.finish(**({"multipliers": multipliers.values.tolist()} if penalised else {}))


def explore(problem: qdp.TabularProblem, seed: int) -> Iterator[Experience]:
    """Batches of episodes under actions that are drawn uniformly from those allowed."""
    periods = problem.horizon * problem.cycles
    size = min(4000, max(64, _TRANSITIONS_PER_BATCH // periods))
    simulator = qdp.Simulator(problem, size, information="count", seed=seed)
    rng = np.random.default_rng(qdp.derive_seed(seed, "actions"))
    masks = problem.allowed_actions
    choices, listed = masks.sum(axis=1), np.argsort(~masks, axis=1, kind="stable")  # the allowed actions come first
    while True:
        counts, rewards = np.empty((periods + 1, size), np.int32), np.empty((periods, size))
        violations = np.empty((periods, size, len(problem.service_levels)), np.bool_)
        actions = rng.integers(masks.shape[1], size=(periods, size), dtype=np.int32)
        counts[0] = problem.state_numbers(simulator.reset())
        for t in range(periods):
            if problem.has_action_masks:
                actions[t] = listed[counts[t], rng.integers(choices[counts[t]])]
            step = simulator.step(actions[t])
            counts[t + 1] = problem.state_numbers(step.observations)
            rewards[t], violations[t] = step.rewards, step.violations
        yield Experience(counts, actions, rewards, violations)


def _penalised(batch: Experience, multipliers: Multipliers) -> NDArray[np.float64]:
    by_period = np.resize(multipliers.values.T, (len(batch.rewards), len(multipliers.values)))  # for every cycle
    return np.asarray(batch.rewards - np.einsum("tel,tl->te", batch.violations, by_period))


def _compiled(function: _Function) -> _Function:
    """Without numba's cache, which loads pickles and can go stale."""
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
