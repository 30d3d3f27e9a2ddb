"""Ending long work early, at a time limit or at Ctrl-C, so that what it has found is kept."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from qdp_gym._support.compilation.clock import WORK_CLOCK

INTERRUPT_CAUGHT = threading.Event()  # set once a Ctrl-C has been caught in order to keep a result

_DEADLINE: ContextVar[float | None] = ContextVar("deadline", default=None)


class OutOfTime(KeyboardInterrupt):
    """A time limit has passed. Like Ctrl-C, this is not caught by `except Exception`."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Set a time limit, at which `check_time` raises. None sets no limit, and an enclosing limit still applies."""
    deadline = math.inf if seconds is None else WORK_CLOCK.now() + seconds
    token = _DEADLINE.set(min(deadline, _DEADLINE.get() or math.inf))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def is_inside_time_limit() -> bool:
    """Whether this runs inside `within`, and so is part of larger work that a Ctrl-C is meant to end."""
    return _DEADLINE.get() is not None


def seconds_left() -> float:
    """The time until the limit, for a library that cannot call `check_time`. Without a limit, it is infinite."""
    return max((_DEADLINE.get() or math.inf) - WORK_CLOCK.now(), 0.0)


def check_time() -> None:
    """Raise `OutOfTime` if the time limit has passed."""
    if WORK_CLOCK.now() > (_DEADLINE.get() or math.inf):
        raise OutOfTime
