"""`benchmark`: every method on every problem of a suite, with several training seeds."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from qdp_gym._support.errors import TooLargeError, require_whole
from qdp_gym._support.files import PathLike
from qdp_gym._support.parallel import worker_count
from qdp_gym.benchmarking.result import Benchmark
from qdp_gym.benchmarking.running import run_trials
from qdp_gym.benchmarking.suites import SuiteLike, load_suite, recorded_scale, versioned
from qdp_gym.benchmarking.trials import Task
from qdp_gym.harness.comparison.candidates import PendingMethod, candidates_of
from qdp_gym.harness.evaluate import checked_episodes

EPISODES = 20_000
SEEDS = 3
_MOST_SEEDS = 10_000
_ZERO_SCORE_METHOD = "best-fixed"
_REFERENCE_METHODS = ("qdp", "qdp-lookahead")  # for problems with no best value on record


def benchmark(
    methods: Iterable[Any] | Mapping[str, Any],
    suite: SuiteLike = "standard",
    *,
    seeds: int = SEEDS,
    episodes: int = EPISODES,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    folder: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Benchmark:
    """Train each method on each problem of a suite, and score the policies on a common scale.

    Args:
        methods: As for `compare`. One that fails on a problem scores 0 there.
        suite: As for `load_suite`.
        seeds: Each method is trained with the seeds from 0 to `seeds` - 1.
        episodes: How many to score each policy on.
        options: The options of each method, by its label.
        folder: Where each finished trial is kept. A later call reuses a trial if the method's code, and the values that
            it refers to, are the same.
        workers: The number of threads. Trials run one at a time on them.
        executor: Runs the trials in parallel, on one thread each. Only their times depend on this and on `workers`.
        progress: Whether to show a progress bar.

    Returns:
        Every trial, and a summary row for each method.

    Raises:
        ProblemError: A name or an option is not valid. They are checked before any work.
        TooLargeError: There are too many seeds or episodes.
    """
    problems, episodes = load_suite(suite), checked_episodes(episodes)
    if (seeds := require_whole("seeds", seeds, 1)) > _MOST_SEEDS:
        raise TooLargeError(f"seeds: must be at most {_MOST_SEEDS:,}, got {seeds:,}")
    workers = worker_count(workers)
    if isinstance(methods, Iterable) and not isinstance(methods, str | Mapping):
        methods = list(methods)  # it is read once for each problem

    records = {name: recorded_scale(problem) for name, problem in problems.items()}
    entered: list[Task] = []
    references: list[Task] = []
    for name, problem in problems.items():
        for candidate in candidates_of(problem, methods, options):
            entered += [Task(candidate, name, problem, seed, episodes) for seed in range(seeds)]
        for method in (_ZERO_SCORE_METHOD, *(() if records[name].gain else _REFERENCE_METHODS)):
            references.append(Task(PendingMethod(method, method), name, problem, 0, episodes))

    done = run_trials([*references, *entered], folder, workers, executor, progress)
    scales = {}
    for name, record in records.items():
        floor, *others = (trial for trial in done if trial.problem == name)
        scales[name] = record.updated(floor, others)
    return Benchmark(
        suite=versioned(suite) if isinstance(suite, str) else None,
        seeds=seeds,
        episodes=episodes,
        scales=scales,
        trials=tuple(scales[trial.problem].scored(trial) for trial in done[len(references) :]),
    )
