"""Features of observations [t, z, h...], from which a small neural network learns quickly.

Here t is the period, z is the count, and h is the histogram of service times. The best action changes sharply with t
and z, so each is expanded in Gaussian radial basis functions, which the arguments call bumps. It depends on h mostly
through how many customers will still be present k periods from now, so h becomes z - cumsum(h).
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import as_array, as_floats
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.problem.state_features import StateFeatures, numbered

Singles = NDArray[np.float32]

TIME_BUMPS = 26  # the default number of radial basis functions of the period
COUNT_BUMPS = 13  # and of the count
_LINEAR_SIZES = ("horizon", "capacities", "time_bumps", "count_bumps")
_STATE_SPREAD = 0.25  # the width of a bump, in spacings, where neighbouring states are unrelated
_NEGLIGIBLE = 1e-6  # smaller heights are set to 0, because subnormal numbers slow a network badly


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """A feature map from observations [t, z, h..., context...] to a neural network's inputs, each from -1 to 1.

    The inputs are t / horizon, z / capacity, (z - cumsum(h)) / capacity, the context as it is, and then Gaussian radial
    basis functions ("bumps") of t and of z.

    Attributes:
        horizon: The largest period t.
        capacity: The largest count z.
        durations: The number of entries in the histogram h.
        context: The number of further entries that follow h.
        time_bumps: The greatest number of basis functions of t. There is at most one for each value.
        count_bumps: The greatest number of basis functions of z.
        states_are_counts: False if z only numbers the states. Then sum(h) stands for it in z - cumsum(h), and its basis
            functions are narrow.
        state_features: [z, feature], if observations show these in place of z. They come last among the inputs.

    Raises:
        ProblemError: A size is not a whole number in range.
    """

    horizon: int
    capacity: int
    durations: int = 0
    context: int = 0
    time_bumps: int = TIME_BUMPS
    count_bumps: int = COUNT_BUMPS
    states_are_counts: bool = True
    state_features: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.states_are_counts, bool):
            raise ProblemError(f"must be True or False, got {self.states_are_counts!r:.60}", "states_are_counts")
        for name in (field.name for field in fields(self) if field.type is int):
            least = 1 if name == "horizon" else 0
            object.__setattr__(self, name, require_whole(name, getattr(self, name), least))
        if self._features:
            if len(self._features.table) != self.capacity + 1:
                raise ProblemError(f"expected a row for each of {self.capacity + 1} states", "state_features")
            object.__setattr__(self, "state_features", tuple(map(tuple, self._features.table.tolist())))
        require_memory(24 * (self.horizon + self.capacity + 2) * self.width, "the table of inputs")

    @property
    def observation_width(self) -> int:
        """The number of entries in an observation."""
        return 1 + (self._features.table.shape[1] if self._features else 1) + self.durations + self.context

    @property
    def width(self) -> int:
        """The number of inputs."""
        bumps = min(self.time_bumps, self.horizon + 1) + min(self.count_bumps, self.capacity + 1)
        return self.observation_width + bool(self._features) + bumps

    def __call__(self, observations: ArrayLike) -> Singles:
        """Compute the inputs.

        Args:
            observations: An array [..., width of an observation].

        Returns:
            A float32 array [..., `width`].

        Raises:
            ProblemError: The observations have another width, or t or z is out of range.
        """
        rows = numbered(self._features, _checked(observations, self.observation_width))
        t, z = rows[..., 0], rows[..., 1]
        context = rows[..., 2 + self.durations :]
        if not (np.isfinite(rows).all() and ((t >= 0) & (t <= self.horizon) & (z >= 0) & (z <= self.capacity)).all()):
            raise ProblemError(f"t must be from 0 to {self.horizon}, and z from 0 to {self.capacity}", "observations")
        staying = -rows[..., 1 : 2 + self.durations]
        staying[..., 0] = z
        if not self.states_are_counts:
            staying[..., 1:2] += rows[..., 2 : 2 + self.durations].sum(axis=-1, keepdims=True) - z[..., None]
        staying = (staying.cumsum(axis=-1) / max(self.capacity, 1)).clip(-1, 1)
        by_time, by_count = self._bumps
        parts = t[..., None] / self.horizon, staying, context, by_time[t.astype(np.intp)], by_count[z.astype(np.intp)]
        if not self._features:
            return np.concatenate(parts, axis=-1)
        return np.concatenate([*parts, self._scaled_features[z.astype(np.intp)]], axis=-1)

    @cached_property
    def _features(self) -> StateFeatures | None:
        return None if self.state_features is None else StateFeatures(self.state_features, "state_features")

    @cached_property
    def _scaled_features(self) -> Singles:
        table = np.array(self.state_features)
        least, span = table.min(axis=0), np.ptp(table, axis=0)
        return np.asarray((table - least) / np.where(span > 0, span, 1), dtype=np.float32)

    @cached_property
    def _bumps(self) -> tuple[Singles, Singles]:
        spread = 1.0 if self.states_are_counts else _STATE_SPREAD
        return _bump_table(self.horizon, self.time_bumps, 1.0), _bump_table(self.capacity, self.count_bumps, spread)


class LinearInputs:
    """A feature map for observations [t, z..., more...] that have a count z for each of several stations.

    The inputs are t / horizon, the observation times a `matrix`, clipped to [-1, 1], and then bumps of t and each z.
    """

    def __init__(
        self, horizon: int, matrix: ArrayLike, capacities: Sequence[int], time_bumps: int, count_bumps: int
    ) -> None:
        self.horizon = require_whole("horizon", horizon, 1)
        self.matrix = as_floats(matrix, "matrix").astype(np.float32)
        self.capacities = [require_whole("capacities", capacity, 0) for capacity in capacities]
        self.time_bumps = require_whole("time_bumps", time_bumps, 0)
        self.count_bumps = require_whole("count_bumps", count_bumps, 0)
        if len(self.matrix) <= len(self.capacities):
            raise ProblemError("needs a row for the period and for each count", "matrix")
        sizes = [(self.horizon, self.time_bumps), *((capacity, self.count_bumps) for capacity in self.capacities)]
        require_memory(24 * sum((last + 1) * min(most, last + 1) for last, most in sizes), "the table of inputs")
        self._bumps = [_bump_table(last, most, 1.0) for last, most in sizes]
        self.capacity = sum(self.capacities)
        self.observation_width = len(self.matrix)
        self.width = 1 + self.matrix.shape[1] + sum(table.shape[1] for table in self._bumps)

    def __call__(self, observations: ArrayLike) -> Singles:
        """Compute the inputs [..., `width`] from observations [..., `observation_width`]."""
        rows = _checked(observations, self.observation_width)
        if not (np.isfinite(rows).all() and (rows >= 0).all() and (rows[..., 0] <= self.horizon).all()):
            raise ProblemError(f"must be numbers from 0, with t at most {self.horizon}", "observations")
        indices = np.minimum(rows[..., : len(self._bumps)], [self.horizon, *self.capacities]).astype(np.intp)
        bumps = [table[indices[..., column]] for column, table in enumerate(self._bumps)]
        return np.concatenate([rows[..., :1] / self.horizon, (rows @ self.matrix).clip(-1, 1), *bumps], axis=-1)


def saved_inputs(inputs: Inputs | LinearInputs) -> dict[str, Any]:
    """The feature map as plain data."""
    if isinstance(inputs, Inputs):
        return {name: value for name, value in asdict(inputs).items() if value is not None}
    content = {name: getattr(inputs, name) for name in _LINEAR_SIZES}
    return content | {"shape": list(inputs.matrix.shape), "matrix": packed(inputs.matrix)}


def loaded_inputs(content: Any) -> Inputs | LinearInputs:
    """The inverse of `saved_inputs`."""
    is_linear = isinstance(content, dict) and "matrix" in content
    names = [*_LINEAR_SIZES, "shape", "matrix"] if is_linear else [field.name for field in fields(Inputs)]
    optional = set() if is_linear else {"state_features"}
    if not isinstance(content, dict) or set(content) | optional != set(names):
        raise ProblemError(f"expected the keys {', '.join(names)}", "inputs")
    if not is_linear:
        return Inputs(**content)
    if not (isinstance(content["capacities"], list) and np.shape(as_floats(content["shape"], "shape")) == (2,)):
        raise ProblemError("is damaged; save the policy again", "inputs")
    shape = tuple(require_whole("shape", size, 1) for size in content["shape"])
    matrix = unpacked(content["matrix"], shape, np.dtype(np.float32), "matrix")
    return LinearInputs(matrix=matrix, **{name: content[name] for name in _LINEAR_SIZES})


def _checked(observations: ArrayLike, width: int) -> Singles:
    rows = as_array(observations, "observations")
    if rows.dtype.kind not in "iuf" or rows.shape[-1:] != (width,):
        raise ProblemError(f"expected numbers of shape [N, {width}], got shape {list(rows.shape)}", "observations")
    return rows.astype(np.float32, copy=False)


def _bump_table(last: int, most: int, spread: float) -> Singles:
    """[value = 0..last, bump]: evenly spaced Gaussians, whose standard deviation is `spread` times their spacing."""
    bumps = min(most, last + 1)
    distances = np.linspace(0, max(bumps - 1, 0), last + 1)[:, None] - np.arange(bumps)
    heights = np.exp(-((distances / spread) ** 2) / 2)
    return np.where(heights < _NEGLIGIBLE, 0, heights).astype(np.float32)
