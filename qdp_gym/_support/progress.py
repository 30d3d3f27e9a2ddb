"""Progress bars: on standard error, only to a terminal, and only for work that lasts."""

from typing import NoReturn

from tqdm import tqdm


def progress_bar(enabled: bool, label: str, unit: str, total: int | None = None) -> "tqdm[NoReturn]":
    return tqdm(
        desc=label,
        unit=f" {unit}",
        total=total,
        unit_scale=True,
        delay=1.0,
        leave=False,
        disable=None if enabled else True,
    )
