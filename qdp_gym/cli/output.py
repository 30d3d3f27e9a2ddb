"""A command's output: results on standard output, everything else on standard error, and an exit status."""

import json
import math
import os
import sys
import textwrap
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

from qdp_gym._support.files import standard_descriptor
from qdp_gym._support.text_table import format_table

# Exit statuses.
UNEXPECTED = 1
BAD_INPUT = 2
CONSTRAINT_VIOLATED = 3
INTERRUPTED = 130


def print_result(text: str = "") -> None:
    """Print to standard output."""
    _write(sys.stdout, text)


def print_note(text: str) -> None:
    """Print to standard error."""
    _write(sys.stderr, text)


def print_warning(text: str) -> None:
    """Print a warning to standard error."""
    print_note(f"warning: {text}")


def print_error(text: str) -> None:
    """Print an error to standard error."""
    print_note(f"error: {text}")


def summary_stream(*outputs: Path | None) -> AbstractContextManager[object]:
    """Within this context, results go to standard error if one of the output files is standard output itself.

    That keeps the summary out of a file that is being piped.
    """
    is_piped = any(path and standard_descriptor(path) == 1 for path in outputs)
    return redirect_stdout(sys.stderr) if is_piped else nullcontext()


def print_json(content: Mapping[str, Any]) -> None:
    """Print one strictly valid JSON object, in which a number that is not finite becomes null."""
    print_result(json.dumps(_json_value(content), allow_nan=False))


def print_table(rows: Sequence[Sequence[str]], title: str | None = None) -> None:
    """Print an indented table. A `title` goes above it, after a blank line."""
    if title:
        print_result(f"\n{title}")
    print_result(textwrap.indent(format_table(rows), "  "))


def _json_value(value: Any) -> Any:
    """Convert arrays and containers recursively. Anything that JSON cannot hold becomes text."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None  # the sum turns -0.0 into 0.0
    return value if isinstance(value, int | None) else str(value)


def _write(stream: TextIO, text: str) -> None:
    """Print a line, escaping the characters that the stream cannot encode."""
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:  # the reader has left, but files and the exit status are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
