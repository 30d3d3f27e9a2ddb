"""A model as JSON, so that a policy that looks ahead can be saved with the dynamics that it needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.layout import ModelLayout
from qdp_gym.families.own_model.sources import SparseRouting
from qdp_gym.families.own_model.tables import ModelTables
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.loading import require_format
from qdp_gym.problem.stated import FORMAT

MODEL = "model"

_KEYS = ("format", "model", "states_are_counts", "actions", "action_name", "experts", "service_level", "tables")
_INDEX, _WHOLE, _REAL = map(np.dtype, (np.uint32, np.int64, np.float64))
# The type and the number of axes of each stored table.
_KINDS = {
    "sizes": (_WHOLE, 1),
    "routing_of": (_WHOLE, 1),
    "rows": (_INDEX, 3),
    "row_start": (_INDEX, 1),
    "targets": (_INDEX, 1),
    "chances": (_REAL, 1),
    "reward_of": (_WHOLE, 1),
    "rewards": (_REAL, 3),
    "terminal_reward": (_REAL, 1),
    "durations": (_REAL, 2),
    "start": (_REAL, 2),
}


def content_of(
    layout: ModelLayout, tables: ModelTables, experts: Ints, levels: Sequence[ServiceLevel], action_name: str
) -> dict[str, Any]:
    """Return the content of a model's file."""
    arrays = {name: getattr(tables, name) for name in _KINDS}
    return {
        "format": FORMAT,
        "model": MODEL,
        "states_are_counts": layout.word == "count",
        "actions": list(layout.actions),
        "action_name": action_name,
        "experts": experts.tolist(),
        "service_level": [level.model_dump(mode="json", exclude_none=True) for level in levels],
        "tables": {name: {"shape": list(array.shape), "data": packed(array)} for name, array in arrays.items()},
    }


def arguments_of(content: object) -> dict[str, Any]:
    """Return the arguments that rebuild a model from its file, so that it is checked as a user's would be."""
    if not isinstance(content, Mapping) or "tables" not in content or content.get("model") != MODEL:
        raise ProblemError("a QplexModel is built in Python, or from all that its to_dict() gives", "model")
    require_format(content.get("format"), FORMAT)
    if "distribution_reward" in content:
        raise ProblemError("is a function, which cannot be stored; build the model in Python", "distribution_reward")
    for key in (*content, *_KEYS):
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        if key not in content:
            raise ProblemError("this key is required", key)
    arguments = _table_arguments(content["tables"]) | {
        name: content[name] for name in ("actions", "action_name", "experts")
    }
    if not isinstance(content["actions"], list) or len(content["actions"]) != arguments["reward"][0].shape[2]:
        raise ProblemError("expected a number for each action of the tables", "actions")
    states = len(arguments["size"])
    arguments |= {"capacity": states - 1} if content["states_are_counts"] is True else {"states": states}
    return arguments | {"service_levels": content["service_level"]}


def _table_arguments(content: object) -> dict[str, Any]:
    if not isinstance(content, Mapping) or content.keys() != _KINDS.keys():
        raise ProblemError(f"expected the keys {', '.join(_KINDS)}", "tables")
    arrays = {name: _array(content[name], *kind, f"tables.{name}") for name, kind in _KINDS.items()}
    sizes, rows, row_start, rewards = (arrays[name] for name in ("sizes", "rows", "row_start", "rewards"))
    cells = sum(sizes.tolist()) + len(sizes)
    entries = len(arrays["targets"])
    fits = (
        _below(sizes, cells)
        and len(arrays["routing_of"]) == len(arrays["reward_of"])
        and rows.shape[1:] == rewards.shape[1:] == (cells, rows.shape[2])
        and _below(arrays["routing_of"], len(rows))
        and _below(arrays["reward_of"], len(rewards))
        and _below(rows, len(row_start) - 1)
        and _below(np.diff(row_start.astype(np.int64)), entries + 1)
        and row_start[-1] == entries == len(arrays["chances"])
        and _below(arrays["targets"], len(sizes))
    )
    if not fits:
        raise ProblemError("do not fit each other; save the file again", "tables")
    first_cell = np.cumsum(sizes + 1) - sizes - 1
    routing = [SparseRouting(table, first_cell, row_start, arrays["targets"], arrays["chances"]) for table in rows]
    require_memory(8 * rewards[:, 0].size * len(sizes) * (int(sizes.max()) + 1), "the model's rewards")
    by_state = list(rewards[:, first_cell[:, None] + np.minimum(np.arange(sizes.max() + 1), sizes[:, None])])
    return {name: arrays[name] for name in ("terminal_reward", "durations", "start")} | {
        "horizon": len(arrays["routing_of"]),
        "size": sizes,
        "routing": [routing[table] for table in arrays["routing_of"]],
        "reward": [by_state[table] for table in arrays["reward_of"]],
    }


def _array(content: object, dtype: np.dtype[Any], axes: int, field: str) -> NDArray[Any]:
    shape = content.get("shape") if isinstance(content, Mapping) else None
    if not (isinstance(content, Mapping) and isinstance(shape, list) and len(shape) == axes):
        raise ProblemError(f'expected "data", and a "shape" of length {axes}', field)
    return unpacked(content.get("data"), tuple(require_whole(f"{field}.shape", n, 1) for n in shape), dtype, field)


def _below(numbers: NDArray[Any], end: int) -> bool:
    return bool(((numbers >= 0) & (numbers < end)).all())
