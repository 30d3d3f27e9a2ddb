"""Observations [t, features..., h...], which show numbers that describe the state z in place of its own number."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import as_array, as_floats, frozen, require_all
from qdp_gym._support.errors import ProblemError


class StateFeatures:
    """Converts observations to and from rows [t, z, h...], given a `table` [state, feature] of distinct rows."""

    def __init__(self, table: ArrayLike, field: str) -> None:
        given = as_floats(table, field)
        if given.ndim != 2 or not given.size:
            raise ProblemError(f"expected an array [state, feature], got shape {given.shape}", field)
        require_all(np.abs(given) <= np.finfo(np.float32).max, given, "must fit in a float32", field)
        self.table = frozen(given.astype(np.float32))
        keys = _keys(self.table)
        self._order = np.argsort(keys, kind="stable")
        self._keys = keys[self._order]
        if (is_repeated := self._keys[1:] == self._keys[:-1]).any():
            first, second = self._order[is_repeated.argmax() :][:2]
            raise ProblemError(
                f"states {first} and {second} both show {self.table[first].tolist()}, and must be told apart; "
                "to make states act alike, give experts, and to hide numbers from an agent, wrap its environment",
                field,
            )

    @classmethod
    def of(cls, table: ArrayLike | None, field: str = "state_features") -> "StateFeatures | None":
        """The features in `table`, or None if there is none, or it only numbers the states."""
        if table is None:
            return None
        array = as_array(table, field)
        return None if array.ndim == 2 and np.array_equal(array.T, [np.arange(len(array))]) else cls(array, field)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StateFeatures) and np.array_equal(self.table, other.table)

    def __hash__(self) -> int:
        return hash(self.table.shape)

    def shown(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        """The observations of valid rows [N, (t, z, h...)]."""
        return np.concatenate([rows[:, :1], self.table[rows[:, 1].astype(np.intp)], rows[:, 2:]], axis=1)

    def numbered(self, observations: ArrayLike) -> NDArray[np.float32]:
        """The rows [..., (t, z, h...)] of observations. Raises `ProblemError` for features that are no state's."""
        given = as_array(observations, "observations")
        end = 1 + self.table.shape[1]
        if given.dtype.kind not in "iuf" or not given.ndim or given.shape[-1] < end:
            raise ProblemError(f"expected numbers of shape [N, {end}], got shape {list(given.shape)}", "observations")
        rows = given.reshape(-1, given.shape[-1]).astype(np.float32)
        keys = _keys(rows[:, 1:end])
        places = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        if (is_unknown := self._keys[places] != keys).any():
            raise ProblemError(f"no state shows {rows[is_unknown.argmax(), 1:end].tolist()}", "observations")
        rows[:, 1] = self._order[places]
        return np.delete(rows, slice(2, end), axis=1).reshape(*given.shape[:-1], given.shape[-1] - end + 2)


def numbered(features: StateFeatures | None, observations: ArrayLike) -> Any:
    """Observations as rows [t, z, h...], which they are already if there are no `features`."""
    return observations if features is None else features.numbered(observations)


def _keys(features: NDArray[np.float32]) -> NDArray[np.bytes_]:
    """Each row's bytes. Adding 0 turns -0.0 into 0.0."""
    return np.ascontiguousarray(features + np.float32(0)).view(f"S{4 * features.shape[1]}").ravel()
