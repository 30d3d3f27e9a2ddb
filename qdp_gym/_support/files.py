"""Reading text however it was saved, and writing it atomically."""

import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory

PathLike = str | os.PathLike[str]

_BYTES_IN_MEMORY_PER_BYTE_READ = 10  # a rough allowance for the decoded and parsed copies
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# UTF-16 without a byte order mark, by the position of the zero byte in its first character. The library cannot be left
# to tell these two apart, because it takes a table of digits with its bytes swapped for Chinese.
_UNMARKED_UTF_16 = {0: ["utf_16_be", "utf_32"], 1: ["utf_16_le"]}


def read_bytes(path: PathLike) -> bytes:
    """The content of a file. Raises `ProblemError` if it cannot be read, and `TooLargeError` if it is too large."""
    try:
        require_memory(Path(path).stat().st_size * _BYTES_IN_MEMORY_PER_BYTE_READ, "reading this file")
        return Path(path).read_bytes()
    except OSError as error:
        raise ProblemError(f"cannot read the file: {error.strerror}") from None


def read_text(path: PathLike) -> str:
    """The content of a text file, decoded by `decode_text`."""
    return decode_text(read_bytes(path))


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and give every line a plain line end."""
    import charset_normalizer  # here, so that work without files does not pay for loading it

    # The library's statistics are meant for prose, and misread a table whose only unusual character is a currency sign.
    # An empty sample switches them off, so that byte order marks and valid byte sequences decide.
    match = charset_normalizer.from_bytes(
        data,
        cp_isolation=_UNMARKED_UTF_16.get(data.find(0, 0, 2), _ENCODINGS),
        steps=1,
        chunk_size=0,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match):
        raise ProblemError("this is not a text file; save it as UTF-8")
    return str(match).replace("\r\n", "\n").replace("\r", "\n")


def require_writable(path: PathLike) -> None:
    """Raise `ProblemError` unless text can be written to `path`. Call this before long work, and not after it."""
    target = Path(path)
    if target.is_dir():
        raise ProblemError("this is a folder; give a file name", str(path))
    if target.suffix.lower() in _WORKBOOKS:
        raise ProblemError("workbooks are not written; for a table that a spreadsheet opens, use .csv", str(path))
    if _is_stream(target):
        return
    if not target.parent.is_dir():
        raise ProblemError(f"the folder {target.parent} does not exist; create it first", str(path))
    if not os.access(target.parent, os.W_OK):
        raise ProblemError(f"the folder {target.parent} is not writable", str(path))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 atomically, so that an interrupted write leaves the old file whole. A stream is appended to."""
    require_writable(path)
    try:
        write = _append if _is_stream(Path(path)) else _replace
        write(Path(path), text.encode())
    except OSError as error:
        raise ProblemError(f"cannot write the file: {error.strerror}", str(path)) from None


def standard_descriptor(path: PathLike) -> int | None:
    """The descriptor, 1 or 2, if `path` is where standard output or standard error goes, and otherwise None."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(Path(path).stat(), os.fstat(descriptor)):
                return descriptor
    return None


def _is_stream(path: Path) -> bool:
    """Whether the path is a device, a pipe or a standard stream, none of which may be replaced."""
    return path.exists() and (not path.is_file() or standard_descriptor(path) is not None)


def _append(path: Path, data: bytes) -> None:
    if descriptor := standard_descriptor(path):  # opened afresh, a redirected file would be written over
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    with open(descriptor or path, "wb", closefd=descriptor is None) as file:
        file.write(data)


def _replace(path: Path, data: bytes) -> None:
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(data)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
