"""The methods: QDP's own, and whatever is registered under the entry-point group ``qdp_gym.methods``."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import cast

from qdp_gym._support.errors import unknown
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import is_applicable
from qdp_gym.results.solution import Solution

Method = Callable[..., Solution]

_GROUP = "qdp_gym.methods"
_OWN = {
    name: EntryPoint(name, value, _GROUP)
    for name, value in {
        "qdp": "qdp_gym.solver.optimise:qdp",
        "q-ascent": "qdp_gym.solver.optimise:q_ascent",
        "qdp-lookahead": "qdp_gym.solver.lookahead:qdp_lookahead",
    }.items()
}


def list_methods() -> list[str]:
    """List the installed methods.

    Returns:
        The names that `solve` and `compare` take, including those that other installed packages register.
    """
    return list(_registry())


def methods_for(problem: BaseProblem) -> list[str]:
    """The names of the methods that are meant for this kind of problem."""

    def is_foreign(name: str) -> bool:
        with suppress(Exception):  # a method that cannot load gets a row that says why
            return not is_applicable(find_method(name), problem)
        return False

    return [name for name in list_methods() if not is_foreign(name)]


def find_method(name: str) -> Method:
    """The method of this name, imported. Raises `ProblemError` if there is none."""
    registry = _OWN if name in _OWN else _registry()
    if name not in registry:
        raise unknown("method", name, registry)
    return cast(Method, registry[name].load())


@cache
def _registry() -> dict[str, EntryPoint]:
    return _OWN | {entry.name: entry for entry in entry_points(group=_GROUP) if entry.name not in _OWN}
