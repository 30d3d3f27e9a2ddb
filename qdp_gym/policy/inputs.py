"""Features of observations [t, z, h...], from which a small neural network learns quickly.

Here t is the period, z is the count, and h is the histogram of service times. The best action changes sharply with t
and z, so each is expanded in Gaussian radial basis functions, which the arguments call bumps. It depends on h mostly
through how many customers will still be present k periods from now, so h becomes z - cumsum(h).
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdp_gym._support.arrays import as_array
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym._support.memory import require_memory

Singles = NDArray[np.float32]

TIME_BUMPS = 26  # the default number of radial basis functions of the period
COUNT_BUMPS = 13  # and of the count
_STATE_SPREAD = 0.25  # the width of a bump, in spacings, where neighbouring states are unrelated
_NEGLIGIBLE = 1e-6  # smaller heights are set to 0, because subnormal numbers slow a network badly


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """A feature map from observations [t, z, h..., context...] to a network's inputs, each from -1 to 1.

    The inputs are t / horizon, z / capacity, (z - cumsum(h)) / capacity, the context as it is, and then Gaussian radial
    basis functions ("bumps") of t and of z.

    Attributes:
        horizon: The largest period t.
        capacity: The largest count z.
        durations: The number of entries in the histogram h.
        context: The number of further entries that follow h.
        time_bumps: The most bumps over t. There is at most one for each value.
        count_bumps: The most bumps over z.
        states_are_counts: False if z only numbers the states. Then sum(h) stands for it in z - cumsum(h), and its
            bumps are narrow.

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

    def __post_init__(self) -> None:
        if not isinstance(self.states_are_counts, bool):
            raise ProblemError(f"must be True or False, got {self.states_are_counts!r:.60}", "states_are_counts")
        for name in (field.name for field in fields(self) if field.type is int):
            least = 1 if name == "horizon" else 0
            object.__setattr__(self, name, require_whole(name, getattr(self, name), least))
        require_memory(24 * (self.horizon + self.capacity + 2) * self.width, "the table of inputs")

    @property
    def observation_width(self) -> int:
        """The number of entries in an observation."""
        return 2 + self.durations + self.context

    @property
    def width(self) -> int:
        """The number of inputs."""
        bumps = min(self.time_bumps, self.horizon + 1) + min(self.count_bumps, self.capacity + 1)
        return self.observation_width + bumps

    def __call__(self, observations: ArrayLike) -> Singles:
        """Compute the inputs.

        Args:
            observations: [..., `observation_width`].

        Returns:
            float32 [..., `width`].

        Raises:
            ProblemError: The observations have another width, or t or z is out of range.
        """
        rows = as_array(observations, "observations")
        if rows.dtype.kind not in "iuf" or rows.shape[-1:] != (self.observation_width,):
            expected = f"expected numbers of shape [N, {self.observation_width}]"
            raise ProblemError(f"{expected}, got shape {list(rows.shape)}", "observations")
        rows = rows.astype(np.float32, copy=False)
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
        return np.concatenate(parts, axis=-1)

    @cached_property
    def _bumps(self) -> tuple[Singles, Singles]:
        spread = 1.0 if self.states_are_counts else _STATE_SPREAD
        return _bump_table(self.horizon, self.time_bumps, 1.0), _bump_table(self.capacity, self.count_bumps, spread)


def _bump_table(last: int, most: int, spread: float) -> Singles:
    """[value = 0..last, bump]: evenly spaced Gaussians, whose standard deviation is `spread` times their spacing."""
    bumps = min(most, last + 1)
    distances = np.linspace(0, max(bumps - 1, 0), last + 1)[:, None] - np.arange(bumps)
    heights = np.exp(-((distances / spread) ** 2) / 2)
    return np.where(heights < _NEGLIGIBLE, 0, heights).astype(np.float32)
