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

    A trial trains one method on one problem with one seed, and simulates its policy.

    Args:
        methods: The methods or policies, as for `compare`. One that fails on a problem scores 0 there.
        suite: A suite's name, a list of problems, or a mapping from labels to problems, as for `load_suite`.
        seeds: The number of training seeds, which run from 0.
        episodes: The number of episodes on which each trial is scored. All the trials of a problem use common random
            numbers.
        options: The options of each method, by its label.
        folder: A folder in which each finished trial is kept, so that a stopped run resumes and a new method runs
            alone. A trial is reused if the method's code, and the values that it refers to, are the same.
        workers: Without an executor, the number of threads of the one trial that is running.
        executor: An executor that runs the trials in parallel, on one thread each. Only their times depend on this and
            on `workers`.
        progress: Whether to show a progress bar.

    Returns:
        A `Benchmark`, with every trial and a summary row for each method.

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
