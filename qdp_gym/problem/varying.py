"""Changing one number of a problem, which is named by its key in the problem's file."""

import re
from typing import Any

import numpy as np

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import as_problem
from qdp_gym.problem.rounding import rounded_pmf
from qdp_gym.problem.stated import LISTS, StatedProblem

_STEEPNESS = "demand.steepness"  # not a key of any file, but a power to which demand.response is raised
_PMF = "service.pmf"
_Place = tuple[Any, str | int]  # a table and a key, or a list and an index


def varied(problem: BaseProblem, key: str, setting: float) -> BaseProblem:
    """The problem with `setting` applied to a `key` such as "costs.waiting" or "demand.base[3]".

    The setting replaces a number and multiplies a list. For "service.pmf" it stretches the durations, and for
    "demand.steepness" it is a power to which the price response is raised.
    """
    content = _content(problem, key)
    holder, place = _find(content, key)
    old = holder[place]
    if key in (_STEEPNESS, _PMF) and setting <= 0:
        raise ProblemError(f"must be above 0, got {setting:g}", key)
    with naming(f"with {key} at {setting:g}"), np.errstate(over="ignore"):
        if key == _STEEPNESS:
            holder[place] = np.power(old, setting).tolist()
        elif key == _PMF:
            holder[place] = old if setting == 1 else _stretched(old, setting)
        else:
            holder[place] = np.multiply(old, setting).tolist() if isinstance(old, list) else setting
        return as_problem(content)


def effect(problem: BaseProblem, key: str) -> tuple[str, Any]:
    """What `varied` does with a setting ("replace", "multiply", "stretch" or "power"), and the key's value now."""
    holder, place = _find(_content(problem, key), key)
    old = holder[place]
    if key == _STEEPNESS:
        return "power", old
    if key == _PMF:
        return "stretch", old
    return "multiply" if isinstance(old, list) else "replace", old


def _content(problem: BaseProblem, key: str) -> dict[str, Any]:
    if not isinstance(problem, StatedProblem):
        raise ProblemError("this problem has no file whose numbers could vary; build one for each setting")
    content = problem._content(exclude_defaults=False)
    if key == "demand.levels" and content["demand"].get("levels", ()) is None:
        content["demand"]["levels"] = [1.0]
    return content


def _stretched(pmf: list[Any], factor: float) -> list[Any]:
    rows = [rounded_pmf(factor * np.arange(1, len(row) + 1, dtype=np.float64), row) for row in np.atleast_2d(pmf)]
    width = max(map(len, rows))
    table = [np.pad(row, (0, width - len(row))).tolist() for row in rows]
    return table if isinstance(pmf[0], list) else table[0]


def _find(content: dict[str, Any], key: str) -> _Place:
    places = dict(_places(content, ""))
    if "demand.response" in places:
        places[_STEEPNESS] = places["demand.response"]
    indexed = re.sub(rf"^({'|'.join(LISTS.values())})\.", r"\1[0].", str(key))  # "target.x" means "target[0].x"
    name, *indices = re.split(r"\[(\d+)\](?=\[|$)", indexed)
    if name not in places or (indices and name == _STEEPNESS):
        raise unknown("key", key, places)
    holder, place = places[name]
    for index in map(int, filter(None, indices)):
        if not isinstance(holder[place], list) or index >= len(holder[place]):
            raise ProblemError(f"has no entry {index}; entries count from 0", name)
        holder, place = holder[place], index
    return holder, place


def _places(table: dict[str, Any], prefix: str) -> list[tuple[str, _Place]]:
    """The place of every key that holds numbers, by its dotted name."""
    found: list[tuple[str, _Place]] = []
    for name, value in table.items():
        if name == "notes":
            continue
        if isinstance(value, dict):
            found += _places(value, f"{prefix}{name}.")
        elif name in LISTS.values() and not prefix:
            found += [place for index, level in enumerate(value) for place in _places(level, f"{name}[{index}].")]
        elif (isinstance(value, int | float | list) and name != "format") or name == "count":
            found.append((prefix + name, (table, name)))
    return found
