"""The table in a JSON document, or in JSON Lines."""

import json
import re
from collections.abc import Iterator

import pandas as pd

from qdp_gym._support.errors import ProblemError
from qdp_gym.fitting.reading.files.frames import read_records
from qdp_gym.fitting.reading.table import LogTable

_BEGINS_AS_JSON = re.compile(r'\s*(//.*\s*|```.*\s*)*(\[\s*[\[{\]]|\{\s*["}])')
_NOT_SPACE = re.compile(r"\S")


def looks_like_json(text: str) -> bool:
    """Whether the text begins as JSON does, and not as a CSV heading in brackets might."""
    return bool(_BEGINS_AS_JSON.match(text[:1000]))


def read_json(text: str) -> LogTable:
    """The largest table at any depth. Nested keys become columns, with their names joined by dots."""
    try:
        documents = list(_documents(text))
        tables = list(_tables(documents[0] if len(documents) == 1 else documents))
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"this looks like JSON, but cannot be read as a table: {error!s:.100}") from None
    if not tables:
        raise ProblemError('this JSON holds no list of records, such as [{"start": ..., "end": ...}]')
    return read_records(max(tables, key=lambda table: table.size))


def _documents(text: str) -> Iterator[object]:
    decoder = json.JSONDecoder()
    end = 0
    while found := _NOT_SPACE.search(text, end):
        document, end = decoder.raw_decode(text, found.start())
        yield document


def _tables(value: object) -> Iterator[pd.DataFrame]:
    """Every part of a document that has one of the layouts that `DataFrame.to_json` writes."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        yield pd.json_normalize(value)
        if len(value) == 1:
            yield from _tables(value[0])
    elif isinstance(value, dict) and isinstance(value.get("columns"), list) and "data" in value:
        yield pd.DataFrame(value["data"], columns=value["columns"])
    elif isinstance(value, dict):
        inner = [table for item in value.values() for table in _tables(item)]
        yield from inner
        shapes = {(type(item), len(item)) if isinstance(item, list | dict) else None for item in value.values()}
        if not inner and len(value) > 1 and len(shapes) == 1 and None not in shapes:
            keyed_by_record = all(re.search(r"\d", key) for key in value)
            frame = pd.DataFrame(value)
            yield frame.T if keyed_by_record else frame
