"""The table of a log, from a DataFrame or a file. A file's format is told by its content, whatever its name."""

import io
import os
import re
import zipfile
from functools import partial
from typing import IO

import pandas as pd
from xopen import xopen

from qdp_gym._support.delimited import HeaderScore
from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym._support.files import PathLike, decode_text, read_bytes
from qdp_gym._support.memory import require_memory
from qdp_gym.fitting.options import ReadOptions
from qdp_gym.fitting.reading.files.delimited import read_delimited
from qdp_gym.fitting.reading.files.frames import read_frame, read_parquet
from qdp_gym.fitting.reading.files.header import header_score, require_header
from qdp_gym.fitting.reading.files.json_records import looks_like_json, read_json
from qdp_gym.fitting.reading.files.workbooks import read_workbook
from qdp_gym.fitting.reading.table import LogTable

_ZIP_SIGNATURE = b"PK\x03\x04"
_PARQUET_SIGNATURE = b"PAR1\x15"
_UNSUPPORTED_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "this is an old or password-protected workbook; save it as .xlsx or .csv",
    b"%PDF-": "this is a PDF document; export the log as .csv",
}
_BYTES_PER_CHUNK = 2**24
_MEMORY_PER_BYTE = 10  # the bytes of memory that fitting takes for each byte of a log


def read_table(log: PathLike | pd.DataFrame, options: ReadOptions) -> LogTable:
    """The rows of a log below its header. Raises `ProblemError` if it cannot be read, or has no header."""
    score = partial(header_score, named=options.named_columns)
    if isinstance(log, pd.DataFrame):
        _refuse_sheet(options.sheet)
        table = read_frame(log)
    elif isinstance(log, str | os.PathLike):
        table = _read_file(log, score, options.sheet)
    else:
        raise ProblemError(f"expected the path of a log, or a DataFrame, got {log!r:.60}")
    require_header(table, options.start)
    return table


def _read_file(path: PathLike, score: HeaderScore, sheet: str | None) -> LogTable:
    data = _decompressed(read_bytes(path))
    if data.startswith(_ZIP_SIGNATURE):
        return read_workbook(data, score, sheet)
    for signature, message in _UNSUPPORTED_SIGNATURES.items():
        if data.startswith(signature):
            raise ProblemError(message)
    _refuse_sheet(sheet)
    if data.startswith(_PARQUET_SIGNATURE):
        return read_parquet(data)
    text = decode_text(data)
    del data  # a large log should not be held twice
    if looks_like_json(text):
        return read_json(text)
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise ProblemError("this is a web page or XML; open it in a spreadsheet, and save it as .xlsx or .csv")
    return read_delimited(text, score)


def _refuse_sheet(sheet: str | None) -> None:
    if sheet is not None:
        raise ProblemError("only a workbook has sheets", "--sheet")


def _decompressed(data: bytes) -> bytes:
    """The content of a compressed file, read in chunks so that the memory limit holds. Other files are unchanged."""
    chunks = []
    try:
        with (
            _open_archive(data) if data.startswith(_ZIP_SIGNATURE) else xopen(io.BytesIO(data), "rb", threads=0) as file
        ):
            while chunk := file.read(_BYTES_PER_CHUNK):
                chunks.append(chunk)
                require_memory(_MEMORY_PER_BYTE * sum(map(len, chunks)), "unpacking this file")
    except (ProblemError, TooLargeError):
        raise
    except Exception as error:  # each kind of compression has errors of its own
        raise ProblemError(f"cannot unpack this file, which may be cut short ({error!s:.80}); save it again") from None
    return b"".join(chunks)


def _open_archive(data: bytes) -> IO[bytes]:
    """The one file in a zip archive. A workbook is such an archive too, and is kept whole."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return io.BytesIO(data)
    if len(names) != 1:
        raise ProblemError(f"this archive holds {len(names)} files ({', '.join(names):.200}); unpack the log first")
    return archive.open(names[0])
