"""Policies as JSON: an object with some keys that every kind of policy has, and some of the kind's own."""

import json
from collections.abc import Mapping
from typing import Any

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike, read_text, write_text
from qdp_gym.policy.formats.version import FORMAT
from qdp_gym.problem.loading import require_format

# For each order of the axes that a kind of policy allows, the keys that are its own.
KeysByAxes = Mapping[tuple[str, ...], tuple[str, ...]]

_COMMON_KEYS = ("format", "kind", "model", "information", "action_values", "axes")
_OPTIONAL_KEYS = ("state_features",)


def write_json(path: PathLike, content: Mapping[str, Any]) -> None:
    """Write the format and then `content`, with one line for each key however large its table."""
    entries = (f'  "{key}": {json.dumps(value)}' for key, value in {"format": FORMAT, **content}.items())
    write_text(path, "{\n" + ",\n".join(entries) + "\n}\n")


def read_json(path: PathLike) -> dict[str, Any]:
    """The content of a policy file, whose format and common keys have been checked."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ProblemError('not a policy file: expected an object with "format" and "kind"')
    require_format(content.get("format"), FORMAT)
    _require_keys(content, _COMMON_KEYS)
    return content


def require_own_keys(content: Mapping[str, Any], keys_by_axes: KeysByAxes) -> None:
    """Raise `ProblemError` unless the file has exactly the keys that go with its axes."""
    own_keys = next((keys for axes, keys in keys_by_axes.items() if content["axes"] == list(axes)), None)
    if own_keys is None:
        raise ProblemError(f"must be {' or '.join(json.dumps(axes) for axes in keys_by_axes)}", "axes")
    for key in content:
        if key not in _COMMON_KEYS + _OPTIONAL_KEYS + own_keys:
            raise unknown("key", key, _COMMON_KEYS + own_keys)
    _require_keys(content, own_keys)


def _require_keys(content: Mapping[str, Any], keys: tuple[str, ...]) -> None:
    for key in keys:
        if key not in content:
            raise ProblemError("this key is required", key)
