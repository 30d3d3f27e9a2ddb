"""Progress, on standard error and only for work that lasts: a bar at a terminal, and otherwise a line now and then."""

import sys
from typing import Self

from tqdm import tqdm

from qdp_gym._support.compilation.clock import WORK_CLOCK
from qdp_gym._support.time_limits import check_time

_SECONDS_BETWEEN_LINES = 30.0


class Progress:
    """Long work calls `update` often, so that is also where a time limit takes effect."""

    _last_line = -_SECONDS_BETWEEN_LINES  # of any work, so that nested work does not print more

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
        self._label, self._units = label, f" of {total:,} {unit}" if total else f" {unit}"
        self._done, self._began = 0, WORK_CLOCK.now()

    def update(self, done: int = 1, remark: str = "") -> None:
        if remark:
            self._bar.set_postfix_str(remark, refresh=False)
        self._bar.update(done)
        self._done += done
        if self._in_lines and (now := WORK_CLOCK.now()) - max(self._began, self._last_line) >= _SECONDS_BETWEEN_LINES:
            Progress._last_line = now
            line = f"{self._label}: {self._done:,}{self._units} in {now - self._began:.0f} s{remark and ', '}{remark}"
            print(line, file=sys.stderr, flush=True)
        check_time()

    def close(self) -> None:
        self._bar.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def progress_bar(enabled: bool, label: str, unit: str, total: int | None = None) -> Progress:
    return Progress(enabled, label, unit, total)
