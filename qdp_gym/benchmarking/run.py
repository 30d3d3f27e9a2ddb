"""Methods x problems x training seeds."""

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
from qdp_gym.harness.comparison.candidates import Trainee, entrants
from qdp_gym.harness.evaluate import checked_episodes

EPISODES, SEEDS = 20_000, 3
_MOST_SEEDS = 10_000
_FLOOR = "best-fixed"
_YARDSTICKS = ("qdp", "qdp-lookahead")  # for problems with no best value on record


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
    """Train each method on each problem of a suite with seeds 0 to `seeds` - 1, and score it on `episodes`.

    `methods` and `options` are as in `compare`, and `suite` as in `load_suite`. Each finished trial is kept in
    `folder`, and a later call reuses it if the method's code and the values that it refers to are the same. Trials run
    one at a time on `workers` threads, or on one thread each on an `executor`; only their times depend on which.
    `progress` shows a bar.

    Unknown names and bad options raise `ProblemError` before any work. A method that fails on a problem scores 0 there.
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
        for entrant in entrants(problem, methods, options):
            entered += [Task(entrant, name, problem, seed, episodes) for seed in range(seeds)]
        for method in (_FLOOR, *(() if records[name].gain else _YARDSTICKS)):
            references.append(Task(Trainee(method, method), name, problem, 0, episodes))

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
