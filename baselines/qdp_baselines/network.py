"""A trained network as a policy, in NumPy alone."""

from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

import qdp_gym as qdp

Weights = NDArray[np.float32]


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkPolicy:
    """Takes the action of highest output. Inputs are standardised and clipped, and hidden layers use tanh."""

    information: str
    mean: Weights = field(repr=False)
    scale: Weights = field(repr=False)
    clip: float = field(repr=False)
    layers: tuple[tuple[Weights, Weights], ...] = field(repr=False)  # (weights [in, out], biases [out])

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> NDArray[np.int64]:
        rows = np.asarray(observations, dtype=np.float32)
        if rows.shape[1:] != self.mean.shape:
            raise qdp.ProblemError(f"expected shape [N, {len(self.mean)}], got {list(rows.shape)}", "observations")
        signal = ((rows - self.mean) / self.scale).clip(-self.clip, self.clip)
        *hidden, (weights, biases) = self.layers
        for hidden_weights, hidden_biases in hidden:
            signal = np.tanh(signal @ hidden_weights + hidden_biases)
        return np.asarray((signal @ weights + biases).argmax(axis=1))

    def save(self, path: object) -> NoReturn:
        raise qdp.ProblemError('a network has no policy file; train with information="count" to get one', str(path))
