"""Which problems a method can take: the capabilities that it needs, and the features that it supports."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.catalogue import FAMILIES
from qdp_gym.problem.engines import Engine
from qdp_gym.problem.tabular import TabularProblem, has_table_of_states

_Function = TypeVar("_Function", bound=Callable[..., Any])

FEATURES = ("cycles", "levels", "service levels", "targets", "distribution rewards")
CAPABILITIES: dict[str, Callable[[BaseProblem], object]] = {
    "feedback control": lambda problem: not problem.is_open_loop,
    "table of states": has_table_of_states,
    "table of actions": lambda problem: isinstance(problem, TabularProblem),
    "QPLEX model": lambda problem: problem.engines.qplex or problem.engines.search,
    "exact chain": lambda problem: problem.engines.exact_chain,
    "fluid model": lambda problem: problem.engines.fluid_plan,
    "memoryless model": lambda problem: problem.engines.memoryless,
    "lookahead policy": lambda problem: problem.engines.lookahead,
    "control variates": lambda problem: problem.engines.residuals or problem.engines.control_variate,
}


class UnsupportedError(ProblemError):
    """The problem lacks a capability that the method needs, or has a feature that the method does not support."""


@dataclass(frozen=True)
class _Declaration:
    features: tuple[str, ...] = FEATURES
    needs: tuple[str, ...] = ()
    because: str | Mapping[str, str] = ""

    def reason(self, obstacles: Iterable[str]) -> str:
        """The reason that was given for the first of these features or capabilities that has one."""
        if isinstance(self.because, str):
            return self.because
        return next((self.because[each] for each in obstacles if each in self.because), "")


def supports(
    *features: str, needs: Iterable[str] = (), because: str | Mapping[str, str] = ""
) -> Callable[[_Function], _Function]:
    """Declare which problems a method can take. A method without this decorator is given any problem.

    `solve` refuses any other problem with a `ProblemError`, and `compare` leaves the method out of its default list
    where the problem lacks what it needs.

    Args:
        *features: All that the method can handle of "cycles" (a repeating horizon), "levels" (random levels of demand),
            "service levels", "targets" and "distribution rewards". To confine the method to some families, name them
            too: "station" (pricing and admission), "own model", "staffing" or "network".
        needs: The capabilities that a problem must have, of "feedback control" (its policies may react to the state,
            as a staffing plan does not), "table of actions" (it has one control), "table of states" (that, and a
            `CountPolicy` can control it), "QPLEX model", "exact chain", "fluid model", "memoryless model", "lookahead
            policy" and "control variates".
        because: A reason or a remedy, with which the error ends. A mapping gives one for each unsupported feature or
            missing capability that it names.

    Returns:
        A decorator, which returns the method itself.

    Raises:
        ProblemError: A feature or a capability is unknown.
    """
    declaration = _Declaration(features, (needs,) if isinstance(needs, str) else tuple(needs), because)
    for feature in features:
        if feature not in (*FAMILIES, *FEATURES):
            raise unknown("feature", feature, (*FAMILIES, *FEATURES))
    for capability in declaration.needs:
        if capability not in CAPABILITIES:
            raise unknown("capability", capability, CAPABILITIES)
    for obstacle in () if isinstance(because, str) else because:
        if obstacle not in (*FEATURES, *CAPABILITIES):
            raise unknown("feature or capability", obstacle, (*FEATURES, *CAPABILITIES))

    def declare(function: _Function) -> _Function:
        vars(function)["_supports"] = declaration
        return function

    return declare


def is_applicable(function: Callable[..., Any], problem: BaseProblem) -> bool:
    """Whether the function is meant for this kind of problem, whatever features the problem uses."""
    declaration = _declaration(function)
    families = set(declaration.features) - set(FEATURES)
    has_needs = all(CAPABILITIES[capability](problem) for capability in declaration.needs)
    return has_needs and (not families or _family(problem) in families)


def is_supported(function: Callable[..., Any], problem: BaseProblem) -> bool:
    """Whether the function can take this problem."""
    return is_applicable(function, problem) and not _unsupported_features(function, problem)


def require_support(function: Callable[..., Any], name: str, problem: BaseProblem) -> None:
    """Raise `UnsupportedError`, which calls the function `name`, unless it can take this problem."""
    declaration = _declaration(function)
    if not is_applicable(function, problem):
        refusal = f"{name} is not for {_family(problem)} problems"
        lacking = [need for need in declaration.needs if not CAPABILITIES[need](problem)]
        because = declaration.reason(lacking) or (f"they have no {lacking[0]}" if lacking else "")
    elif unsupported := _unsupported_features(function, problem):
        refusal = f"{name} cannot take {' or '.join(unsupported)}"
        because = declaration.reason(unsupported)
    else:
        return
    raise UnsupportedError(f"{refusal}: {because}" if because else refusal)


def required(engine: Engine | None, problem: BaseProblem, what: str) -> Engine:
    """One of the `problem`'s engines. If it is None, raises an `UnsupportedError` that calls it `what`."""
    if engine is None:
        raise UnsupportedError(f"a problem of {problem.model} has no {what}")
    return engine


def _declaration(function: Callable[..., Any]) -> _Declaration:
    return getattr(function, "_supports", _Declaration())


def _family(problem: BaseProblem) -> str:
    (family,) = problem.features.difference(FEATURES)
    return family


def _unsupported_features(function: Callable[..., Any], problem: BaseProblem) -> list[str]:
    return [name for name in FEATURES if name in problem.features and name not in _declaration(function).features]
