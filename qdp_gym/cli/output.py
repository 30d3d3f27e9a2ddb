"""What a command hands back: results on standard output, all else on standard error, and an exit status."""

import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from qdp_gym._support.files import standard_descriptor

UNEXPECTED, BAD_INPUT, CONSTRAINT_VIOLATED = 1, 2, 3  # exit statuses


def print_result(text: str = "") -> None:
    _write(sys.stdout, text)


def print_note(text: str) -> None:
    _write(sys.stderr, text)


def print_warning(text: str) -> None:
    print_note(f"warning: {text}")


def print_error(text: str) -> None:
    print_note(f"error: {text}")


def summary_stream(*outputs: Path | None) -> AbstractContextManager[object]:
    """Where a file is to go to standard output, what is said goes to standard error, so that the file can be piped."""
    taken = any(path and standard_descriptor(path) == 1 for path in outputs)
    return redirect_stdout(sys.stderr) if taken else nullcontext()


def print_json(content: Mapping[str, Any]) -> None:
    """One strictly valid object: a number that is not finite becomes null."""
    print_result(json.dumps(_plain(content), allow_nan=False))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print_result("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # the sum turns -0.0 into 0.0
    return value if isinstance(value, int | None) else str(value)


def _write(stream: TextIO, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # the reader has left, but files and the exit status are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
