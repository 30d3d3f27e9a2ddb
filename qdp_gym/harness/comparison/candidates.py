"""The methods and policies that `compare` and `benchmark` are given, checked before any work begins."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError, naming, unknown
from qdp_gym._support.options import checked_options, option_defaults
from qdp_gym.harness.adapters import as_policy, is_policy_function
from qdp_gym.harness.comparison.row import ComparisonRow
from qdp_gym.harness.methods import Method, find_method, list_methods, methods_for
from qdp_gym.harness.solve import solve
from qdp_gym.policy.schedule import needs_no_policy, only_policy
from qdp_gym.policy.tariffs import is_tariff
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError
from qdp_gym.results.solution import Solution


@dataclass(frozen=True)
class PendingMethod:
    """A method that has yet to run."""

    label: str
    method: str | Method
    options: Mapping[str, Any] = field(default_factory=dict)

    def train(self, problem: BaseProblem, **settings: Any) -> ComparisonRow:
        """Run the method, with `settings` for `solve`. A failure becomes a row that says why."""
        try:
            return _unscored(
                self.label, solve(problem, self.method, check_log=False, **settings, **self.options), problem
            )
        except Exception as error:
            return ComparisonRow(method=self.label, error=reason(error))


def default_candidates(problem: BaseProblem) -> dict[str, Any]:
    """Every method that is meant for this kind of problem or, if there is nothing to choose, its only policy."""
    if needs_no_policy(problem):
        return {"as it is": only_policy(problem)}
    return {name: name for name in methods_for(problem)}


def candidates_of(problem: BaseProblem, methods: Any, options: Any) -> list[PendingMethod | ComparisonRow]:
    """A `PendingMethod` for each method, and an unscored row for each policy."""
    labelled, options = _labelled(methods), {} if options is None else options
    if not isinstance(options, Mapping) or not all(isinstance(given, Mapping) for given in options.values()):
        raise ProblemError('expected options by method, as {"q-learning": {"episodes": 1000}}', "options")
    for label in options:
        if label not in labelled:
            raise ProblemError(str(unknown("method", label, labelled)), "options")
    return [_candidate(problem, label, given, options.get(label, {})) for label, given in labelled.items()]


def reason(error: Exception) -> str:
    """Why a row has no result, on one line."""
    kinds = {
        UnsupportedError: "not supported",
        TooLargeError: "too large",
        InfeasibleError: "infeasible",
        ImportError: "not installed",
        ProblemError: "failed",
    }
    cause = error.__cause__ if isinstance(error.__cause__, ImportError) else error
    kind = next((text for known, text in kinds.items() if isinstance(cause, known)), f"failed: {type(error).__name__}")
    return " ".join(f"{kind}: {error}".split())


def _labelled(methods: Any) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        pairs = [(str(label), given) for label, given in methods.items()]
    else:
        listed = methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
        pairs = [(_label(given), given) for given in listed]
    if not pairs:
        raise ProblemError("name at least one, or leave this out for all of them", "methods")
    labels = [label for label, _ in pairs]
    for label in labels:
        if labels.count(label) > 1:
            raise ProblemError(f"{label!r} is there twice; give a mapping from distinct labels to methods", "methods")
    return dict(pairs)


def _label(given: Any) -> str:
    if isinstance(given, str | os.PathLike) or is_tariff(given):
        return str(given)
    return given.method if isinstance(given, Solution) else getattr(given, "__name__", type(given).__name__)


def _candidate(
    problem: BaseProblem, label: str, given: Any, options: Mapping[str, Any]
) -> PendingMethod | ComparisonRow:
    if not _is_method(given, problem):
        if options:
            raise ProblemError(f"{label} is a policy, and only a method takes options", "options")
        if isinstance(given, str | os.PathLike):  # its errors name the file
            return _unscored(label, given, problem)
        with naming(label):
            return _unscored(label, given, problem)
    if isinstance(given, str) and given not in list_methods():
        raise unknown("method", given, list_methods())
    try:
        function = find_method(given) if isinstance(given, str) else given
    except Exception as error:  # someone else's package may fail to load in any way
        return ComparisonRow(method=label, error=reason(error))
    with naming(label):
        checked_options(function, _own_options(function, options))
    return PendingMethod(label, given, options)


def _own_options(method: Method, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options without `time_limit`, which `solve` enforces unless the method has such an option itself."""
    if "time_limit" in option_defaults(method):
        return options
    checked_options(_limited, {"time_limit": options.get("time_limit")})
    return {name: value for name, value in options.items() if name != "time_limit"}


def _limited(*, time_limit: Annotated[float, Field(gt=0, strict=True)] | None) -> None: ...


def _is_method(given: Any, problem: BaseProblem) -> bool:
    if isinstance(given, str):
        return given in list_methods() or not (Path(given).suffix or is_tariff(given, problem))
    return callable(given) and not (hasattr(given, "act") or hasattr(given, "predict") or is_policy_function(given))


def _unscored(label: str, given: Any, problem: BaseProblem) -> ComparisonRow:
    solution = given if isinstance(given, Solution) else None
    policy = as_policy(solution.policy if solution else given, problem)
    return ComparisonRow(method=label, policy=policy, solution=solution, information=policy.information)
