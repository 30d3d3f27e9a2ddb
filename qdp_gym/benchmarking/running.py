"""Running a benchmark's trials, and reusing those that its folder already holds."""

import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from pydantic import TypeAdapter

from qdp_gym._support.files import PathLike
from qdp_gym._support.parallel import guarded
from qdp_gym._support.progress import progress_bar
from qdp_gym._support.result_cache import ResultCache
from qdp_gym.benchmarking.trials import Task, Trial, task_keys
from qdp_gym.harness.comparison.candidates import PendingMethod


def run_trials(
    tasks: Sequence[Task], folder: PathLike | None, workers: int, executor: Executor | None, progress: bool
) -> list[Trial]:
    """A trial for each task, in order. Equal tasks run once, as when a reference method is also entered."""
    cache = ResultCache(folder, partial(TypeAdapter(Trial).validate_json, strict=True))
    digests = task_keys(tasks)  # before any work, since a method may change the objects that it refers to
    if folder is not None:
        _warn_of_uncached(task for task, digest in zip(tasks, digests, strict=True) if digest is None)
    keys = [digest or f"task-{index}" for index, digest in enumerate(digests)]
    by_key, cacheable = dict(zip(keys, tasks, strict=True)), set(digests)

    def keeps(key: str, trial: Trial) -> bool:
        """A failure is not kept, as its cause may be gone by the next run."""
        is_its_trial = (trial.method, trial.problem) == (by_key[key].label, by_key[key].name)
        return key in cacheable and trial.value is not None and is_its_trial

    threads = workers if executor is None else 1
    jobs = {key: partial(_run, task, threads) for key, task in by_key.items()}
    trials = {}
    with progress_bar(progress, "benchmark", "trials", len(jobs)) as bar:
        for key, trial, reused in cache.run(jobs, guarded(executor), keeps):
            trials[key] = replace(trial, reused=reused)
            bar.update()
    return [trials[key] for key in keys]


def _run(task: Task, threads: int) -> dict[str, Any]:
    return asdict(task.run(threads))


def _warn_of_uncached(tasks: Iterable[Task]) -> None:
    if labels := dict.fromkeys(task.label for task in tasks if isinstance(task.candidate, PendingMethod)):
        warnings.warn(
            f"the trials of {', '.join(labels)} are not kept in the folder, because the method or its options "
            "refer to an object that cannot be pickled, so a change to it would go unnoticed; create that object "
            "inside the method",
            stacklevel=4,
        )
