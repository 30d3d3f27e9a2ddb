"""A clock that stops while kernels compile or load, so that a first run reports the same seconds as later ones."""

import time


class _WorkClock:
    """Pauses nest. numba compiles under one lock, so they never come from two threads at once."""

    def __init__(self) -> None:
        self._depth = 0
        self._paused_at = 0.0
        self._paused_total = 0.0

    def now(self) -> float:
        return (self._paused_at if self._depth else time.perf_counter()) - self._paused_total

    def pause(self) -> None:
        if not self._depth:
            self._paused_at = time.perf_counter()
        self._depth += 1

    def resume(self) -> None:
        if self._depth == 1:
            self._paused_total += time.perf_counter() - self._paused_at
        self._depth -= 1


WORK_CLOCK = _WorkClock()
