"""A model as JSON, so that a policy that looks ahead can be saved with the dynamics that it needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Ints
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.amounts import Amount
from qdp_gym.families.own_model.layout import ModelLayout
from qdp_gym.families.own_model.sources import SparseRouting, StoredOutcomes
from qdp_gym.families.own_model.tables import ModelTables
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.loading import require_format
from qdp_gym.problem.menus import stored_entries
from qdp_gym.problem.state_features import StateFeatures
from qdp_gym.problem.stated import FORMAT

MODEL = "model"

_KEYS = ("format", "model", "states_are_counts", "actions", "action_name", "experts", "service_level", "tables")
_OPTIONAL_KEYS = ("cycles", "allowed", "observe", "reward_outcomes", "measures")
_AS_THEY_ARE = ("actions", "action_name", "experts", "cycles", "allowed", "observe")  # each is an argument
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
        "actions": list(stored_entries(layout.actions)),
        "action_name": action_name,
        "experts": experts.tolist(),
        "service_level": [level.model_dump(mode="json", exclude_none=True) for level in levels],
        "tables": {name: _stored_array(array) for name, array in arrays.items()},
    }


def optional_content(
    layout: ModelLayout, features: StateFeatures | None, reward: Amount, measures: Mapping[str, Amount], cycles: int
) -> dict[str, Any]:
    """Return the keys of the file that only some models have."""
    content = {
        "cycles": cycles if cycles > 1 else None,
        "allowed": None if layout.allowed is None else layout.allowed.astype(int).tolist(),
        "observe": features and features.table.tolist(),
        "reward_outcomes": None if reward.outcomes is None else _stored_array(reward.outcomes),
        "measures": {
            name: {key: _stored_array(array) for key, array in amount._asdict().items() if array is not None}
            for name, amount in measures.items()
        },
    }
    return {key: value for key, value in content.items() if value}


def arguments_of(content: object) -> dict[str, Any]:
    """Return the arguments that rebuild a model from its file, so that it is checked as a user's would be."""
    if not isinstance(content, Mapping) or "tables" not in content or content.get("model") != MODEL:
        raise ProblemError("a QplexModel is built in Python, or from all that its to_dict() gives", "model")
    require_format(content.get("format"), FORMAT)
    if "distribution_reward" in content:
        raise ProblemError("is a function, which cannot be stored; build the model in Python", "distribution_reward")
    for key in (*content, *_KEYS):
        if key not in _KEYS + _OPTIONAL_KEYS:
            raise unknown("key", key, _KEYS + _OPTIONAL_KEYS)
        if key not in content:
            raise ProblemError("this key is required", key)
    tables = _tables(content["tables"])
    if not isinstance(content["actions"], list) or len(content["actions"]) != tables.rows.shape[2]:
        raise ProblemError("expected a value for each action of the tables", "actions")
    entries = tables.row_start, tables.targets, tables.chances
    routing = [SparseRouting(rows, tables.first_cell, *entries) for rows in tables.rows]
    outcomes = _array(content["reward_outcomes"], _REAL, 1, "reward_outcomes") if "reward_outcomes" in content else None
    arguments = {name: content[name] for name in content.keys() & _AS_THEY_ARE}
    arguments |= {name: getattr(tables, name) for name in ("terminal_reward", "durations", "start")} | {
        "horizon": len(tables.routing_of),
        "size": tables.sizes,
        "routing": [routing[table] for table in tables.routing_of],
        "reward": _by_period(Amount(tables.reward_of, tables.rewards, outcomes), tables, "tables"),
        "measures": _measures(content.get("measures", {}), tables),
    }
    states = len(arguments["size"])
    arguments |= {"capacity": states - 1} if content["states_are_counts"] is True else {"states": states}
    return arguments | {"service_levels": content["service_level"]}


def _tables(content: object) -> ModelTables:
    if not isinstance(content, Mapping) or content.keys() != _KINDS.keys():
        raise ProblemError(f"expected the keys {', '.join(_KINDS)}", "tables")
    arrays = {name: _array(content[name], *kind, f"tables.{name}") for name, kind in _KINDS.items()}
    sizes, rows, row_start = (arrays[name] for name in ("sizes", "rows", "row_start"))
    cells = sum(sizes.tolist()) + len(sizes)
    entries = len(arrays["targets"])
    fits = (
        _below(sizes, cells)
        and rows.shape[1] == cells
        and _below(arrays["routing_of"], len(rows))
        and _below(rows, len(row_start) - 1)
        and _below(np.diff(row_start.astype(np.int64)), entries + 1)
        and row_start[-1] == entries == len(arrays["chances"])
        and _below(arrays["targets"], len(sizes))
    )
    _require_fit(fits, "tables")
    return ModelTables(first_cell=np.concatenate([[0], np.cumsum(sizes + 1)]), **arrays)


def _measures(content: object, tables: ModelTables) -> dict[str, list[Any]]:
    if not isinstance(content, Mapping):
        raise ProblemError("expected the tables of each measure, by name", "measures")
    kinds = {"table_of": (_WHOLE, 1), "means": (_REAL, 3), "outcomes": (_REAL, 1)}
    measures = {}
    for name, arrays in content.items():
        field = f"measures.{name}"
        if not (isinstance(arrays, Mapping) and {"table_of", "means"} <= arrays.keys() <= kinds.keys()):
            raise ProblemError("expected the keys table_of and means, and perhaps outcomes", field)
        amount = Amount(**{key: _array(array, *kinds[key], f"{field}.{key}") for key, array in arrays.items()})
        measures[name] = _by_period(amount, tables, field)
    return measures


def _by_period(amount: Amount, tables: ModelTables, field: str) -> list[Any]:
    """A reward or a measure in a form that `QplexModel` takes."""
    table_of, means, outcomes = amount
    sizes = tables.sizes
    same_shapes = len(table_of) == len(tables.routing_of) and means.shape[1:] == tables.rows.shape[1:]
    _require_fit(same_shapes and _below(table_of, len(means)), field)
    distinct: list[Any]
    if outcomes is None:
        require_memory(8 * means[:, 0].size * len(sizes) * (int(sizes.max()) + 1), "the model's rewards")
        distinct = list(means[:, tables.first_cell[:-1, None] + np.minimum(np.arange(sizes.max() + 1), sizes[:, None])])
    else:
        ends = np.add.reduceat(amount.row_lengths(tables).sum(axis=2), tables.first_cell[:-1], axis=1).cumsum()
        _require_fit(ends[-1] == len(outcomes), field)
        by_state = np.split(outcomes, ends[:-1])
        distinct = [StoredOutcomes(by_state[at : at + len(sizes)]) for at in range(0, len(by_state), len(sizes))]
    return [distinct[table] for table in table_of]


def _require_fit(fits: object, field: str) -> None:
    if not fits:
        raise ProblemError("do not fit each other; save the file again", field)


def _stored_array(array: NDArray[Any]) -> dict[str, Any]:
    return {"shape": list(array.shape), "data": packed(array)}


def _array(content: object, dtype: np.dtype[Any], axes: int, field: str) -> NDArray[Any]:
    shape = content.get("shape") if isinstance(content, Mapping) else None
    if not (isinstance(content, Mapping) and isinstance(shape, list) and len(shape) == axes):
        raise ProblemError(f'expected "data", and a "shape" of length {axes}', field)
    return unpacked(content.get("data"), tuple(require_whole(f"{field}.shape", n, 1) for n in shape), dtype, field)


def _below(numbers: NDArray[Any], end: int) -> bool:
    return bool(((numbers >= 0) & (numbers < end)).all())
