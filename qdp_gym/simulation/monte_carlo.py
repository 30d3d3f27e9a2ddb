"""Monte Carlo simulation of several policies on common random numbers.

Episodes are played in chunks whose bounds depend only on the problem and the warm-up, and the chunks are added in a
fixed order. So the result does not depend on the number of threads, or on whether a cluster does the work.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain, islice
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

_DRAWS_PER_CHUNK = 2**22  # some milliseconds of work
_LARGEST_CHUNK = 2**16  # episodes
_LEAST_WARMED_CHUNK = 256  # a long warm-up does not shrink a chunk below this many episodes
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
    warm_up: int | None = None,
    earlier: Tally | None = None,
) -> Tally:
    """Play every policy on the same episodes, and return their totals.

    Each policy must declare its `information`, and fit the problem. A repeating cycle is warmed up for as long as each
    policy needs or, without any check, for `warm_up` cycles. With `returns`, the tally keeps each episode's return.
    The episodes of an `earlier`, shorter run of compiled players with the same seed are not played again, unless they
    now need another warm-up.
    """
    require_memory(32 * episodes * len(policies) * returns, f"keeping the returns of {episodes:,} episodes")
    stop = threading.Event()
    players = _players(problem, policies, stop) if executor is None or problem.cycles > 1 else []
    thread_safe = all(map(is_thread_safe, policies))

    def sampled(warm_ups: tuple[WarmUp, ...]) -> Tally:
        job = _Job(seed, episodes, problem.horizon, warm_ups, _chunk_size(problem, warm_ups), returns)
        kept = [earlier] if earlier and _has_warm_ups(earlier, warm_ups) else []
        left = range(sum(each.episodes for each in kept), episodes)
        if executor is None:
            play = partial(job.play, players)
            size = job.chunk
        else:
            play = partial(_play_remotely, problem, policies, job)
            size = job.chunk * _CHUNKS_PER_REMOTE_TASK
        with progress_bar(progress, "simulating", "episodes", len(left)) as bar:

            def shown(tally: Tally) -> Tally:
                bar.update(tally.episodes)
                return tally

            parts = _split(left, size)
            threads = workers if len(left) > size else 1
            tallies = map(shown, ordered_map(play, parts, threads, executor, thread_safe=thread_safe))
            return reduce(add, chain(kept, _summed_as_on_workers(tallies) if executor is None else tallies))

    try:
        if problem.cycles == 1:
            return sampled((WarmUp(0),) * len(policies))
        if warm_up is not None:
            return sampled((WarmUp(warm_up),) * len(policies))
        rules = [WarmUpRule(problem, episodes, slow=not is_thread_safe(policy)) for policy in policies]
        return _sample_in_steady_state(sampled, rules, players, seed)
    finally:
        stop.set()


@dataclass(frozen=True)
class _Job:
    """What a worker needs to know to play any chunk of the episodes."""

    seed: int
    episodes: int
    horizon: int
    warm_ups: tuple[WarmUp, ...]  # [policy]
    chunk: int
    returns: bool

    def play(self, players: Sequence[Player], episodes: range) -> Tally:
        key = np.uint64(self.seed)
        totals = []
        for play, warm_up in zip(players, self.warm_ups, strict=True):
            parts = warm_up.parts(episodes, self.episodes)
            totals.append(joined([play(key, part, cycles * self.horizon) for part, cycles in parts]))
        return Tally.of(totals, self.returns)


def _sample_in_steady_state(
    sampled: Callable[[tuple[WarmUp, ...]], Tally],
    rules: Sequence[WarmUpRule],
    players: Sequence[Player],
    seed: int,
) -> Tally:
    """Choose warm-ups by pilot runs, and sample again for as long as the sample shows that one was too short."""
    warm_ups = tuple(rule.by_pilot(play, seed) for rule, play in zip(rules, players, strict=True))
    while True:
        tally = sampled(warm_ups)
        played = warm_ups
        warm_ups = tuple(map(WarmUpRule.reviewed, rules, warm_ups, tally.sums))
        if all(old.cycles == new.cycles for old, new in zip(played, warm_ups, strict=True)):
            return replace(tally, warm_ups=warm_ups)


def _has_warm_ups(tally: Tally, warm_ups: Sequence[WarmUp]) -> bool:
    """Whether a tally's episodes had these warm-ups. How a spread of them is shared out depends on the sample size."""
    played = tally.warm_ups or [WarmUp(0)] * len(warm_ups)
    return all(
        old.cycles == new.cycles and old.spread == new.spread == 0 for old, new in zip(played, warm_ups, strict=True)
    )


def _chunk_size(problem: BaseProblem, warm_ups: Sequence[WarmUp]) -> int:
    """Return how many episodes take some milliseconds, but enough for the kernels' loops to be efficient."""
    workload = problem.workload

    def size(cycles: int) -> int:
        draws = workload.episode_cost(workload.services * workload.service_cost, cycles)
        return min(_LARGEST_CHUNK, int(2 ** int(np.log2(max(_DRAWS_PER_CHUNK / draws, 8)))))

    longest = max(warm_up.mean_cycles for warm_up in warm_ups)
    return max(size(max(problem.cycles, longest + 1)), min(size(problem.cycles), _LEAST_WARMED_CHUNK))


def _split(episodes: range, size: int) -> Iterator[range]:
    return (episodes[first : first + size] for first in range(0, len(episodes), size))


def _summed_as_on_workers(tallies: Iterator[Tally]) -> Iterator[Tally]:
    """Add chunks in the groups that remote tasks would, so that rounding errors are the same too."""
    for first in tallies:
        yield reduce(add, islice(tallies, _CHUNKS_PER_REMOTE_TASK - 1), first)


def _play_remotely(problem: BaseProblem, policies: Sequence[Policy], job: _Job, episodes: range) -> Tally:
    play = partial(job.play, _players(problem, policies, threading.Event()))
    return reduce(add, map(play, _split(episodes, job.chunk)))


def _players(problem: BaseProblem, policies: Sequence[Policy], stop: threading.Event) -> list[Player]:
    sampler = sampler_of(problem)
    return [sampler.player(each) or stepped_player(problem, sampler, each, stop) for each in policies]
