"""The log that a problem was fitted from."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from qdp_gym._support.files import PathLike
from qdp_gym._support.schema import Record


class LogSource(Record):
    """Where a fitted problem's log is, and how it was read.

    Attributes:
        path: The file, or None if the log was a DataFrame or a stream.
        sha256: The checksum of that file when it was fitted.
        held_out_from: The first of the days that were left out of the fit, to check decisions on.
        options: The keywords of `fit` with which it was read.
    """

    path: str | None = None
    sha256: str | None = None
    held_out_from: str | None = None
    options: Mapping[str, Any] = {}

    _table: Any = PrivateAttr(default=None)  # the rows of a log that has no file, which last as long as this object

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"__pydantic_private__": {"_table": None}}  # workers have no use for the rows

    def _located(self, folder: Path) -> "LogSource":
        """The source of a problem file in `folder`. A relative path starts there, and a log may have moved with it."""
        if self.path is None:
            return self
        stated = folder / self.path
        beside = folder / Path(self.path.replace("\\", "/")).name
        return self.replace(path=str(beside if is_file(beside) and not is_file(stated) else stated))


def is_file(path: PathLike) -> bool:
    """Whether there is an ordinary file at `path`. Unlike a pipe, it can be read again."""
    try:
        return Path(path).is_file()
    except OSError:
        return False


def checksum(path: PathLike) -> str:
    """The SHA-256 digest of a file, in hexadecimal."""
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
