"""Saving the policy of any method, without losing one that turns out not to fit its file."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym.cli.output import note, warn
from qdp_gym.policy.base import StoredPolicy, is_table
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.problem import Problem

_NOT_A_TABLE = "only a pure count policy fits a table"


def require_savable(path: Path, method: str, options: Mapping[str, Any]) -> None:
    """Refuse before solving what is known to fail after it."""
    sees_more = options.get("information") != "count"
    if method == "ppo" and sees_more:
        raise unsavable(method)
    if is_table(path) and (options.get("randomized") or (method == "qdp-lookahead" and sees_more)):
        raise ProblemError(f"{_NOT_A_TABLE}, and this will not be one; save it as .json", str(path))


def unsavable(method: str) -> ProblemError:
    remedy = "leave this out, solve in Python, or use --information count if the method takes it"
    return ProblemError(f"the policy that {method} finds has no file format; {remedy}", "--out")


def save_policy(policy: object, problem: Problem, path: Path) -> bool:
    """Whether it could be saved. One that does not fit a table is kept beside it, as JSON under an unused name."""
    if not isinstance(policy, StoredPolicy):
        return False
    if isinstance(policy, CountPolicy) and policy.is_pure:
        policy.save(path, problem)
    elif is_table(path):
        names = (path.with_suffix(f".{number}.json" if number else ".json") for number in count())
        warn(f"{_NOT_A_TABLE}, so this one is saved as JSON")
        return save_policy(policy, problem, next(name for name in names if not name.exists()))
    else:
        policy.save(path)
    note(f"wrote {path}")
    return True
