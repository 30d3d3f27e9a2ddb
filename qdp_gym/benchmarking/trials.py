"""A trial: one method, trained on one problem with one seed, and then scored."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

from pydantic import ConfigDict, with_config

from qdp_gym._support.compilation.source_hash import source_digest
from qdp_gym._support.options import option_defaults
from qdp_gym._support.time_limits import within
from qdp_gym.benchmarking.fingerprint import fingerprint
from qdp_gym.harness.comparison.candidates import Trainee, reason
from qdp_gym.harness.comparison.result import ComparisonRow
from qdp_gym.harness.evaluate import evaluate
from qdp_gym.harness.methods import find_method
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.verdicts import Verdict

_SECOND_LOOK = 16  # times the episodes, for limits that the first simulation leaves undecided


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True, kw_only=True)
class Trial:
    """How a method did on a problem with one training `seed`. If it has no `value`, `error` says why.

    `seconds` (by the clock), `cpu_seconds` and `episodes` are those of training. `normalised` is the value on a scale
    from best-fixed's, 0, to the best known, 1. `score` is that, but 0 where it is negative, where a limit is violated
    and where there is no value. Both are None on a problem that has no such scale. A `reused` trial was read from
    the benchmark's folder, with the times of the run that made it.
    """

    method: str
    problem: str
    seed: int
    information: Information | None = None
    score: float | None = None
    normalised: float | None = None
    value: float | None = None
    standard_error: float | None = None
    verdict: Verdict | None = None
    seconds: float | None = None
    cpu_seconds: float | None = None
    episodes: int | None = None
    error: str | None = None
    reused: bool = field(default=False, compare=False)

    @property
    def counts(self) -> bool:
        """Whether it has a value, and is not shown to break a limit."""
        return self.value is not None and self.verdict != "violated"


@dataclass(frozen=True)
class Task:
    """A trial that has yet to run. It can be sent to another process."""

    entrant: Trainee | ComparisonRow
    name: str
    problem: BaseProblem
    seed: int
    episodes: int

    @property
    def label(self) -> str:
        return self.entrant.label if isinstance(self.entrant, Trainee) else self.entrant.method

    def run(self, workers: int = 1) -> Trial:
        """Every trial of a problem is scored on the same episodes, which no method sees."""
        settings: dict[str, Any] = {"workers": workers, "progress": False}
        trial, row = Trial(method=self.label, problem=self.name, seed=self.seed), self.entrant
        if isinstance(row, Trainee):
            clock = time.thread_time if workers == 1 else time.process_time  # other threads may hold other trials
            with within(None):  # so that Ctrl-C ends the benchmark, and does not pass off half a run as a trial
                began, row = clock(), row.train(self.problem, seed=self.seed, **settings)
            trial = replace(trial, cpu_seconds=clock() - began, seconds=row.seconds, episodes=row.episodes)
        if row.error:
            return replace(trial, cpu_seconds=None, error=row.error)
        try:
            judged = scored = evaluate(self.problem, row.policy, episodes=self.episodes, **settings)
            if scored.verdict == "undecided":
                judged = evaluate(self.problem, row.policy, episodes=_SECOND_LOOK * self.episodes, **settings)
        except Exception as error:
            return replace(trial, error=f"could not be scored: {reason(error).removeprefix('failed: ')}")
        return replace(
            trial,
            information=row.information,
            value=scored.value,
            standard_error=scored.standard_error,
            verdict=judged.verdict,
        )


def task_keys(tasks: Sequence[Task]) -> list[str | None]:
    """For each task, a digest of what its result depends on.

    There is none for a policy that was handed in, nor for a method that refers to an object with unreadable state.
    """
    known: dict[int, tuple[object, str | None]] = {}  # tasks share their methods, options and problems

    def digest(value: object) -> str | None:
        if id(value) not in known:
            known[id(value)] = value, None
            with suppress(Exception):  # reading an object's state runs the user's code, which may fail in any way
                known[id(value)] = value, fingerprint(value)
        return known[id(value)][1]

    def key(task: Task) -> str | None:
        if not isinstance(task.entrant, Trainee):
            return None
        method = task.entrant.method
        function = find_method(method) if isinstance(method, str) else method
        options = sorted((option_defaults(function) | dict(task.entrant.options)).items())
        digests = [digest(part) for part in (function, task.problem, *chain(*options))]
        if None in digests:
            return None
        return fingerprint((source_digest(), task.label, task.name, task.seed, task.episodes, digests))

    return list(map(key, tasks))
