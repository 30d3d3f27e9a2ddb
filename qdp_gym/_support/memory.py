"""The memory limit: work is sized before anything is allocated."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal

from qdp_gym._support.errors import ProblemError, TooLargeError

# An environment variable, so that worker processes inherit the limit.
_VARIABLE = "QDP_GYM_MAX_MEMORY"
_DEFAULT_GIGABYTES = 4.0
_CACHE_SHARE = 1 / 32  # of the limit, for each cache, since several live at once
_CALLERS_LIMIT: ContextVar[float | None] = ContextVar("callers_limit", default=None)


def set_max_memory(gigabytes: float) -> None:
    """Set the memory limit, in this process and on an executor's workers.

    Work that is estimated to need more is refused with a `TooLargeError` before it starts.

    Args:
        gigabytes: The limit. Until it is set, it is that of the environment variable `QDP_GYM_MAX_MEMORY`, or else 4.

    Raises:
        ProblemError: It is not a positive number.
    """
    os.environ[_VARIABLE] = str(_checked(gigabytes, "max_memory"))


def chosen_limit() -> float | None:
    """The limit in gigabytes, or None if nobody has set one."""
    if limit := _CALLERS_LIMIT.get():
        return limit
    return _checked(os.environ[_VARIABLE], _VARIABLE) if _VARIABLE in os.environ else None


@contextmanager
def limited_to(gigabytes: float | None) -> Iterator[None]:
    """Apply a caller's limit inside this context only, for one task of a worker that may have others."""
    token = _CALLERS_LIMIT.set(gigabytes)
    try:
        yield
    finally:
        _CALLERS_LIMIT.reset(token)


def cache_budget() -> float:
    """The bytes of tables that one object may cache."""
    return min(chosen_limit() or _DEFAULT_GIGABYTES, _DEFAULT_GIGABYTES) * 1e9 * _CACHE_SHARE


def require_memory(size: float, what: str) -> None:
    """Raise `TooLargeError` if `size` bytes are over the limit. `what` is the subject of the message."""
    limit = chosen_limit() or _DEFAULT_GIGABYTES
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
