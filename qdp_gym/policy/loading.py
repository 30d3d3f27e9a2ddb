"""Policies from files."""

import json
import pkgutil
import re
from typing import cast

from qdp_gym._support.errors import ProblemError, naming, unknown
from qdp_gym._support.files import PathLike, read_text
from qdp_gym.policy.base import FORMAT, StoredPolicy, is_table
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.formats.count_table import has_corner
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.catalogue import MODELS, model_class
from qdp_gym.problem.loading import ProblemLike, as_problem, require_format

_COMMON_KEYS = ("format", "kind", "model", "information", "action_values", "axes")
# By name, because some kinds load numba.
_KINDS = {
    "count": "qdp_gym.policy.count:CountPolicy",
    "network": "qdp_gym.policy.network:NetworkPolicy",
    "staffing": "qdp_gym.families.staffing.plan:StaffingPlan",
    "state": "qdp_gym.exact.state_policy:StatePolicy",
    "lookahead": "qdp_gym.families.station.lookahead.policy:LookaheadPolicy",
    "model-lookahead": "qdp_gym.families.own_model.lookahead.policy:ModelLookahead",
}


def load_policy(path: PathLike, problem: ProblemLike | None = None) -> StoredPolicy:
    """The policy in the JSON file or CSV table at `path`. Given `problem`, the policy is checked against it.

    Raises `ProblemError`, naming the file and the place in it.
    """
    target = None if problem is None else as_problem(problem)
    with naming(path):
        policy = _from_table(path, target) if is_table(path) else _from_json(read_text(path))
        return policy if target is None else policy._adapted_to(target)


def _from_table(path: PathLike, problem: BaseProblem | None) -> StoredPolicy:
    """A family may have tables of its own. Without a problem, a table's corner cell names its model."""
    if has_corner(text := read_text(path)):
        return CountPolicy._from_table(path, problem)
    named = re.search(rf"\(format \d+ / ({'|'.join(MODELS)})\b", text, re.IGNORECASE)
    kind = type(problem) if problem else named and model_class(named[1].lower())
    read = (kind and kind.engines.table_reader) or CountPolicy._from_table
    return cast(StoredPolicy, read(path, problem))


def _from_json(text: str) -> StoredPolicy:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ProblemError('not a policy file: expected an object with "format" and "kind"')
    require_format(content.get("format"), FORMAT)
    _require_keys(content, _COMMON_KEYS)
    if str(content["kind"]) not in _KINDS:
        raise unknown("kind of policy", content["kind"], _KINDS)
    kind: type[StoredPolicy] = pkgutil.resolve_name(_KINDS[content["kind"]])
    own_keys = next((keys for axes, keys in kind._layouts.items() if content["axes"] == list(axes)), None)
    if own_keys is None:
        raise ProblemError(f"must be {' or '.join(json.dumps(axes) for axes in kind._layouts)}", "axes")
    for key in content:
        if key not in _COMMON_KEYS + own_keys:
            raise unknown("key", key, _COMMON_KEYS + own_keys)
    _require_keys(content, own_keys)
    policy = kind._from_content(content)
    if content["information"] != policy.information:
        raise ProblemError(f'must be "{policy.information}" for this kind of policy', "information")
    return policy


def _require_keys(content: dict[str, object], keys: tuple[str, ...]) -> None:
    for key in keys:
        if key not in content:
            raise ProblemError("this key is required", key)
