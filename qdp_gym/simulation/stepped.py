"""Players that step a batch from Python, so that any policy can be played, and its residuals summed on the way."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import fixed_signature, inplace_kernel
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.actions import actions_in
from qdp_gym.policy.base import Policy, StoredPolicy, information_of
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.policy.schedule import Schedule
from qdp_gym.problem.base import BaseProblem
from qdp_gym.simulation.draws import fill_keys
from qdp_gym.simulation.sampler import REWARD, Batch, Observations, Player, Sampler, Totals
from qdp_gym.simulation.tally import joined

_BATCH_BYTES = 2**21

Steer = Callable[[int, Observations], None]  # given the periods played, it fills the batch's actions


class Driver(NamedTuple):
    """A policy at the controls of batches that show `information`. It may read more from a batch that it `begin`s."""

    information: Information
    begin: Callable[[Any, np.random.Generator], Steer]


class Residuals(Protocol):
    """A family's "residuals" engine, built from the problem, and sigma and QPLEX's value at each level of demand."""

    sigmas: Floats  # [level, t = 1..T, state, label]. They may be changed until `add` is first called

    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        """Add Q(state, action) - V(state) to each episode's total, once its action is chosen.

        In period 0, V has a mean of 0 at the start of an episode, or in a cycle is the V that ends the turn.
        """

    def states(self, batch: Any, now: int, period: int) -> tuple[Ints, Ints]:
        """Each episode's level, and its row [t, z, h...] of remaining times, with an entry for each label at least."""

    def q_values(self, level: int, rows: Ints) -> Floats:
        """[row, action], for such rows of one period."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """Plays as `policy` does, but each episode's return is the sum of its `residuals`, which has the same mean.

    Without them it is only played step by step, which spares a short simulation the compiling of a faster player.
    """

    policy: Policy
    residuals: Residuals | None

    @property
    def information(self) -> Any:
        return information_of(self.policy)

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        return self.policy.act(observations, rng)


def has_driver(policy: Policy) -> bool:
    """Whether its own class defines `_driver(problem)`, by which it is played without observations."""
    return "_driver" in vars(type(policy))


def is_thread_safe(policy: Policy) -> bool:
    return isinstance(policy.policy if isinstance(policy, Corrected) else policy, StoredPolicy | Schedule)


def stepped_player(
    problem: BaseProblem, sampler: Sampler, policy: Policy, stop: threading.Event | None = None
) -> Player:
    """It gives up once `stop` is set."""
    policy, residuals = (policy.policy, policy.residuals) if isinstance(policy, Corrected) else (policy, None)
    if has_driver(policy):
        driver = getattr(policy, "_driver")(problem)  # noqa: B009
    elif type(policy) is CountPolicy and (policy.probabilities.max(axis=2) == 1).all():
        driver = Driver("count", partial(_look_up, policy.probabilities.argmax(axis=2)))
    else:
        driver = Driver(information_of(policy), partial(_ask, problem, policy))
    return partial(_play, problem, sampler, driver, residuals, stop or threading.Event())


def _play(
    problem: BaseProblem,
    sampler: Sampler,
    driver: Driver,
    residuals: Residuals | None,
    stop: threading.Event,
    seed: np.uint64,
    episodes: range,
    warm_up: int,
) -> Totals:
    rng, totals = np.random.default_rng(derive_seed(int(seed), "actions", episodes.start)), []
    most = max(16, _BATCH_BYTES // sampler.bytes_per_episode(driver.information))
    for first in range(episodes.start, episodes.stop, most):
        size = min(most, episodes.stop - first)
        batch = sampler.batch(size, driver.information)
        fill_keys(batch.keys, size, seed, first)
        batch.reset(warm_up=warm_up)
        steer, observations, corrected = driver.begin(batch, rng), batch.observe(0, size), np.zeros(size)
        for now in range(warm_up + problem.horizon):
            if stop.is_set():
                raise CancelledError
            steer(now, observations)
            if residuals and now >= warm_up:
                residuals.add(batch, now, now - warm_up, corrected)
            observations = batch.step((now + 1) % problem.horizon)
        totals.append(batch.totals())
        if residuals:
            totals[-1].money[REWARD] = corrected
    return joined(totals)


def _look_up(actions: Ints, batch: Batch, rng: np.random.Generator) -> Steer:
    def steer(now: int, observations: Observations) -> None:
        _fill_actions_directly(actions[now % len(actions)], observations, batch.actions)

    return steer


@inplace_kernel
def _fill_actions(by_state: Ints, observations: Observations, actions: Ints) -> None:
    for i in range(len(actions)):
        actions[i] = by_state[np.uint32(observations[i, 1])]


_fill_actions_directly = fixed_signature(_fill_actions)


def _ask(problem: BaseProblem, policy: Policy, batch: Batch, rng: np.random.Generator) -> Steer:
    act = policy.begin() if hasattr(policy, "begin") else policy.act  # one with a memory starts afresh
    space, shape = problem.action_space, batch.actions.shape

    def steer(now: int, observations: Observations) -> None:
        size, chosen = len(observations), act(observations, rng)
        actions = actions_in(space, chosen, "the policy's action")
        if actions.shape not in (shape, (*shape, 1)):
            raise ProblemError(f"given {size} observations, the policy must return {size} actions; got {actions.shape}")
        batch.actions[:] = actions.reshape(shape)

    return steer
