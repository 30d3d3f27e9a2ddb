"""Operations for the innermost loops of kernels, which numba's compiler does not vectorise well by itself.

Each is defined here by a plain loop, and is replaced by the hand-written version in `llvm.py` where numba supports
that. They are for use inside kernels, and their arrays must be contiguous.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline

_Function = TypeVar("_Function", bound=Callable[..., Any])

SPARE = 8  # `combine` works in whole blocks of this many numbers, so its arrays need as many spare ones at the end
LANES = 8  # the numbers that `put_above` compares
QUARTET = 4  # the numbers that `put_difference` writes
_LINE_BYTES = 64

VectorAt = tuple[Floats, int]  # a vector, and the index at which to begin in it

_HAND_WRITTEN: dict[str, Any] = {}
with suppress(ImportError, AttributeError):
    from qdp_gym._support.compilation import llvm

    if not numba.config.DISABLE_JIT:
        _HAND_WRITTEN = llvm.intrinsics(block=SPARE, lanes=LANES, quartet=QUARTET)


def _hand_written_or_inline(function: _Function) -> _Function:
    return cast(_Function, _HAND_WRITTEN.get(function.__name__) or inline(function))


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Allocate zeros that begin on a cache line, so that whole blocks do too."""
    size = (shape if isinstance(shape, int) else math.prod(shape)) * np.dtype(dtype).itemsize
    zeros = np.zeros(size + _LINE_BYTES, dtype=np.uint8)
    first = -zeros.__array_interface__["data"][0] % _LINE_BYTES
    return zeros[first : first + size].view(dtype).reshape(shape)


@_hand_written_or_inline
def quotient(top: float, bottom: float) -> float:
    """Divide once, here. With fast maths, the compiler may move a plain division into the loop that uses its result."""
    return float(np.float64(top) / bottom)


@_hand_written_or_inline
def combine(result: VectorAt, length: int, source: VectorAt, shift: int, taps: VectorAt, count: int, add: bool) -> None:
    """Set result[i] to the sum over k < count of taps[k] * source[k * shift + i], for i < length; or `add` that to it.

    With a shift of 1 that is a correlation, with -1 a convolution, and with a row's length a vector times a matrix.
    `length` is rounded up to a multiple of `SPARE`, because on a few dozen numbers a loop that ends exactly spends most
    of its time on the remainder.
    """
    for i in range(length + -length % SPARE):
        total = result[0][result[1] + i] if add else 0.0
        for k in range(count):
            total += taps[0][taps[1] + k] * source[0][source[1] + k * shift + i]
        result[0][result[1] + i] = total


@_hand_written_or_inline
def put_above(out: NDArray[np.int32], at: int, values: NDArray[np.int32], first: int, threshold: int) -> int:
    """Of the `LANES` positions from `first`, write to `out[at:]` those whose values exceed `threshold`.

    Returns how many there are. The rest of `out[at : at + LANES]` may be overwritten.
    """
    number = 0
    for position in range(first, first + LANES):
        out[np.uint64(at + number)] = position
        number += values[np.uint64(position)] > threshold
    return number


@inline
def list_above(out: NDArray[np.int32], values: NDArray[np.int32], size: int, threshold: int) -> int:
    """List in `out` the positions below `size` whose values exceed `threshold`, and return how many there are.

    It has no branch that depends on the values. `out` must have room for `size` positions.
    """
    listed = 0
    for block in range(size // LANES):
        listed += put_above(out, listed, values, block * LANES, threshold)
    for position in range(size - size % LANES, size):
        out[listed] = position
        listed += values[position] > threshold
    return listed


@_hand_written_or_inline
def put_difference(out: Floats, at: int, first: Floats, i: Any, second: Floats, j: Any) -> None:
    """Write the first `QUARTET` numbers of `first[i:] - second[j:]` to `out[at:]`."""
    for lane in range(QUARTET):
        out[at + lane] = first[i + lane] - second[j + lane]
