"""Problems by name, from a file, or from a file's content."""

import difflib
import os
import pkgutil
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, cast

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import PathLike, read_text
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.catalogue import MODELS, NAMED, model_class
from qdp_gym.problem.stated import FORMAT, StatedProblem
from qdp_gym.problem.words import notes_of

ProblemLike = BaseProblem | PathLike | Mapping[str, Any]

_HEAD_KEYS = ("format", "model")  # which every file has, whatever its model


def list_problems() -> dict[str, str]:
    """List the problems that `load_problem` knows by name.

    Returns:
        A line of description for each name.
    """
    return {name: description for name, (description, _) in NAMED.items()}


def load_problem(source: ProblemLike) -> Any:
    """Load a problem of any family.

    Args:
        source: A name from `list_problems`, the path of a TOML file, or a dict with a file's keys. A problem is
            returned as it is.

    Returns:
        The problem, whose class depends on its `model`.

    Raises:
        ProblemError: The source cannot be read, or is not a valid problem. The message names the file and the key.
        TooLargeError: The problem's tables would exceed the memory limit.
    """
    return as_problem(source)


def as_problem(source: ProblemLike) -> BaseProblem:
    """`load_problem`, typed for code that must not know the family."""
    if isinstance(source, BaseProblem):
        return source
    if isinstance(source, Mapping):
        return _from_content(source)
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"expected a problem, its name or the path of its file, got {source!r:.60}")
    if source in NAMED:
        return _named(source)
    if not Path(source).suffix and not os.path.lexists(source):
        raise ProblemError(f"{unknown('problem', os.fspath(source), NAMED)}, or give the path of a problem file")
    with naming(source):
        text = read_text(source).replace("\N{NO-BREAK SPACE}", " ")  # text pasted from a web page has these
        try:
            content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise ProblemError(f"not valid TOML: {error}") from None
        return _with_log_located(_from_content(content), Path(source).resolve().parent)


def require_format(version: object, newest: int) -> None:
    """Raise `ProblemError` unless a file's format `version` is a whole number from 1 to `newest`."""
    if not isinstance(version, int | float) or isinstance(version, bool) or version % 1 or version < 1:
        raise ProblemError(f"must be given, as the number {newest}", "format")
    if version > newest:
        raise ProblemError(f"this file has format {version}, and this qdp-gym reads {newest}; upgrade it", "format")


@cache
def _named(name: str) -> BaseProblem:
    return cast(BaseProblem, pkgutil.resolve_name(NAMED[name][1])())


def _from_content(content: Mapping[str, Any]) -> BaseProblem:
    if "format" in content:  # checked first, so that a newer file's keys are not reported as mistakes
        require_format(content["format"], FORMAT)
    if not all(key in content for key in _HEAD_KEYS):
        _refuse_misspelt_head_keys(content)
    require_format(content.get("format"), FORMAT)
    if content.get("model") is None:
        raise ProblemError(f"this key is required; choose from {', '.join(MODELS)}", "model")
    return model_class(content["model"])._from_content(content)


def _with_log_located(problem: BaseProblem, folder: Path) -> BaseProblem:
    notes = notes_of(problem)
    if notes.log and isinstance(problem, StatedProblem) and (log := notes.log._located(folder)) != notes.log:
        return problem.replace(notes=notes.replace(log=log))
    return problem


def _refuse_misspelt_head_keys(content: Mapping[str, Any]) -> None:
    for key in content:
        if key not in _HEAD_KEYS and difflib.get_close_matches(str(key).lower(), _HEAD_KEYS, n=1, cutoff=0.8):
            raise unknown("key", key, _HEAD_KEYS)
