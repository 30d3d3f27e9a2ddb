"""A folder of finished results, so that long work that is interrupted can resume."""

import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike, require_writable, write_text

_Result = TypeVar("_Result")

Job = Callable[[], Any]  # returns something that JSON can hold


class Finished(NamedTuple, Generic[_Result]):
    """The `result` of the job with this `key`, and whether it was `reused` from the folder."""

    key: str
    result: _Result
    reused: bool


class ResultCache(Generic[_Result]):
    """Keeps each job's result as a JSON file, which is written in one step as soon as the job ends.

    Args:
        folder: It is created if need be. With None, nothing is kept.
        parse: Builds a result from its JSON text, and raises `ValueError` if the text is damaged. Fresh results pass
            through it too, so that they have the same types as those that are read back.

    Raises:
        ProblemError: The folder cannot be written to.
    """

    def __init__(self, folder: PathLike | None, parse: Callable[[str], _Result]) -> None:
        self._folder = None if folder is None else Path(folder)
        self._parse = parse
        if self._folder is not None:
            _prepare(self._folder / "result.json")

    def run(
        self,
        jobs: Mapping[str, Job],
        executor: Executor | None = None,
        keeps: Callable[[str, _Result], bool] = lambda key, result: True,
    ) -> Iterator[Finished[_Result]]:
        """Yield the results that the folder holds, and then those of the other jobs as they end.

        Args:
            jobs: By a key that names the job's file, and that must change whenever its result would.
            executor: Where the jobs run. With None, they run here, one at a time.
            keeps: Whether a key and its result belong in the folder.
        """
        missing = {}
        for key, job in jobs.items():
            stored = self._load(key)
            if stored is not None and keeps(key, stored):
                yield Finished(key, stored, reused=True)
            else:
                missing[key] = job
        for key, content in _completed(missing, executor):
            text = json.dumps(content)
            result = self._parse(text)
            if self._folder is not None and keeps(key, result):
                write_text(_prepare(self._folder / f"{key}.json"), text + "\n")
            yield Finished(key, result, reused=False)

    def _load(self, key: str) -> _Result | None:
        """None unless the file is there and whole, so that damage only costs running the job again."""
        if self._folder is None:
            return None
        try:
            return self._parse((self._folder / f"{key}.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            return None


def _prepare(path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ProblemError(f"cannot make this folder: {error.strerror}", str(path.parent)) from None
    require_writable(path)
    return path


def _completed(jobs: Mapping[str, Job], executor: Executor | None) -> Iterator[tuple[str, Any]]:
    if executor is None:
        yield from ((key, job()) for key, job in jobs.items())
        return
    futures = {executor.submit(job): key for key, job in jobs.items()}
    try:
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()
