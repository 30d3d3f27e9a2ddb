"""Changing one number of a problem, which is named by its key in the problem's file."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.errors import ProblemError, naming
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.clock import Clock, in_periods
from qdp_gym.problem.keys import STEEPNESS, Place, find_places
from qdp_gym.problem.loading import as_problem
from qdp_gym.problem.rounding import rounded_pmf
from qdp_gym.problem.service import Service
from qdp_gym.problem.stated import StatedProblem
from qdp_gym.problem.words import notes_of


def varied(problem: BaseProblem, key: str, setting: float) -> BaseProblem:
    """The problem with `setting` applied to a `key` such as "costs.waiting" or "class.urgent.arrivals[3]".

    The setting replaces a number and multiplies a list. For "service" and "service.pmf" it stretches the durations,
    and for "demand.steepness" it is a power to which the price response is raised.
    """
    kind, _ = effect(problem, key)
    if kind in ("power", "stretch") and setting <= 0:
        raise ProblemError(f"must be above 0, got {setting:g}", key)

    def new_value(place: Place) -> Any:
        if kind == "power":
            return np.power(place.value, setting).tolist()
        if kind == "stretch":
            return place.value if setting == 1 else _stretched(place.value, setting, problem.clock)
        return scaled(place.key, place.value, setting) if kind == "multiply" else setting

    with naming(f"with {key} at {setting:g}"), np.errstate(over="ignore"):
        return _edited(problem, key, new_value)


def shifted(problem: BaseProblem, key: str, amount: float) -> BaseProblem:
    """The problem with `amount` added to a list of servers, in every period that has any."""
    with naming(f"with {key} changed by {amount:+g}"):
        return _edited(problem, key, lambda place: [count and count + amount for count in place.value])


def scaled(key: str, value: ArrayLike, factor: float) -> Any:
    """The `value` of a key times a factor. Servers and places are rounded, and at least one is left of any."""
    product = np.multiply(value, factor)
    if key.rpartition(".")[2] in ("servers", "buffer"):
        product = np.maximum(np.floor(product + 0.5), 1, where=product > 0, out=np.array(product, dtype=np.float64))
    return product.tolist()


def effect(problem: BaseProblem, key: str) -> tuple[str, Any]:
    """What `varied` does with a setting ("replace", "multiply", "stretch" or "power"), and the key's value now."""
    first, *others = find_places(_content(problem, key), key)
    if first.key == STEEPNESS:
        return "power", first.value
    if f".{first.key}".endswith((".service", ".service.pmf")) or isinstance(first.value, dict):
        return "stretch", first.value
    if others:
        return "multiply", np.hstack([place.value for place in (first, *others)]).tolist()
    if isinstance(first.value, str):
        return "replace", in_periods(first.value, problem.clock)
    return "multiply" if isinstance(first.value, list) else "replace", first.value


def full_key(problem: BaseProblem, key: str) -> str:
    """The key with the name of its station or class, such as "station.icu.servers" for "servers", if it has one."""
    first, *others = find_places(_content(problem, key), key)
    return key if others else first.key


def _edited(problem: BaseProblem, key: str, new_value: Callable[[Place], Any]) -> BaseProblem:
    content = _content(problem, key)
    for place in find_places(content, key):
        place.holder[place.entry] = new_value(place)
    if notes_of(problem).log:
        content["notes"] = notes_of(problem)  # a log may be a table, which the file's content leaves out
    return as_problem(content)


def _content(problem: BaseProblem, key: str) -> dict[str, Any]:
    if not isinstance(problem, StatedProblem):
        raise ProblemError("this problem has no file whose numbers could vary; build one for each setting")
    content = problem._content(exclude_defaults=False)
    if key == "demand.levels" and content.get("demand", {}).get("levels", ()) is None:
        content["demand"]["levels"] = [1.0]
    return content


def _stretched(service: Any, factor: float, clock: Clock | None) -> Any:
    """A distribution, a list of them or a pmf, with every duration multiplied by `factor`."""
    if isinstance(service, list):
        is_pmf = not isinstance(service[0], dict)
        return _stretched_pmf(service, factor) if is_pmf else [_stretched(each, factor, clock) for each in service]
    ((form, given),) = ((form, given) for form, given in service.items() if given is not None)
    if not isinstance(given, dict):
        pmf = given if form == "pmf" else Service(**service).pmfs()[0].tolist()
        return {"pmf": _stretched_pmf(pmf, factor)}
    longer: dict[str, Callable[[Any], Any]] = {
        "mean": lambda length: factor * in_periods(length, clock),
        "tail": lambda length: factor * in_periods(length, clock),
        "max": lambda periods: math.ceil(factor * periods),
        "seconds": lambda times: np.multiply(times, factor).tolist(),
    }
    return {form: given | {name: longer[name](given[name]) for name in longer if given.get(name)}}


def _stretched_pmf(pmf: list[Any], factor: float) -> list[Any]:
    rows = [rounded_pmf(factor * np.arange(1, len(row) + 1, dtype=np.float64), row) for row in np.atleast_2d(pmf)]
    width = max(map(len, rows))
    table = [np.pad(row, (0, width - len(row))).tolist() for row in rows]
    return table if isinstance(pmf[0], list) else table[0]
