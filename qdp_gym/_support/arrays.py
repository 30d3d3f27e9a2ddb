"""Array types, and checks on arrays that come from users."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.errors import ProblemError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Array = TypeVar("_Array", bound=NDArray[Any])

PMF_ROUNDING = 1e-3  # how far from 1 a user's probabilities may sum


def frozen(array: _Array) -> _Array:
    """The same array, made read-only."""
    array.flags.writeable = False
    return array


def as_array(values: object, field: str | None = None) -> NDArray[Any]:
    """The values as an array. Raises `ProblemError`, naming `field`, if they are ragged."""
    try:
        return np.asarray(values)
    except ValueError:
        raise ProblemError("the rows differ in length; give every row the same number of entries", field) from None


def as_floats(values: object, field: str | None = None) -> Floats:
    """A new array of floats. Raises `ProblemError`, naming `field`, unless the values are finite numbers."""
    array = np.array(as_array(values, field))
    if array.dtype.kind not in "iuf" or _holds_a_boolean(values):
        raise ProblemError(f"expected numbers, got {str(values)[:60]!r}", field)
    require_all(np.isfinite(array), array, "must be finite", field)
    return np.asarray(array, dtype=np.float64, order="C")


def _holds_a_boolean(values: object) -> bool:
    """Whether nested lists hold True or False, which NumPy would take for numbers."""
    if not isinstance(values, list | tuple):
        return False
    kinds = set(map(type, values))
    return bool in kinds or (not kinds.isdisjoint((list, tuple)) and any(map(_holds_a_boolean, values)))


def require_all(holds: Bools, array: NDArray[Any], rule: str, field: str | None = None) -> None:
    """Raise `ProblemError`, stating the `rule`, for the first entry of `array` at which `holds` is false."""
    if not holds.all():
        index = np.unravel_index(np.argmin(holds), holds.shape)
        place = f" at {[int(i) for i in index]}" if index else ""
        raise ProblemError(f"{rule}, got {array[index]:g}{place}", field)


def normalised(pmfs: Floats, field: str | None = None) -> Floats:
    """Rescale pmfs along the last axis, whose sums must be within `PMF_ROUNDING` of 1.

    Normalising twice changes nothing, so a file that is saved and loaded gives the same numbers.
    """
    require_all(pmfs >= 0, pmfs, "probabilities must not be negative", field)
    sums = np.asarray(pmfs.sum(axis=-1))
    errors = np.abs(sums - 1)
    require_all(errors <= PMF_ROUNDING + 1e-12, sums, f"probabilities must sum to 1 (within {PMF_ROUNDING})", field)
    return pmfs / np.where(errors > 1e-13, sums, 1.0)[..., None]


def tail_sums(pmfs: Floats) -> Floats:
    """P(X >= i) along the last axis, summed from the small end for accuracy."""
    return np.ascontiguousarray(np.cumsum(pmfs[..., ::-1], axis=-1)[..., ::-1])


def lumped(pmfs: Floats, top: int) -> Floats:
    """The pmf of min(X, top) on 0..top, from pmfs of X along the last axis."""
    result = np.zeros((*pmfs.shape[:-1], top + 1))
    result[..., : min(top, pmfs.shape[-1])] = pmfs[..., :top]
    result[..., top] = pmfs[..., top:].sum(axis=-1)
    return result


def distinct_rows(table: Floats) -> tuple[Floats, Ints]:
    """The distinct rows in order of first appearance, and the index among them of each row.

    `np.unique(axis=0)` builds a record type with a field for each column, which takes minutes for wide tables.
    """
    indices: dict[bytes, int] = {}
    index = np.array([indices.setdefault(row.tobytes(), len(indices)) for row in table], dtype=np.int64)
    return table[np.unique(index, return_index=True)[1]], index
