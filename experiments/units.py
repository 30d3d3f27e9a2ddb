"""Units of work, run on any executor and kept once finished, so that a killed run resumes.

A unit is a call of a module's function, whose result is fit for JSON and depends on the arguments alone.
"""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tqdm import tqdm

import qdp_gym as qdp
from experiments.machine import describe_machine

Unit = partial[Any]
Record = dict[str, Any]


@dataclass
class Lab:
    """Runs the units that `folder` does not hold yet. With no executor they run here, one by one."""

    folder: Path
    executor: Executor | None = None
    records: dict[Path, Record] = field(default_factory=dict)  # of every unit asked for

    def run(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        return self.run_all([partial(function, *arguments, **options)])[0]

    def run_all(self, units: Iterable[Unit]) -> list[Any]:
        """The units' results, in order."""
        located = [(self._path(unit), unit) for unit in units]
        self.records |= {path: record for path, _ in located if (record := _read(path))}
        self._perform({path: unit for path, unit in located if path not in self.records})
        return [self.records[path]["result"] for path, _ in located]

    def provenance(self) -> Record:
        """What the units cost and where they ran, whether now or in an earlier run."""
        machines = {json.dumps(record["machine"]) for record in self.records.values()}
        return {
            "units": len(self.records),
            "cpu_seconds": round(sum(record["cpu_seconds"] for record in self.records.values()), 1),
            "machines": [json.loads(machine) for machine in sorted(machines)],
        }

    def _perform(self, units: dict[Path, Unit]) -> None:
        futures = {self.executor.submit(perform, unit): path for path, unit in units.items()} if self.executor else {}
        finished = (
            ((futures[future], future.result()) for future in as_completed(futures))
            if self.executor
            else ((path, perform(unit)) for path, unit in units.items())
        )
        try:
            for path, text in tqdm(finished, total=len(units), unit=" units", delay=1.0, leave=False, disable=None):
                write_atomically(path, text)
                self.records[path] = json.loads(text)
        finally:
            for future in futures:
                future.cancel()

    def _path(self, unit: Unit) -> Path:
        inputs = [version("qdp-gym"), unit.func.__module__, unit.args, unit.keywords]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=_content).encode()).hexdigest()
        names = [argument for argument in unit.args if isinstance(argument, str)]
        return self.folder / "_".join([unit.func.__name__, *names]) / f"{digest[:32]}.json"


def perform(unit: Unit) -> str:
    """The unit's record, as JSON: a fresh result then has the same types as one read back."""
    began = time.thread_time()
    result = unit()
    return json.dumps({"result": result, "cpu_seconds": time.thread_time() - began, "machine": describe_machine()})


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def _read(path: Path) -> Record | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError):  # not run yet, or cut short by a power failure
        return None


def _content(value: qdp.Problem | qdp.PolicyClass) -> Record:
    return value.to_dict() if isinstance(value, qdp.Problem) else value.model_dump()
