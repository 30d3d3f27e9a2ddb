"""The arguments that commands share, and how their text is read."""

import json
import os
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import require_writable

if TYPE_CHECKING:
    from qdp_gym.policy.base import Policy
    from qdp_gym.policy.classes import PolicyClass
    from qdp_gym.problem.base import BaseProblem

_RESERVED = {
    "problem": "give it as the PROBLEM argument",
    "method": "use --method",
    "seed": "use --seed",
    "workers": "use --workers",
    "policy_class": "use --count-blocks, --period-blocks, --repeat or --actions",
} | dict.fromkeys(("executor", "progress", "callback"), "it can be set only from Python")


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path | None]) -> None:
    """Before long work: each file can be written, and would replace neither an input nor another output."""
    taken = [(Path(path), "an input") for path in inputs if path and os.path.lexists(path)]
    for path in filter(None, outputs):
        require_writable(path)
        for other, role in taken:
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise ProblemError(f"this file is also {role} of the command; choose another name", str(path))
        taken.append((path, "another output"))


def read_problem(source: str, targets: Iterable[str] | None = None) -> "BaseProblem":
    """With the `targets` of the command line added to its own."""
    from qdp_gym.problem.loading import as_problem

    problem = as_problem(source)
    if not targets:
        return problem
    content = problem.to_dict()
    try:
        return as_problem(content | {"target": [*content.get("target", ()), *map(read_target, targets)]})
    except ProblemError as error:
        key = str(error.field or "").partition(".")[2]
        raise ProblemError(f"{key}: {error.reason}" if key else error.reason, "--target") from None


def read_target(text: str) -> dict[str, Any]:
    """The keys of a target, as "answered=80%,within=20s"; or, for just that, "80/20"."""
    text = re.sub(r"^\s*(\d+)/(\d+)\b", r"answered=\1%,within=\2s", text)
    pairs = [item.partition("=") for item in split_list(text)]
    if not (pairs and all(key and value for key, _, value in pairs)):
        raise ProblemError(f"expected such as blocked=0.01 or answered=80%,within=20s, got {text!r}", "--target")
    target = {}
    for key, value in by_key(((key.strip().replace("-", "_"), value) for key, _, value in pairs), "--target").items():
        percent = re.fullmatch(r"\s*(\d*\.?\d+)\s*%", value)
        target[key] = float(f"{percent[1]}e-2") if percent else read_literal(value.strip())
    return target


def read_policy(problem: "BaseProblem", text: str) -> "Policy":
    """A flat price or quota, a tariff, or the name of a file."""
    from qdp_gym.policy.loading import load_policy
    from qdp_gym.policy.schedule import open_loop_policy
    from qdp_gym.policy.tariffs import is_tariff

    return open_loop_policy(problem, text) if is_tariff(text) else load_policy(text, problem)


def read_options(texts: Iterable[str] | None, *own: str) -> dict[str, Any]:
    """A method's options, from KEY=VALUE pairs. The command keeps its `own` names."""
    options, reserved = {}, _RESERVED | dict.fromkeys(own, "it is an argument of this command")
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
    from qdp_gym.policy.bands import without_recurrence
    from qdp_gym.policy.classes import PolicyClass
    from qdp_gym.problem.tabular import as_tabular

    if count_blocks is None and period_blocks is None and actions is None and repeat is None:
        return None
    problem = as_tabular(problem)
    menu = ", ".join(f"{number} is {value:g}" for number, value in enumerate(problem.action_values[:3]))
    try:
        policy_class = PolicyClass(
            count_blocks=_whole_numbers(count_blocks, "count_blocks", "counts, as in 0,11,16"),
            actions=_whole_numbers(actions, "actions", f"action numbers, not {problem.action_name}s ({menu})"),
        )
        if period_blocks is not None or repeat is not None:
            starts = None if period_blocks is None else split_list(period_blocks)
            policy_class = PolicyClass.from_bands(
                problem,
                starts if repeat or starts is None else without_recurrence(problem, starts),
                repeat=repeat,
                count_blocks=policy_class.count_blocks,
                actions=policy_class.actions,
            )
        policy_class.blocks(problem.policy_shape)
    except ProblemError as error:
        flag = "period-blocks" if error.field == "starts" else str(error.field).replace("_", "-")
        raise ProblemError(error.reason, f"--{flag}") from None
    return policy_class


def by_key(pairs: Iterable[tuple[str, str]], flag: str) -> dict[str, str]:
    """As `dict`, but a key may be given only once."""
    values: dict[str, str] = {}
    for key, value in pairs:
        if key in values:
            raise ProblemError(f"{key} is given twice", flag)
        values[key] = value
    return values


def short_name(source: str) -> str:
    """A problem's name, or that of its file without the folders, which a page that is passed on should not show."""
    return Path(source).name if os.path.lexists(source) else source


def split_list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def read_literal(text: str) -> Any:
    """A JSON or TOML value, or such values with commas between; anything else is text."""
    with suppress(ValueError, RecursionError):
        return json.loads(text.lower() if text in ("True", "False") else "null" if text == "None" else text)
    for value in (text, f"[{text}]") if text else ():
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {value}")["value"]
    return text


def _whole_numbers(text: str | None, field: str, expected: str) -> list[int] | None:
    if text is None:
        return None
    if not all(map(_is_whole, items := split_list(text))):
        raise ProblemError(f"expected {expected}, got {text!r}", field)
    return list(map(int, items))


def _is_whole(text: str) -> bool:
    return re.fullmatch(r"[0-9]{1,15}", text) is not None
