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
from qdp_gym.harness.comparison.candidates import PendingMethod, reason
from qdp_gym.harness.comparison.result import ComparisonRow
from qdp_gym.harness.evaluate import evaluate
from qdp_gym.harness.methods import find_method
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.verdicts import Verdict

_RETRY_FACTOR = 16  # times the episodes, for constraints that the first simulation leaves undecided


@with_config(ConfigDict(allow_inf_nan=False))
@dataclass(frozen=True, kw_only=True)
class Trial:
    """How a method did on one problem with one training seed.

    Attributes:
        method: The method's label.
        problem: The problem's label.
        seed: The training seed.
        information: What the policy sees.
        score: `normalised`, but 0 where that is negative, where a constraint is violated and where there is no value.
        normalised: The value on a scale from best-fixed's, 0, to the best known, 1. It and `score` are None on a
            problem that has no such scale.
        value: The simulated value.
        standard_error: The standard error of the value.
        verdict: The worst verdict on any constraint.
        seconds: The wall-clock time of training.
        cpu_seconds: The processor time of training.
        episodes: The number of episodes simulated in training.
        error: Why there is no value.
        reused: Whether it was read from the benchmark's folder. It then has the times of the run that made it.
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
        """Whether it has a value, and is not shown to violate a constraint."""
        return self.value is not None and self.verdict != "violated"


@dataclass(frozen=True)
class Task:
    """A trial that has yet to run. It can be sent to another process."""

    candidate: PendingMethod | ComparisonRow
    name: str
    problem: BaseProblem
    seed: int
    episodes: int

    @property
    def label(self) -> str:
        """The method's label."""
        return self.candidate.label if isinstance(self.candidate, PendingMethod) else self.candidate.method

    def run(self, workers: int = 1) -> Trial:
        """Train and score. Every trial of a problem is scored on the same episodes, which no method sees."""
        settings: dict[str, Any] = {"workers": workers, "progress": False}
        trial, row = Trial(method=self.label, problem=self.name, seed=self.seed), self.candidate
        if isinstance(row, PendingMethod):
            clock = time.thread_time if workers == 1 else time.process_time  # other threads may hold other trials
            with within(None):  # so that Ctrl-C ends the benchmark, and does not pass off half a run as a trial
                began, row = clock(), row.train(self.problem, seed=self.seed, **settings)
            trial = replace(trial, cpu_seconds=clock() - began, seconds=row.seconds, episodes=row.episodes)
        if row.error:
            return replace(trial, cpu_seconds=None, error=row.error)
        try:
            judged = scored = evaluate(self.problem, row.policy, episodes=self.episodes, **settings)
            if scored.verdict == "undecided":
                judged = evaluate(self.problem, row.policy, episodes=_RETRY_FACTOR * self.episodes, **settings)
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
        if not isinstance(task.candidate, PendingMethod):
            return None
        method = task.candidate.method
        function = find_method(method) if isinstance(method, str) else method
        options = sorted((option_defaults(function) | dict(task.candidate.options)).items())
        digests = [digest(part) for part in (function, task.problem, *chain(*options))]
        if None in digests:
            return None
        return fingerprint((source_digest(), task.label, task.name, task.seed, task.episodes, digests))

    return list(map(key, tasks))
