"""Immutable, validated records whose mistakes surface as `ProblemError`."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, GetPydanticSchema, ValidationError
from pydantic_core import core_schema

from qdp_gym._support.arrays import Floats, as_floats, normalised, require_all
from qdp_gym._support.errors import ProblemError, unknown

LARGEST_NUMBER = 1e15  # whole numbers up to this are exact as floats
_SHAPES = ("one number", "a list of numbers", "a list of rows of numbers")


class Record(BaseModel):
    """An immutable pydantic model that refuses unknown keys, and raises `ProblemError` for any invalid field."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, populate_by_name=True)

    def __init__(self, /, **fields: Any) -> None:
        declared = type(self).model_fields
        keys = [field.alias or name for name, field in declared.items()]  # as files spell them
        for key in fields:
            if key not in declared and key not in keys:
                raise unknown("key", key, keys)
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise translated(error) from None

    def replace(self, **changes: Any) -> Self:
        """Make a copy with some fields changed.

        Args:
            **changes: The new values, by the name of the field.

        Returns:
            A new object of the same class, which has been validated.

        Raises:
            ProblemError: A name is unknown, or the result is not valid.
        """
        return type(self)(**self._field_values() | changes)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The same as `replace(**update)`, `deep` or not. Pydantic's own skips validation, and keeps stale tables."""
        return self.replace(**(update or {}))

    def copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:  # type: ignore[override]
        """Pydantic's older name for `model_copy(update=update, deep=deep)`."""
        return self.model_copy(update=update)

    def __eq__(self, other: object) -> bool:
        # pydantic's own would also compare cached tables, and raise if they are arrays.
        if not isinstance(other, Record):
            return NotImplemented
        return type(self) is type(other) and self._field_values() == other._field_values()

    def __getstate__(self) -> dict[Any, Any]:
        # Tables are quicker to rebuild than to send to a worker.
        return super().__getstate__() | {"__dict__": self._field_values()}

    def _field_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}


def translated(error: ValidationError, field: str = "") -> ProblemError:
    """The first of pydantic's errors as a `ProblemError`, with the dotted path of the field at fault."""
    first = error.errors()[0]
    path = field + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, ProblemError):
        reason = cause.reason
        if cause.field:
            path += f".{cause.field}"
    elif first["type"] == "missing":
        reason = "this key is required"
    elif first["type"] == "model_type":
        reason = f"expected a table of keys, got {first['input']!r:.60}"
    elif first["type"] in ("is_instance_of", "sequence_str"):
        reason = f"expected a list, got {first['input']!r:.60}"
    else:
        reason = f"{first['msg'].replace('Input should', 'must')}, got {first['input']!r:.60}"
    return ProblemError(reason, path.lstrip(".") or None)


def numbers(
    *dimensions: int, low: float = 0, high: float = LARGEST_NUMBER, whole: bool = False, pmf: bool = False
) -> GetPydanticSchema:
    """An annotation that validates a field of finite numbers, and stores them as nested tuples.

    Args:
        *dimensions: The numbers of dimensions that are allowed: 0 for a number, 1 for a list, 2 for a list of rows.
        low: The least value allowed.
        high: The greatest value allowed.
        whole: Whether the numbers must be integers.
        pmf: Whether each row must sum to 1.
    """

    def validate(value: object) -> object:
        array = as_floats(value)
        if array.ndim not in dimensions:
            raise ProblemError(f"expected {' or '.join(_SHAPES[d] for d in dimensions)}")
        if array.size == 0:
            raise ProblemError("must not be empty")
        require_all(array >= low, array, f"must be at least {low:g}" if low else "must not be negative")
        require_all(array <= high, array, f"must be at most {high:g}")
        if whole:
            require_all(array == np.round(array), array, "must be a whole number")
            return _as_tuples(array.astype(np.int64))
        return _as_tuples(normalised(array) if pmf else array)

    return GetPydanticSchema(lambda _type, _handler: core_schema.no_info_plain_validator_function(validate))


def per_period(values: object, horizon: int) -> Floats:
    """A field of one number, or of one per period, as an array over periods."""
    return np.broadcast_to(np.asarray(values, dtype=np.float64), (horizon,))


def require_one_per_period(values: object, horizon: int, field: str) -> None:
    """Raise `ProblemError` if the `field` is a list whose length is not the `horizon`."""
    if isinstance(values, tuple) and len(values) != horizon:
        raise ProblemError(f"has {len(values)} entries; give one for each of the {horizon} periods", field)


def _as_tuples(array: Any) -> Any:
    if array.ndim == 0:
        return array.item()
    return tuple(array.tolist()) if array.ndim == 1 else tuple(map(_as_tuples, array))
