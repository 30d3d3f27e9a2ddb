"""Playing any policy by stepping a batch from Python, with Bellman residuals as an optional control variate."""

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
from qdp_gym.problem.tabular import features_of
from qdp_gym.simulation.draws import fill_keys
from qdp_gym.simulation.sampler import REWARD, Batch, Observations, Player, Sampler, Totals
from qdp_gym.simulation.tally import joined

_BATCH_BYTES = 2**21  # small enough to stay in the processor's cache

# Fills a batch's actions, given the number of periods played so far and the observations.
ActionFiller = Callable[[int, Observations], None]


class Driver(NamedTuple):
    """A policy adapted to batches that show `information`.

    `begin(batch, rng)` is called after each reset. The function that it returns may read the batch's own arrays.
    """

    information: Information
    begin: Callable[[Any, np.random.Generator], ActionFiller]


class ControlVariate(Protocol):
    """Turns the returns of episodes into numbers that have the same mean and less variance."""

    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        """Add a period's term to each episode's total, once its action is chosen.

        `now` counts periods from the start of the episode, and `period` from the end of the warm-up.
        """

    def corrected(self, batch: Any, totals: Floats, returns: Floats) -> Floats:
        """What takes the place of the `returns`, once the last period is over. By default it is the `totals`."""
        return totals


class Residuals(ControlVariate, Protocol):
    """A family's `residuals` engine, which sums Q(state, action) - V(state) along episodes.

    V is an approximate value function, and Q is its exact one-step lookahead. The sum has the same mean as the return,
    and far less variance. The engine is built from the problem, from sigma and QPLEX's value at each level of demand,
    and from the lags of V's second-order terms (see `policy/second_order.py`), whose weights begin at 0.
    """

    sigmas: Floats  # [level, t = 1..T, state, label]. They may be changed until `add` is first called
    lags: Ints
    pair_weights: (
        Floats  # [level, t = 1..T, state, band]. So may these, but at T they stay 0 unless the problem repeats
    )

    def add(self, batch: Any, now: int, period: int, totals: Floats) -> None:
        """Add Q(state, action) - V(state) to each episode's total.

        In period 0, V is centred to have a mean of 0 at the start of an episode. In a repeating problem it is the V
        that ends the cycle.
        """

    def states(self, batch: Any, now: int, period: int) -> tuple[Ints, Ints]:
        """Return each episode's level, and its row [t, z, h...] of remaining times, with an entry for every label."""

    def q_values(self, level: int, rows: Ints) -> Floats:
        """Return Q[row, action] for rows that `states` gave in one period."""

    def pair_sums(self, rows: Ints) -> Floats:
        """Return the pair sums [row, band] of such rows."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """A policy whose simulated return is corrected by a control variate, such as its Bellman `residuals`.

    With no residuals, the policy is merely stepped from Python, which saves a short simulation from compiling a faster
    player.
    """

    policy: Policy
    residuals: ControlVariate | None

    @property
    def information(self) -> Any:
        """What the policy observes."""
        return information_of(self.policy)

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        """Act as the policy does."""
        return self.policy.act(observations, rng)


def has_driver(policy: Policy) -> bool:
    """Return whether the policy's own class defines `_driver(problem)`, by which it is played without observations."""
    return "_driver" in vars(type(policy))


def is_thread_safe(policy: Policy) -> bool:
    """Return whether the policy is one of ours, which several threads may call at once."""
    return isinstance(policy.policy if isinstance(policy, Corrected) else policy, StoredPolicy | Schedule)


def stepped_player(
    problem: BaseProblem, sampler: Sampler, policy: Policy, stop: threading.Event | None = None
) -> Player:
    """Return a player that steps batches from Python. It raises `CancelledError` once `stop` is set."""
    residuals = None
    if isinstance(policy, Corrected):
        residuals = policy.residuals
        policy = policy.policy
    if has_driver(policy):
        driver = policy._driver(problem)  # type: ignore[attr-defined]
    elif type(policy) is CountPolicy and (policy.probabilities.max(axis=2) == 1).all() and not features_of(problem):
        driver = Driver("count", partial(_table_lookup, policy.probabilities.argmax(axis=2)))
    else:
        driver = Driver(information_of(policy), partial(_call_policy, problem, policy))
    return partial(_play, problem, sampler, driver, residuals, stop or threading.Event())


def _play(
    problem: BaseProblem,
    sampler: Sampler,
    driver: Driver,
    residuals: ControlVariate | None,
    stop: threading.Event,
    seed: np.uint64,
    episodes: range,
    warm_up: int,
) -> Totals:
    rng = np.random.default_rng(derive_seed(int(seed), "actions", episodes.start))
    totals = []
    batch_size = max(16, _BATCH_BYTES // sampler.bytes_per_episode(driver.information))
    for first in range(episodes.start, episodes.stop, batch_size):
        size = min(batch_size, episodes.stop - first)
        batch = sampler.batch(size, driver.information)
        fill_keys(batch.keys, size, seed, first)
        batch.reset(warm_up=warm_up)
        fill_actions = driver.begin(batch, rng)
        observations = batch.observe(0, size)
        corrected = np.zeros(size)
        for now in range(warm_up + problem.horizon):
            if stop.is_set():
                raise CancelledError
            fill_actions(now, observations)
            if residuals and now >= warm_up:
                residuals.add(batch, now, now - warm_up, corrected)
            observations = batch.step((now + 1) % problem.horizon)
        totals.append(batch.totals())
        if residuals:
            totals[-1].money[REWARD] = residuals.corrected(batch, corrected, totals[-1].money[REWARD])
    return joined(totals)


def _table_lookup(actions: Ints, batch: Batch, rng: np.random.Generator) -> ActionFiller:
    def fill_actions(now: int, observations: Observations) -> None:
        _fill_actions_unchecked(actions[now % len(actions)], observations, batch.actions)

    return fill_actions


@inplace_kernel
def _fill_actions(by_state: Ints, observations: Observations, actions: Ints) -> None:
    for i in range(len(actions)):
        actions[i] = by_state[np.uint32(observations[i, 1])]


_fill_actions_unchecked = fixed_signature(_fill_actions)


def _call_policy(problem: BaseProblem, policy: Policy, batch: Batch, rng: np.random.Generator) -> ActionFiller:
    act = policy.begin() if hasattr(policy, "begin") else policy.act  # a policy with memory is reset for each batch
    space = problem.action_space
    shape = batch.actions.shape

    def fill_actions(now: int, observations: Observations) -> None:
        size = len(observations)
        chosen = act(observations, rng)
        actions = actions_in(space, chosen, "the policy's action")
        if actions.shape not in (shape, (*shape, 1)):
            raise ProblemError(f"given {size} observations, the policy must return {size} actions; got {actions.shape}")
        batch.actions[:] = actions.reshape(shape)

    return fill_actions
