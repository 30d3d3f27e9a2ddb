"""Large arrays inside JSON: their little-endian bytes, deflated, in base64."""

import base64
import math
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory


def packed(array: NDArray[Any]) -> str:
    """The array as text. Its shape and type are not recorded."""
    return base64.b64encode(zlib.compress(array.astype(array.dtype.newbyteorder("<")).tobytes(), 3)).decode()


def unpacked(text: Any, shape: tuple[int, ...], dtype: np.dtype[Any], field: str) -> NDArray[Any]:
    """The inverse of `packed`. Raises `ProblemError`, naming `field`, unless the text holds such an array."""
    size = math.prod(shape) * dtype.itemsize
    require_memory(3 * size, "the policy")
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(base64.b64decode(text, validate=True), size + 1)
    except (TypeError, ValueError, zlib.error):
        data = b""
    if len(data) != size or not stream.eof:
        raise ProblemError(f"is damaged, or is not a table of shape {shape}; save the policy again", field)
    return np.frombuffer(data, dtype.newbyteorder("<")).reshape(shape)


def action_type(action_count: int) -> np.dtype[Any]:
    """The narrowest little-endian integer that holds every action."""
    return np.min_scalar_type(action_count - 1).newbyteorder("<")
