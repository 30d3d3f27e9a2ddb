"""The memory limit: work is sized before anything is allocated."""

import math
import os
from decimal import Decimal

from qdp_gym._support.errors import ProblemError, TooLargeError

# An environment variable, so that worker processes inherit the limit.
_VARIABLE = "QDP_GYM_MAX_MEMORY"
_DEFAULT_GIGABYTES = 4.0


def set_max_memory(gigabytes: float) -> None:
    """Refuse work that is estimated to need more than this (4 GB unless set)."""
    os.environ[_VARIABLE] = str(_checked(gigabytes, "max_memory"))


def require_memory(size: float, what: str) -> None:
    """Raise `TooLargeError` if `size` bytes are over the limit. `what` is the subject of the message."""
    limit = _checked(os.environ.get(_VARIABLE, _DEFAULT_GIGABYTES), _VARIABLE)
    if size > limit * 1e9:
        raise TooLargeError(
            f"{what} needs about {Decimal(int(size)) / 10**9:.3g} GB, over the limit of {limit:g} GB; raise it with "
            f"--max-memory GB, qdp_gym.set_max_memory(GB) or the {_VARIABLE} variable"
        )


def _checked(gigabytes: float | str, name: str) -> float:
    try:
        if 0 < float(gigabytes) < math.inf:
            return float(gigabytes)
    except (TypeError, ValueError):
        pass
    raise ProblemError(f"must be a positive number of gigabytes, got {gigabytes!r}", name)
