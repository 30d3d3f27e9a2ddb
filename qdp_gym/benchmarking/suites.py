"""Named sets of problems. A suite never changes: a different one gets the next version."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.benchmarking.sampler import sample_problem
from qdp_gym.benchmarking.scales import Scale
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem, list_problems

SuiteLike = str | Iterable[ProblemLike] | Mapping[str, ProblemLike]

DATA = Path(__file__).parent / "data"
SCALES = DATA / "scales.json"

_PAPER = ("paper/small", "paper/large", "paper/service-level")
_HELD_OUT: dict[str, Callable[[], BaseProblem]] = {
    f"test/{index}": partial(sample_problem, index, "test") for index in range(20)
}
_STANDARD = (
    *_PAPER,
    *("ev-hub", "light-load", "hundred-servers", "fixed-durations", "two-peaks", "long-tail"),
    *("tight-limit", "fixed-durations-limit", "uncertain-demand"),
    *("ward", "small-ward", "ward-limit", "uncertain-ward"),
    *("balking", "autoscaling", "support-desk", "walk-in-clinic"),
)
_CLASSES_AND_NETWORKS = (
    *("access-control", "ward-classes", "class-limit", "model-servers", "three-wards"),
    *("two-prices", "pathway-losses", "pathway-holding", "small-holding", "small-overflow"),
)
_SUITES = {
    "standard-v1": ("20 problems of one queue, which differ in what makes control hard", _STANDARD),
    "standard-v2": ("those 20 problems, and 10 with classes and networks", (*_STANDARD, *_CLASSES_AND_NETWORKS)),
    "quick-v1": ("three small problems of the standard suite", ("fixed-durations", "tight-limit", "small-ward")),
    "paper-v1": ("the paper's three named problems", _PAPER),
    "held-out-v1": ("the first 20 problems of the sampler's test split", tuple(_HELD_OUT)),
}


def list_suites() -> dict[str, str]:
    """List the suites that `benchmark` takes.

    Returns:
        A line of description for each, by its versioned name.
    """
    return {name: description for name, (description, _) in _SUITES.items()}


def load_suite(suite: SuiteLike = "standard") -> dict[str, Any]:
    """Load the problems of a suite.

    Args:
        suite: A name from `list_suites`, which without a version stands for its "-v1". For a suite of your own, give a
            list of problems, names or files, or a mapping from labels to those.

    Returns:
        The problems, by label.

    Raises:
        ProblemError: A name is unknown, the suite is empty, or a label is there twice.
    """
    if isinstance(suite, str):
        return {name: _suite_problem(name) for name in _SUITES[versioned(suite)][1]}
    if isinstance(suite, Mapping):
        pairs = [(str(label), source) for label, source in suite.items()]
    elif isinstance(suite, list | tuple):
        pairs = [(_label(source, number), source) for number, source in enumerate(suite, 1)]
    else:
        raise ProblemError(f"expected a suite's name or a list of problems, got {suite!r:.60}", "suite")
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ProblemError("give at least one problem, and none twice", "suite")
    return {label: as_problem(source) for label, source in pairs}


def versioned(name: str) -> str:
    """The full name of a suite. Without a version it is the first, so that a new one changes no program's scores."""
    for full in (name, f"{name}-v1"):
        if full in _SUITES:
            return full
    raise unknown("suite", name, _SUITES)


def recorded_scale(problem: BaseProblem) -> Scale:
    """The recorded scale of a suite's problem, whatever its label. Any other problem gets an empty one."""
    content = problem.to_dict()
    return next((scale for name, scale in _scales().items() if _suite_content(name) == content), Scale())


@cache
def _suite_content(name: str) -> dict[str, Any]:
    return _suite_problem(name).to_dict()


@cache
def _scales() -> dict[str, Scale]:
    return {name: Scale(**fields) for name, fields in json.loads(SCALES.read_text(encoding="utf-8")).items()}


@cache
def _suite_problem(name: str) -> BaseProblem:
    if name in _HELD_OUT:
        return _HELD_OUT[name]()
    return as_problem(name if name in list_problems() else DATA / f"{name}.toml")


def _label(source: Any, number: int) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else f"problem {number}"
