"""Reading text however it was saved, and writing it atomically."""

import codecs
import os
import uuid
from pathlib import Path

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory

PathLike = str | os.PathLike[str]

_BYTES_IN_MEMORY_PER_BYTE_READ = 10
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike) -> bytes:
    try:
        require_memory(Path(path).stat().st_size * _BYTES_IN_MEMORY_PER_BYTE_READ, "reading this file")
        return Path(path).read_bytes()
    except OSError as error:
        raise ProblemError(f"cannot read the file: {error.strerror}") from None


def read_text(path: PathLike) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    data = read_bytes(path)
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise ProblemError("this is not a text file; save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data[:2]:  # UTF-16 without a mark: the first character is all but sure to be ASCII
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def require_writable(path: PathLike) -> None:
    """Fail before long work, and not after it, if its result has nowhere to go."""
    target = Path(path)
    if target.is_dir():
        raise ProblemError("this is a folder; give a file name", str(path))
    if not target.parent.is_dir():
        raise ProblemError(f"the folder {target.parent} does not exist; create it first", str(path))
    if not os.access(target.parent, os.W_OK):
        raise ProblemError(f"the folder {target.parent} is not writable", str(path))


def write_text(path: PathLike, text: str) -> None:
    """Replace the file in one step, so that an interrupted write leaves the old one whole."""
    require_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(text.encode())
            return
        draft.write_bytes(text.encode())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise ProblemError(f"cannot write the file: {error.strerror}", str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
