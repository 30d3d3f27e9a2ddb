"""Sampling continuous lengths of time by inversion, from a table of the inverse survival function."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.compilation.decorators import inline

_CELL_BITS = 9  # a table has 2^9 points for each halving of the probability, so its tail is as exact as its body

# The probabilities at which a table gives the length that is exceeded.
TAILS = np.append(np.outer(2.0 ** np.arange(-33, 0), 1 + np.arange(2**_CELL_BITS) / 2**_CELL_BITS), 1)

# A hash of 64 bits gives two draws.
LOW_HALF = np.uint64(2**32 - 1)  # a mask
HALF = np.uint64(32)  # a shift
SECOND_DRAW = np.uint64(0xD1B54A32D192ED03)  # an offset that gives a key a second, independent hash


@inline
def draw_length(table: Floats, bits: np.uint64) -> float:
    """Return the length that is exceeded with probability (bits + 1/2) / 2^32.

    The exponent and leading mantissa bits of that float are its cell in the table, and the rest interpolate in it.
    """
    raw = np.float64(np.int64(bits) + 0.5).view(np.int64) - (1022 << 52)
    cell = np.uint64(raw >> (52 - _CELL_BITS))
    part = (raw & ((1 << (52 - _CELL_BITS)) - 1)) * 2.0 ** (_CELL_BITS - 52)
    return float(table[cell] + part * (table[cell + np.uint64(1)] - table[cell]))
