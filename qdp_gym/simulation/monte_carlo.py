"""Many episodes, in chunks whose bounds depend on the problem alone, so that workers cannot change the result."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from functools import partial, reduce
from operator import add

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.parallel import ordered_map
from qdp_gym._support.progress import progress_bar
from qdp_gym._support.seeds import derive_seed
from qdp_gym.policy.base import Policy, StoredPolicy, as_actions
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information, observation_width
from qdp_gym.problem.problem import Problem
from qdp_gym.simulation import kernels
from qdp_gym.simulation.sampler import (
    BITS,
    COUNTED,
    MONEY,
    Quantiles,
    bytes_per_episode,
    dynamics_of,
    new_batch,
    opening_of,
    quantiles,
)
from qdp_gym.simulation.tally import Tally

_DRAWS_PER_CHUNK = 2**22
_LARGEST_CHUNK = 2**16
_CHUNKS_PER_REMOTE_TASK = 32
_COMPILED_BATCH = 496  # small enough to stay in the processor's nearest caches; no power of 2, whose rows collide there
_PYTHON_BATCH_BYTES = 2**21

_Player = Callable[[range, Ints, Ints, Floats], None]


def simulate(
    problem: Problem,
    policies: Sequence[Policy],
    episodes: int,
    seed: int,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Tally:
    """Play every policy on the same episodes. Each must declare its `information`, and fit the problem."""
    size, stop = _chunk_size(problem), threading.Event()
    if executor is not None:
        play, size = partial(_play_remotely, problem, policies, seed), size * _CHUNKS_PER_REMOTE_TASK
    else:
        play = partial(_play_chunk, problem, [_player(problem, policy, seed, stop) for policy in policies])
        if episodes <= size or not all(isinstance(policy, StoredPolicy) for policy in policies):
            workers = 1  # a user's policy may not be safe in threads
    with progress_bar(progress, "simulating", "episodes", episodes) as bar:

        def shown(tally: Tally) -> Tally:
            bar.update(tally.episodes)
            return tally

        try:
            return reduce(add, map(shown, ordered_map(play, _split(range(episodes), size), workers, executor)))
        finally:
            stop.set()


def _chunk_size(problem: Problem) -> int:
    """As many episodes as take some milliseconds."""
    busiest = min(problem.servers, problem.tables.flows["admitted"][..., -1].max())
    draws = problem.horizon * problem.cycles * (1 + busiest / 8) + problem.start.present
    return min(_LARGEST_CHUNK, 2 ** int(np.log2(max(_DRAWS_PER_CHUNK / draws, 8))))


def _split(episodes: range, size: int) -> Iterator[range]:
    return (episodes[first : first + size] for first in range(0, len(episodes), size))


def _play_remotely(problem: Problem, policies: Sequence[Policy], seed: int, episodes: range) -> Tally:
    players = [_player(problem, policy, seed, threading.Event()) for policy in policies]
    return reduce(add, (_play_chunk(problem, players, chunk) for chunk in _split(episodes, _chunk_size(problem))))


def _play_chunk(problem: Problem, players: Sequence[_Player], episodes: range) -> Tally:
    histograms = np.zeros((len(players), problem.horizon + 1, problem.capacity + 1), dtype=np.int64)
    counted = np.zeros((len(players), len(COUNTED)), dtype=np.int64)
    money = np.zeros((len(players), len(MONEY), len(episodes)))
    # The counts give the departures, and without quotas nobody is urgent or declined.
    kinds = len(COUNTED) if dynamics_of(problem).has_quotas else COUNTED.index("departed")
    for index, play in enumerate(players):
        play(episodes, histograms[index], counted[index, :kinds], money[index])
    return Tally.of(histograms, counted, money)


def _player(problem: Problem, policy: Policy, seed: int, stop: threading.Event) -> _Player:
    """A function that plays a range of episodes, and adds them to the arrays of one policy's tally."""
    information: Information = getattr(policy, "information")  # noqa: B009
    dynamics, opening = dynamics_of(problem), opening_of(problem, problem.start, information)
    key, warm_up, horizon = np.uint64(seed), problem.reported_periods.start, problem.horizon

    def play_compiled(table: Quantiles, episodes: range, *totals: Ints | Floats) -> None:
        batch = new_batch(problem, information, _COMPILED_BATCH)
        kernels.play_count_policy(dynamics, opening, batch, table, key, episodes.start, warm_up, *totals)  # type: ignore[arg-type]

    def play_from_python(episodes: range, histograms: Ints, counted: Ints, money: Floats) -> None:
        rng = np.random.default_rng(derive_seed(seed, "actions", episodes.start))
        for part in _split(episodes, max(16, _PYTHON_BATCH_BYTES // bytes_per_episode(problem, information))):
            size, batch = len(part), new_batch(problem, information, len(part))
            kernels.reset(opening, batch, size, key, part.start)
            for now in range(warm_up + horizon):
                if stop.is_set():
                    raise CancelledError
                observations = np.empty((size, observation_width(problem, information)), dtype=np.float32)
                kernels.observe(batch, now, now % horizon, observations)
                batch.actions[:] = _checked(policy.act(observations, rng), problem, size)
                if now >= warm_up:
                    kernels.tally_counts(batch, size, histograms[now - warm_up])
                kernels.advance(dynamics, batch, size, now)
                if now >= warm_up:
                    kernels.tally_flows(batch, counted, money, part.start - episodes.start, size)
            kernels.tally_counts(batch, size, histograms[horizon])

    return partial(play_compiled, _action_table(policy)) if type(policy) is CountPolicy else play_from_python


def _action_table(policy: CountPolicy) -> Quantiles:
    if not policy.is_pure:
        return quantiles(policy.probabilities, guide_size=32)
    return Quantiles(np.zeros((0, 0), dtype=np.int64), policy.actions.reshape(-1, 1).astype(np.uint32), BITS)


def _checked(actions: object, problem: Problem, size: int) -> Ints:
    checked = as_actions(actions, len(problem.action_values), "the policy's action")
    if checked.shape not in ((size,), (size, 1)):
        raise ProblemError(f"given {size} observations, the policy must return {size} actions; got {checked.shape}")
    return checked.ravel()
