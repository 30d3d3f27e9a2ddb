"""Units of work, run on any executor and kept once finished, so that a killed run resumes.

A unit is a call of a module's function, whose result is fit for JSON and depends on the arguments alone.
"""

import hashlib
import json
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tqdm import tqdm

import qdp_gym as qdp
from experiments.machine import describe_machine
from qdp_gym._support.files import write_text
from qdp_gym._support.result_cache import ResultCache

Unit = partial[Any]
Record = dict[str, Any]


@dataclass
class Lab:
    """Runs the units that `folder` does not hold yet. With no executor they run here, one by one."""

    folder: Path
    executor: Executor | None = None
    records: dict[str, Record] = field(default_factory=dict)  # of every unit asked for

    def run(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        return self.run_all([partial(function, *arguments, **options)])[0]

    def run_all(self, units: Iterable[Unit]) -> list[Any]:
        """The units' results, in order."""
        keyed = [(_key(unit), unit) for unit in units]
        jobs = {key: partial(perform, unit) for key, unit in keyed}
        finished = ResultCache(self.folder, json.loads).run(jobs, self.executor)
        for key, record, _ in tqdm(finished, total=len(jobs), unit=" units", delay=1.0, leave=False, disable=None):
            self.records[key] = record
        return [self.records[key]["result"] for key, _ in keyed]

    def provenance(self) -> Record:
        """What the units cost and where they ran, whether now or in an earlier run."""
        machines = {json.dumps(record["machine"]) for record in self.records.values()}
        return {
            "units": len(self.records),
            "cpu_seconds": round(sum(record["cpu_seconds"] for record in self.records.values()), 1),
            "machines": [json.loads(machine) for machine in sorted(machines)],
        }


def _key(unit: Unit) -> str:
    """It depends on the function's name and not on its code, so that hours of results outlast an edit."""
    inputs = [version("qdp-gym"), unit.func.__module__, unit.args, unit.keywords]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=_content).encode()).hexdigest()
    names = [argument for argument in unit.args if isinstance(argument, str)]
    return f"{'_'.join([unit.func.__name__, *names])}/{digest[:32]}"


def perform(unit: Unit) -> Record:
    """The unit's result, with what it cost and where it ran."""
    began = time.thread_time()
    result = unit()
    return {"result": result, "cpu_seconds": time.thread_time() - began, "machine": describe_machine()}


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, text)


def _content(value: qdp.Problem | qdp.PolicyClass) -> Record:
    return value.to_dict() if isinstance(value, qdp.Problem) else value.model_dump()
