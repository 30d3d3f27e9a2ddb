"""Many episodes, in chunks whose bounds depend on the work alone, so that workers cannot change the result."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import islice
from operator import add

import numpy as np

from qdp_gym._support.memory import require_memory
from qdp_gym._support.parallel import ordered_map
from qdp_gym._support.progress import progress_bar
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.simulation.sampler import Player, sampler_of
from qdp_gym.simulation.stepped import is_thread_safe, stepped_player
from qdp_gym.simulation.tally import Tally, joined
from qdp_gym.simulation.warm_up import WarmUp, WarmUpRule

_DRAWS_PER_CHUNK = 2**22
_LARGEST_CHUNK, _LEAST_WARMED_CHUNK = 2**16, 256
_CHUNKS_PER_REMOTE_TASK = 32


def simulate(
    problem: BaseProblem,
    policies: Sequence[Policy],
    episodes: int,
    seed: int,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    returns: bool = False,
) -> Tally:
    """Play every policy on the same episodes. Each must declare its `information`, and fit the problem.

    A repeating cycle is warmed up for as long as each policy needs. With `returns`, the tally keeps each episode's.
    """
    require_memory(32 * episodes * len(policies) * returns, f"keeping the returns of {episodes:,} episodes")
    stop = threading.Event()
    players = _players(problem, policies, stop) if executor is None or problem.cycles > 1 else []
    thread_safe = all(map(is_thread_safe, policies))

    def sampled(warm_ups: tuple[WarmUp, ...]) -> Tally:
        plan = _Plan(seed, episodes, problem.horizon, warm_ups, _chunk_size(problem, warm_ups), returns)
        if executor is None:
            play, size = partial(plan.play, players), plan.chunk
        else:
            play, size = partial(_play_remotely, problem, policies, plan), plan.chunk * _CHUNKS_PER_REMOTE_TASK
        with progress_bar(progress, "simulating", "episodes", episodes) as bar:

            def shown(tally: Tally) -> Tally:
                bar.update(tally.episodes)
                return tally

            parts, threads = _split(range(episodes), size), workers if episodes > size else 1
            tallies = map(shown, ordered_map(play, parts, threads, executor, thread_safe=thread_safe))
            return reduce(add, _summed_as_on_workers(tallies) if executor is None else tallies)

    try:
        if problem.cycles == 1:
            return sampled((WarmUp(0),) * len(policies))
        settlings = [WarmUpRule(problem, episodes, slow=not is_thread_safe(policy)) for policy in policies]
        return _settled(sampled, settlings, players, seed)
    finally:
        stop.set()


@dataclass(frozen=True)
class _Plan:
    seed: int
    episodes: int
    horizon: int
    warm_ups: tuple[WarmUp, ...]  # [policy]
    chunk: int
    returns: bool

    def play(self, players: Sequence[Player], episodes: range) -> Tally:
        key, totals = np.uint64(self.seed), []
        for play, warm_up in zip(players, self.warm_ups, strict=True):
            parts = warm_up.parts(episodes, self.episodes)
            totals.append(joined([play(key, part, turns * self.horizon) for part, turns in parts]))
        return Tally.of(totals, self.returns)


def _settled(
    sampled: Callable[[tuple[WarmUp, ...]], Tally],
    settlings: Sequence[WarmUpRule],
    players: Sequence[Player],
    seed: int,
) -> Tally:
    """Sample again for as long as a sample shows that a warm-up was too short."""
    warm_ups = tuple(settling.by_pilot(play, seed) for settling, play in zip(settlings, players, strict=True))
    while True:
        tally = sampled(warm_ups)
        played, warm_ups = warm_ups, tuple(map(WarmUpRule.reviewed, settlings, warm_ups, tally.sums))
        if all(old.turns == new.turns for old, new in zip(played, warm_ups, strict=True)):
            return replace(tally, warm_ups=warm_ups)


def _chunk_size(problem: BaseProblem, warm_ups: Sequence[WarmUp]) -> int:
    """As many episodes as take some milliseconds. However long the warm-up, kernels get enough to work on."""

    def size(turns: int) -> int:
        draws = problem.workload.episode_cost(problem.workload.services / 8, turns)
        return min(_LARGEST_CHUNK, int(2 ** int(np.log2(max(_DRAWS_PER_CHUNK / draws, 8)))))

    longest = max(warm_up.mean_turns for warm_up in warm_ups)
    return max(size(max(problem.cycles, longest + 1)), min(size(problem.cycles), _LEAST_WARMED_CHUNK))


def _split(episodes: range, size: int) -> Iterator[range]:
    return (episodes[first : first + size] for first in range(0, len(episodes), size))


def _summed_as_on_workers(tallies: Iterator[Tally]) -> Iterator[Tally]:
    """The same order of addition gives the same last digit."""
    for first in tallies:
        yield reduce(add, islice(tallies, _CHUNKS_PER_REMOTE_TASK - 1), first)


def _play_remotely(problem: BaseProblem, policies: Sequence[Policy], plan: _Plan, episodes: range) -> Tally:
    play = partial(plan.play, _players(problem, policies, threading.Event()))
    return reduce(add, map(play, _split(episodes, plan.chunk)))


def _players(problem: BaseProblem, policies: Sequence[Policy], stop: threading.Event) -> list[Player]:
    sampler = sampler_of(problem)
    return [sampler.player(each) or stepped_player(problem, sampler, each, stop) for each in policies]
