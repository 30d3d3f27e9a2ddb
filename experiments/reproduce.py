"""Run the paper's studies, check them, and write their data, figures and page. Run it from the repository's root."""

import argparse
import json
import shutil
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Executor
from pathlib import Path

import qdp_gym as qdp
from experiments.executors import dask_executor, local_executor
from experiments.findings import Data
from experiments.page import Section, page
from experiments.studies import blocks, exact_design, geometric, memoryless, q_learning, service_level, training
from experiments.units import Lab, write_atomically

STUDIES = {
    study.__name__.rpartition(".")[2]: study
    for study in (exact_design, geometric, training, q_learning, service_level, blocks, memoryless)
}
_RESUME = "finished units are kept, so the same command resumes"


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    names = options.studies or list(STUDIES)
    folder, units = (Path("out/quick"), Path("out/quick/units")) if options.quick else (Path("docs"), Path("out/units"))
    if not options.redraw:
        with dask_executor(options.scheduler) if options.scheduler else local_executor(options.workers) as executor:
            for name in names:
                print(f"running {name}", file=sys.stderr)
                write_atomically(_data_file(folder, name), _as_json(measure(name, options.quick, units, executor)))
        if options.quick:  # it is a check of the code, so the next one must not find these results
            shutil.rmtree(units)
    failures = [
        f"{section.name}: {check}"
        for section in publish(folder)
        for check, passed in section.findings.checks.items()
        if section.name in names and not passed
    ]
    print(*(f"FAILED {failure}" for failure in failures), f"wrote {folder / 'reproduction.md'}", sep="\n")
    return 1 if failures else 0


def measure(name: str, quick: bool, units: Path, executor: Executor | None = None) -> Data:
    """A study's results, with its settings and seed, and the versions and hardware behind them."""
    study, lab = STUDIES[name], Lab(units, executor)
    settings = study.QUICK if quick else study.FULL
    results = study.measure(lab, **settings)
    return {"settings": settings, **lab.provenance(), **results}


def read_sections(folder: Path) -> list[Section]:
    """One for each study whose data the folder holds."""
    sections = []
    for name, study in STUDIES.items():
        if _data_file(folder, name).exists():
            data = json.loads(_data_file(folder, name).read_bytes())
            sections.append(Section(name, str(study.__doc__), data, study.report(data), data["settings"] == study.FULL))
    return sections


def publish(folder: Path) -> list[Section]:
    if not (sections := read_sections(folder)):
        raise qdp.ProblemError(f"there are no data in {folder / 'figures'}; run the studies first")
    for plot in (plot for section in sections for plot in section.findings.plots):
        plot.figure.savefig(folder / "figures" / f"{plot.name}.png", dpi=200, metadata={"Software": None})
    write_atomically(folder / "reproduction.md", page(sections))
    return sections


def _data_file(folder: Path, name: str) -> Path:
    return folder / "figures" / f"{name}.json"


def _as_json(data: Data) -> str:
    """A line for each key."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in data.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m experiments.reproduce", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="run at a small scale, and write to out/quick, not docs")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    where.add_argument("--redraw", action="store_true", help="run nothing; write figures and page from the saved data")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.studies if name not in STUDIES]:
        parser.error(f"there is no study {unknown[0]!r}; choose from {', '.join(STUDIES)}")
    if options.workers is not None and options.workers < 1:
        parser.error(f"--workers must be at least 1, got {options.workers}")
    return options


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (qdp.ProblemError, qdp.TooLargeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenExecutor:
        sys.exit(f"a worker process died; {_RESUME}")
    except KeyboardInterrupt:
        print(f"interrupted; {_RESUME}", file=sys.stderr)
        sys.exit(130)
