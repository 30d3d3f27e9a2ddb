"""The progress of long work, on standard error: a bar at a terminal, and otherwise an occasional line."""

import sys
from typing import Self

from tqdm import tqdm

from qdp_gym._support.compilation.clock import WORK_CLOCK
from qdp_gym._support.time_limits import check_time

_SECONDS_BETWEEN_LINES = 30.0


class Progress:
    """The progress of one piece of work. Long work calls `update` often, so time limits take effect there too."""

    _last_line = (
        -_SECONDS_BETWEEN_LINES
    )  # when any instance last printed, so that nested work does not print more often

    def __init__(self, enabled: bool, label: str, unit: str, total: int | None = None) -> None:
        self._bar = tqdm(
            desc=label,
            unit=f" {unit}",
            total=total,
            unit_scale=True,
            delay=1.0,
            leave=False,
            disable=None if enabled else True,
        )
        self._in_lines = enabled and self._bar.disable and sys.stderr is not None
        self._label = label
        self._units = f" of {total:,} {unit}" if total else f" {unit}"
        self._done = 0
        self._began = WORK_CLOCK.now()

    def update(self, done: int = 1, remark: str = "") -> None:
        """Count `done` more units of work, and show the `remark`. Raises `OutOfTime` if a time limit has passed."""
        if remark:
            self._bar.set_postfix_str(remark, refresh=False)
        self._bar.update(done)
        self._done += done
        if self._in_lines:
            self._print_line_if_due(remark)
        check_time()

    def _print_line_if_due(self, remark: str) -> None:
        now = WORK_CLOCK.now()
        if now - max(self._began, self._last_line) >= _SECONDS_BETWEEN_LINES:
            Progress._last_line = now
            line = f"{self._label}: {self._done:,}{self._units} in {now - self._began:.0f} s"
            print(f"{line}, {remark}" if remark else line, file=sys.stderr, flush=True)

    def close(self) -> None:
        """Remove the bar."""
        self._bar.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def progress_bar(enabled: bool, label: str, unit: str, total: int | None = None) -> Progress:
    """Begin to track work called `label`, which has a `total` of some `unit`. Nothing is shown unless `enabled`."""
    return Progress(enabled, label, unit, total)
