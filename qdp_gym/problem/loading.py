"""Problems by name, from a file, or from a file's content."""

import os
import tomllib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import PathLike, read_text
from qdp_gym.problem.paper import paper_problem
from qdp_gym.problem.problem import FORMAT, MODELS, Problem, ServiceLevel

ProblemLike = Problem | PathLike | Mapping[str, Any]

_DATA = Path(__file__).parent / "data"
_NAMED: dict[str, tuple[str, Callable[[], Problem]]] = {
    "paper/small": (
        "3 servers and rising demand; small enough to solve exactly",
        lambda: paper_problem(servers=3, buffer=3, service="UniH", shape="INC", waiting=0.05, terminal=1.5),
    ),
    "paper/large": (
        "20 servers and falling demand; far too large to solve exactly",
        lambda: paper_problem(servers=20, buffer=5, service="UniM", shape="DEC", waiting=0.1, terminal=1.5),
    ),
    "paper/service-level": (
        "paper/large with no costs, and P(anyone waits) at most 5%",
        lambda: paper_problem(
            servers=20, buffer=5, service="UniM", shape="DEC", service_levels=[ServiceLevel(above=20, probability=0.05)]
        ),
    ),
    "ev-hub": (
        "a day at four electric-vehicle chargers, measured in Dundee",
        lambda: load_problem(_DATA / "ev_hub.toml"),
    ),
    "ward": (
        "elective quotas for a made-up ward of 24 beds, over four weeks",
        lambda: load_problem(_DATA / "ward.toml"),
    ),
}


def list_problems() -> dict[str, str]:
    """The named problems, each with a line of description."""
    return {name: description for name, (description, _) in _NAMED.items()}


def load_problem(source: ProblemLike) -> Problem:
    """The problem with this name, in this TOML file, or with this content. A `Problem` is returned as it is."""
    if isinstance(source, Problem):
        return source
    if isinstance(source, Mapping):
        return _from_content(source)
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"expected a problem, its name or the path of its file, got {source!r:.60}")
    if source in _NAMED:
        return _named(source)
    if not Path(source).suffix and not os.path.lexists(source):
        raise ProblemError(f"{unknown('problem', os.fspath(source), _NAMED)}, or give the path of a problem file")
    with naming(source):
        text = read_text(source).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a page
        try:
            content = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise ProblemError(f"not valid TOML: {error}") from None
        return _from_content(content)


def require_format(version: object, newest: int) -> None:
    if not isinstance(version, int | float) or isinstance(version, bool) or version % 1 or version < 1:
        raise ProblemError(f"must be given, as the number {newest}", "format")
    if version > newest:
        raise ProblemError(f"this file has format {version}, and this qdp-gym reads {newest}; upgrade it", "format")


@cache
def _named(name: str) -> Problem:
    return _NAMED[name][1]()


def _from_content(content: Mapping[str, Any]) -> Problem:
    fields = dict(content)
    if "format" in fields:  # a newer file's keys are no mistake of the user's
        require_format(fields["format"], FORMAT)
    keys = ["format", "model", *(name.replace("service_levels", "service_level") for name in Problem.model_fields)]
    for key in fields:
        if key not in keys:
            raise unknown("key", key, keys)
    require_format(fields.pop("format", None), FORMAT)
    model = fields.pop("model", None)
    if model is None:
        raise ProblemError(f"this key is required; choose from {', '.join(MODELS)}", "model")
    if str(model) not in MODELS:
        raise unknown("model", model, MODELS)
    levels = fields.pop("service_level", [])
    fields["service_levels"] = [levels] if isinstance(levels, Mapping) else levels
    try:
        return MODELS[model](**fields)
    except ProblemError as error:
        raise ProblemError(error.reason, error.field and error.field.replace("_levels", "_level")) from None
