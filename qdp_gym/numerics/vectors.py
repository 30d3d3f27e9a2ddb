"""Operations on ranges of vectors. Their indices are unsigned, which lets the loops vectorise."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline, inline_ordered
from qdp_gym._support.compilation.simd import quotient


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


@inline_ordered
def binomial(
    reciprocals: Floats, trials: int, success: float, failure: float, least: float, pmf: Floats
) -> tuple[int, int]:
    """Fill a binomial pmf outwards from its mode, while terms are above `least` of the mode's. Return their range.

    `reciprocals[i]` is 1 / i, for i from 1 to `trials`. Products keep their order, so that each term waits for only
    one multiplication of the term before.
    """
    mode = min(int((trials + 1) * success), trials)
    low, high = mode, mode + 1
    pmf[mode] = total = 1.0
    term = 1.0
    odds = quotient(success, failure)
    while high <= trials:
        term *= odds * (trials - high + 1) * reciprocals[np.uint64(high)]
        if not term > least:
            break
        pmf[np.uint64(high)] = term
        total += term
        high += 1
    term = 1.0
    odds = quotient(failure, success)
    while low > 0:
        term *= odds * low * reciprocals[np.uint64(trials - low + 1)]
        if not term > least:
            break
        low -= 1
        pmf[np.uint64(low)] = term
        total += term
    scale = quotient(1.0, total)
    for i in range(high - low):
        pmf[np.uint64(low + i)] *= scale
    return low, high
