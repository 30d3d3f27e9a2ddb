"""Changes to a problem as people state them, such as {"servers": "+1", "class.planned.arrivals": "+20%"}."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from qdp_gym._support.errors import ProblemError
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.varying import effect, full_key, scaled, shifted, varied
from qdp_gym.problem.words import words_of

Changes = Mapping[str, float | str]

_SETTING = re.compile(r"\s*([-+x*]?)\s*(\d+\.?\d*(?:e-?\d{1,2})?|\.\d+)\s*(%?)\s*")


class _Change(NamedTuple):
    description: str
    apply: Callable[[BaseProblem], BaseProblem]


def changed(problem: BaseProblem, changes: Changes) -> tuple[BaseProblem, tuple[str, ...]]:
    """The problem with the changes, and each change in words.

    A change is a setting as `varied` takes it, or text such as "+1", "-10%" or "x1.2".
    """
    if not isinstance(changes, Mapping):
        raise ProblemError(f"expected keys and their settings, got {changes!r:.60}")
    parsed = [_parsed(problem, key, given) for key, given in changes.items()]
    return _applied(problem, parsed), tuple(change.description for change in parsed)


def _parsed(problem: BaseProblem, key: str, given: float | str) -> _Change:
    kind, old = effect(problem, key)
    if not (match := _SETTING.fullmatch(str(given))):
        raise ProblemError(f"expected a number, or a change such as +1, -10% or x1.2; got {given!r:.60}", key)
    name = _in_words(problem, key)
    mark, setting, percent = match[1], float(match[2]) / (100 if match[3] else 1), match[3]
    signed = -setting if mark == "-" else setting
    if not isinstance(given, str):
        setting = given
    elif mark in ("+", "-") and not percent:
        if kind == "multiply" and key.endswith("servers"):
            return _Change(f"{name} {signed:+g} in every period that has any", partial(shifted, key=key, amount=signed))
        if kind != "replace":
            raise ProblemError("is not a single number, so it can only be scaled, as by x1.2 or +20%", key)
        setting = (old or 0) + signed
    elif mark:
        factor = 1 + signed if mark in "+-" else setting
        setting = float(f"{scaled(key, old or 0, factor):.12g}") if kind == "replace" else factor
    description = f"{name} from {old or 0:g} to {setting:g}" if kind == "replace" else f"{name} times {setting:g}"
    return _Change(description, partial(varied, key=key, setting=setting))


def _in_words(problem: BaseProblem, key: str) -> str:
    """Such as "beds at icu" or "arrivals of planned". A key that has no such name stays as it is."""
    key = full_key(problem, key)
    if re.fullmatch(r"(station\..+\.)?(servers|buffer)", key):
        return words_of(problem)._plural(key if len(problem.description.stations) > 1 else key.rpartition(".")[2])
    if match := re.fullmatch(r"class\.(.+)\.(arrivals|service)", key):
        return f"{match[2]} of {match[1]}"
    return key


def _applied(problem: BaseProblem, changes: Sequence[_Change]) -> BaseProblem:
    """Apply the changes in any order that is valid, since one change may be valid only after another."""
    errors = []
    for change in changes:
        try:
            result = change.apply(problem)
        except ProblemError as error:
            errors.append(error)
        else:
            return _applied(result, [other for other in changes if other is not change])
    if errors:
        raise errors[0]
    return problem
