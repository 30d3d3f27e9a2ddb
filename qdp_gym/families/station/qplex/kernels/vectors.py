"""Operations on ranges of vectors. Their indices are unsigned, which lets the loops vectorise."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline


@inline
def add_scaled(target: Floats, start: int, source: Floats, low: int, high: int, scale: float) -> None:
    """Add `scale * source[low:high]` to `target[start:]`."""
    for i in range(high - low):
        target[np.uint64(start + i)] += scale * source[np.uint64(low + i)]


@inline
def dot(first: Floats, start: int, second: Floats, low: int, high: int) -> float:
    """Return the dot product of `first[start:]` and `second[low:high]`."""
    total = 0.0
    for i in range(high - low):
        total += first[np.uint64(start + i)] * second[np.uint64(low + i)]
    return total


@inline
def total_of(source: Floats, low: int, high: int) -> float:
    """Return the sum of `source[low:high]`."""
    total = 0.0
    for i in range(high - low):
        total += source[np.uint64(low + i)]
    return total


@inline
def clear(target: Floats, low: int, high: int) -> None:
    """Set `target[low:high]` to zero."""
    for i in range(high - low):
        target[np.uint64(low + i)] = 0.0
