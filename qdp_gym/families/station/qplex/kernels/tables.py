"""The tables that both passes read."""

from typing import NamedTuple

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.simd import SPARE

Window = tuple[int, int]  # (low, high): the range outside which a pmf is negligible, and is not stored


class KernelTables(NamedTuple):
    """A station's constants and distributions, in the form that the kernels read."""

    servers: int
    capacity: int
    negligible: float
    least_share: float  # the forward pass drops smaller joint probabilities, which narrows unlikely counts' windows
    demand_row: Ints  # [period]
    arrival_pmf: Floats  # [row, action, y], flat, and padded for `combine`
    arrival_tail: Floats  # [row, action, y]: P(arrivals >= y)
    arrival_window: Ints  # [row, action, (low, high)]
    duration_row: Ints  # [period]
    duration_pmf: Floats  # [row, label]
    reciprocals: Floats  # 1 / max(i, 1)
    stride: int  # far from any mass, the backward pass computes one count in this many, and interpolates the rest


def vector_length(queue: KernelTables) -> int:
    """Return a length that holds any pmf of a pass, with its margins."""
    return 2 * (queue.capacity + queue.servers + 2 * SPARE)
