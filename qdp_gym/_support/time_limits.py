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
    """Like Ctrl-C, it passes through code that catches errors."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Inside, `check_time` raises once so many `seconds` have passed, or those of work further out."""
    deadline = math.inf if seconds is None else WORK_CLOCK.now() + seconds
    token = _DEADLINE.set(min(deadline, _DEADLINE.get() or math.inf))
    try:
        yield
    finally:
        _DEADLINE.reset(token)


def is_inside_time_limit() -> bool:
    """Whether this is inside `within`, whose work a Ctrl-C is meant for."""
    return _DEADLINE.get() is not None


def check_time() -> None:
    if WORK_CLOCK.now() > (_DEADLINE.get() or math.inf):
        raise OutOfTime
