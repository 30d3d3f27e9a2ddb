"""Parsing and checking the text of arguments that several commands share."""

import json
import os
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qdp_gym as qdp
from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import require_writable
from qdp_gym._support.pairs import named_settings

if TYPE_CHECKING:
    from qdp_gym.policy.base import Policy
    from qdp_gym.policy.classes import PolicyClass
    from qdp_gym.problem.base import BaseProblem

_PYTHON_CONSTANTS = {"True": True, "False": False, "None": None}

# Names that --option refuses, each with what to do instead.
_RESERVED = {
    "problem": "give it as the PROBLEM argument",
    "method": "use --method",
    "seed": "use --seed",
    "workers": "use --workers",
    "policy_class": "use --count-blocks, --period-blocks, --repeat or --actions",
    "executor": "it can be set only from Python",
    "progress": "it can be set only from Python",
    "callback": "it can be set only from Python",
}


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path | None]) -> None:
    """Check, before any long work, that each output can be written and would replace no input or other output."""
    taken = [(Path(path), "an input") for path in inputs if path and os.path.lexists(path)]
    for path in filter(None, outputs):
        require_writable(path)
        for other, role in taken:
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise ProblemError(f"this file is also {role} of the command; choose another name", str(path))
        taken.append((path, "another output"))


def read_problem(source: str, targets: Iterable[str] | None = None) -> "BaseProblem":
    """Load a problem, and add the `targets` of the command line to its own. A repeated one counts once."""
    from qdp_gym.problem.loading import as_problem

    problem = as_problem(source)
    if not targets:
        return problem
    content = problem.to_dict()
    try:
        extended = as_problem(content | {"target": [*content.get("target", ()), *map(read_target, targets)]})
    except ProblemError as error:
        key = str(error.field or "").partition(".")[2]
        raise ProblemError(f"{key}: {error.reason}" if key else error.reason, "--target") from None
    distinct = [each for position, each in enumerate(extended.targets) if each not in extended.targets[:position]]
    return as_problem(content | {"target": distinct})


def read_target(text: str) -> dict[str, Any]:
    """Parse a target such as "answered=80%,within=20s", or its short form "80/20", into the keys of a file."""
    from qdp_gym.problem.keys import NAMED_TABLES

    text = re.sub(r"^\s*(\d+)/(\d+)\b", r"answered=\1%,within=\2s", text)
    items = re.split(r",[\s,]*(?=[\w-]+\s*=)", text.strip(", "))  # the name of a station or a class may hold commas
    pairs = [item.partition("=") for item in items]
    if not (pairs and all(key and value for key, _, value in pairs)):
        raise ProblemError(f"expected such as blocked=0.01 or answered=80%,within=20s, got {text!r}", "--target")
    settings = by_key(((key.strip().replace("-", "_"), value) for key, _, value in pairs), "--target")
    target: dict[str, Any] = {}
    for key, value in settings.items():
        percent = re.fullmatch(r"\s*(\d*\.?\d+)\s*%", value)
        if key in NAMED_TABLES:
            target[key] = value.strip()
        else:
            target[key] = float(f"{percent[1]}e-2") if percent else read_literal(value.strip())
    return target


def read_settings(texts: Iterable[str] | None, flag: str, example: str) -> dict[str, str]:
    """Parse the KEY=SETTING pairs of a `flag` that may be repeated. An error shows the `example`."""
    pairs = []
    for text in texts or ():
        if (settings := named_settings(text)) is None:
            raise ProblemError(f"expected such as {example}, got {text!r}", flag)
        pairs += settings
    return by_key(pairs, flag)


def read_changes(texts: Iterable[str] | None) -> dict[str, str]:
    """Parse the changes to a problem."""
    return read_settings(texts, "--change", "class.planned.arrivals=+20%")


def read_policy(problem: "BaseProblem", text: str | None) -> "Policy":
    """Parse a fixed action or a tariff, or else load the file of that name. None is for a problem that needs none."""
    from qdp_gym.policy.loading import load_policy
    from qdp_gym.policy.schedule import only_policy, open_loop_policy
    from qdp_gym.policy.tariffs import is_tariff

    if text is None:
        return only_policy(problem)
    return open_loop_policy(problem, text) if is_tariff(text, problem) else load_policy(text, problem)


def read_options(texts: Iterable[str] | None, *own: str) -> dict[str, Any]:
    """Parse a method's options from KEY=VALUE pairs. The names of the command's `own` arguments are refused."""
    options = {}
    reserved = _RESERVED | dict.fromkeys(own, "it is an argument of this command")
    for text in texts or ():
        key, equals, value = text.partition("=")
        key = key.strip().replace("-", "_")
        if not (key and equals):
            raise ProblemError(f"expected KEY=VALUE, got {text!r}", "--option")
        if key in reserved:
            raise ProblemError(f"{key} is not a method's option; {reserved[key]}", "--option")
        if key in options:
            raise ProblemError(f"{key} is given twice", "--option")
        options[key] = read_literal(value.strip())
    return options


def read_policy_class(
    problem: "BaseProblem",
    count_blocks: str | None,
    period_blocks: str | None,
    actions: str | None,
    repeat: str | None = None,
) -> "PolicyClass | None":
    """Build the policy class that these flags describe. Returns None if none of them is given."""
    from qdp_gym.policy.bands import without_recurrence
    from qdp_gym.policy.classes import PolicyClass, policy_shape_of
    from qdp_gym.problem.menus import entry_names

    flags = {"--count-blocks": count_blocks, "--period-blocks": period_blocks, "--actions": actions, "--repeat": repeat}
    given = [flag for flag, text in flags.items() if text is not None]
    if not given:
        return None
    with naming(given[0]):
        shape = policy_shape_of(problem)
    names = entry_names(next(iter(problem.menus.values()), ()))
    menu = ", ".join(f"{number} is {name.removesuffix('.0')}" for number, name in enumerate(names[:3]))
    instead = f"{getattr(problem, 'action_name', 'value')}s"
    try:
        policy_class = PolicyClass(
            count_blocks=_whole_numbers(count_blocks, "count_blocks", "counts, as in 0,11,16"),
            actions=_whole_numbers(actions, "actions", f"action numbers, not {instead} ({menu})"),
        )
        if period_blocks is not None or repeat is not None:
            starts: Sequence[Any] | None = None if period_blocks is None else split_list(period_blocks)
            if starts is not None and not repeat:
                starts = without_recurrence(problem, starts)
            policy_class = PolicyClass.from_bands(
                problem,
                starts,
                repeat=repeat,
                count_blocks=policy_class.count_blocks,
                actions=policy_class.actions,
            )
        policy_class.blocks(shape)  # raises if the class does not fit the problem
    except ProblemError as error:
        flag = "period-blocks" if error.field == "starts" else str(error.field).replace("_", "-")
        raise ProblemError(error.reason, f"--{flag}") from None
    return policy_class


def by_key(pairs: Iterable[tuple[str, str]], flag: str) -> dict[str, str]:
    """Collect pairs as `dict` does, but refuse a repeated key in the name of `flag`."""
    values: dict[str, str] = {}
    for key, value in pairs:
        if key in values:
            raise ProblemError(f"{key} is given twice", flag)
        values[key] = value
    return values


def short_name(source: str) -> str:
    """Drop the folders from a file's name, because a page that is passed on should not show them."""
    return Path(source).name if os.path.lexists(source) else source


def split_list(text: str) -> list[str]:
    """Split at commas, dropping spaces and empty items."""
    return [item.strip() for item in text.split(",") if item.strip()]


def read_literal(text: str) -> Any:
    """Parse a JSON or TOML value, or several with commas between. Anything else stays text."""
    if text in _PYTHON_CONSTANTS:
        return _PYTHON_CONSTANTS[text]
    with suppress(ValueError, RecursionError):
        return json.loads(text)
    if text:
        for value in (text, f"[{text}]"):
            with suppress(ValueError, RecursionError):
                return tomllib.loads(f"value = {value}")["value"]
    return text


def _whole_numbers(text: str | None, field: str, expected: str) -> list[int] | None:
    if text is None:
        return None
    items = split_list(text)
    if not all(re.fullmatch(r"[0-9]{1,15}", item) for item in items):
        raise ProblemError(f"expected {expected}, got {text!r}", field)
    return [int(item) for item in items]


def method_names(text: str) -> list[str]:
    """Parse a list of methods, dropping repeats. Raises `ProblemError` if one is unknown."""
    names = list(dict.fromkeys(split_list(text)))
    for name in names:
        if name not in qdp.list_methods():
            raise unknown("method", name, qdp.list_methods())
    return names


def options_by_method(texts: Iterable[str], names: Sequence[str], information: str | None) -> dict[str, dict[str, Any]]:
    """Parse METHOD.KEY=VALUE pairs. `information` goes to each method that has that option, unless a pair sets it."""
    pairs = defaultdict(list)
    for text in texts:
        key, equals, value = text.partition("=")
        method, _, key = key.rpartition(".")
        if not (method and equals):
            raise ProblemError(f"expected METHOD.KEY=VALUE, as q-ascent.learning_rate=10, got {text!r}", "--option")
        if method not in names:
            raise ProblemError(str(unknown("method", method, names)), "--option")
        pairs[method].append(f"{key}={value}")
    options = {method: read_options(given) for method, given in pairs.items()}
    if information is not None:
        choosers = [name for name in names if _chooses_information(name)]
        if not choosers:
            raise ProblemError("none of these methods has a choice of information; leave this out", "--information")
        options |= {name: {"information": information} | options.get(name, {}) for name in choosers}
    return options


def _chooses_information(name: str) -> bool:
    from qdp_gym._support.options import option_defaults
    from qdp_gym.harness.methods import find_method

    with suppress(Exception):  # a method that cannot load gets a row that says why
        return "information" in option_defaults(find_method(name))
    return False
