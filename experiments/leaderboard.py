"""Run the benchmark, and rewrite the tables of docs/leaderboard.md. A run that is stopped resumes where it was."""

import argparse
import json
import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean, median

import qdp_gym as qdp
from qdp_gym._support.files import write_text
from qdp_gym.benchmarking import tables
from qdp_gym.benchmarking.rows import summarised
from qdp_gym.benchmarking.suites import SCALES
from qdp_gym.harness.upper_bound import upper_bound_of

ROOT = Path(__file__).parents[1]
PAGE, TRIALS = ROOT / "docs" / "leaderboard.md", ROOT / "docs" / "figures" / "leaderboard.csv"

# Where there is no limit, ppo-lagrangian is ppo to the last digit, so it stands for both.
METHODS = {name: name for name in ("ppo-lagrangian", "q-learning", "qdp", "qdp-lookahead", "bellman")}
METHODS |= {name: name for name in ("threshold", "memoryless", "fluid", "erlang-c", "iterative-staffing", "random")}
OPTIONS = {"q-learning": {"episodes": 1_000_000}}
ELAPSED = "lookahead (elapsed)"  # which is run on standard-v1 only

MILLION = {"steps": 1_000_000}
PAPER = [  # problems, methods, options
    (["paper/small", "paper/large"], ["ppo", "qdp", "qdp-lookahead"], {"ppo": MILLION}),
    (["paper/service-level"], ["ppo-lagrangian", "qdp", "qdp-lookahead", "exhaustive"], {"ppo-lagrangian": MILLION}),
]


def paper_rows(runs: Sequence[qdp.Benchmark]) -> Iterator[list[str]]:
    yield ["problem", "method", "sees", "mean value", "by seed", "limit", "CPU seconds"]
    for run in runs:
        for problem in run.scales:
            groups = [[t for t in run.trials if (t.problem, t.method) == (problem, row.method)] for row in run]
            for trials in sorted(groups, key=lambda trials: -fmean(trial.value for trial in trials)):
                yield [
                    *(problem, trials[0].method, trials[0].information),
                    f"{fmean(trial.value for trial in trials):.3f}",
                    ", ".join(dict.fromkeys(f"{trial.value:.3f}" for trial in trials)),
                    ", ".join(dict.fromkeys(trial.verdict or "" for trial in trials)),
                    f"{median(trial.cpu_seconds for trial in trials):.2f}",
                ]


def with_best_of(result: qdp.Benchmark, runs: Sequence[qdp.Benchmark]) -> qdp.Benchmark:
    """Score the result against the best values of other runs too, which must have met the same episodes."""
    scales = {
        name: max((run.scales[name] for run in (result, *runs) if name in run.scales), key=lambda scale: scale.gain)
        for name in result.scales
    }
    return replace(result, scales=scales, trials=tuple(scales[trial.problem].scored(trial) for trial in result.trials))


def method_table(result: qdp.Benchmark, problems: Container[str]) -> list[list[str]]:
    """The summaries, over some of the problems, of the methods that run on any of them."""
    rows = summarised([trial for trial in result.trials if trial.problem in problems], result.seeds)
    return tables.by_method([row for row in rows if row.problems])


def recorded(result: qdp.Benchmark) -> qdp.Benchmark:
    """Record the scales of new problems, with their optima and upper bounds. A recorded scale never changes."""
    record, scales = json.loads(SCALES.read_text()), dict(result.scales)
    for name, problem in qdp.load_suite(result.suite).items():
        if name not in record:
            optimum, _, upper_bound, _ = upper_bound_of(problem)
            scales[name] = replace(scales[name], optimum=optimum, upper_bound=upper_bound)
            record[name] = asdict(scales[name])
    lines = (f"  {json.dumps(name)}: {json.dumps(scale)}" for name, scale in record.items())
    write_text(SCALES, "{\n" + ",\n".join(lines) + "\n}\n")
    return replace(result, scales=scales)


def with_table(page: str, name: str, cells: Sequence[Sequence[str]]) -> str:
    opening, closing = f"<!-- {name} -->", "<!-- end -->"
    if opening not in page:
        raise SystemExit(f"the page has no line {opening}")
    lines = (
        "| " + " | ".join(row).replace("*", r"\*") + " |" for row in [cells[0], ["---"] * len(cells[0]), *cells[1:]]
    )
    table = "\n".join([opening, *lines, closing])
    return re.sub(f"{re.escape(opening)}.*?{closing}", lambda _: table, page, count=1, flags=re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", default=ROOT / "out" / "leaderboard", help="of finished trials; empty it to rerun")
    parser.add_argument("--record", action="store_true", help="also record the scales of problems that have none")
    arguments = parser.parse_args()
    settings = {"folder": arguments.folder, "workers": 1}

    paper = [qdp.benchmark(methods, problems, options=options, **settings) for problems, methods, options in PAPER]
    options = {ELAPSED: {"information": "elapsed"}}
    elapsed = qdp.benchmark({ELAPSED: "qdp-lookahead"}, "standard-v1", options=options, **settings)
    result = with_best_of(qdp.benchmark(METHODS, "standard-v2", options=OPTIONS, **settings), [elapsed, *paper])
    if arguments.record:
        result = recorded(result)
    print(result)
    whole = replace(result, trials=result.trials + with_best_of(elapsed, [result]).trials)
    whole.save_csv(TRIALS)
    page = PAGE.read_text()
    for name, cells in {
        "methods": tables.by_method(result.rows),
        "first": method_table(whole, elapsed.scales),
        "added": method_table(result, result.scales.keys() - elapsed.scales.keys()),
        "problems": tables.by_problem(result.rows, result.trials),
        "scales": tables.by_scale(result.scales),
        "paper": list(paper_rows(paper)),
    }.items():
        page = with_table(page, name, cells)
    write_text(PAGE, page)


if __name__ == "__main__":
    main()
