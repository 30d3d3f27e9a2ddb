"""Run the benchmark, and rewrite the tables of docs/leaderboard.md. A run that is stopped resumes where it was."""

import argparse
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean, median
from typing import Any

import qdp_gym as qdp
from qdp_gym._support.files import write_text
from qdp_gym.benchmarking import tables
from qdp_gym.benchmarking.suites import SCALES
from qdp_gym.harness.upper_bound import upper_bound_of

ROOT = Path(__file__).parents[1]
PAGE, TRIALS = ROOT / "docs" / "leaderboard.md", ROOT / "docs" / "figures" / "leaderboard.csv"

# Where there is no limit, ppo-lagrangian is ppo to the last digit, so it stands for both.
METHODS = {name: name for name in ("ppo-lagrangian", "q-learning", "qdp", "qdp-lookahead", "bellman")}
METHODS |= {"lookahead (elapsed)": "qdp-lookahead"}
METHODS |= {name: name for name in ("memoryless", "fluid", "erlang-c", "iterative-staffing", "best-fixed", "random")}
OPTIONS = {"q-learning": {"episodes": 1_000_000}, "lookahead (elapsed)": {"information": "elapsed"}}

MILLION = {"steps": 1_000_000}
PAPER = [  # problems, methods, options
    (["paper/small", "paper/large"], ["ppo", "qdp", "qdp-lookahead"], {"ppo": MILLION}),
    (["paper/service-level"], ["ppo-lagrangian", "qdp", "qdp-lookahead", "exhaustive"], {"ppo-lagrangian": MILLION}),
]
PAPER_EPISODES = 100_000


def paper_rows(settings: dict[str, Any]) -> Iterator[list[str]]:
    yield ["problem", "method", "sees", "mean value", "by seed", "limit", "CPU seconds"]
    for problems, methods, options in PAPER:
        result = qdp.benchmark(methods, problems, options=options, episodes=PAPER_EPISODES, **settings)
        for problem in problems:
            groups = [[t for t in result.trials if (t.problem, t.method) == (problem, method)] for method in methods]
            for trials in sorted(groups, key=lambda trials: -fmean(trial.value for trial in trials)):
                yield [
                    *(problem, trials[0].method, trials[0].information),
                    f"{fmean(trial.value for trial in trials):.3f}",
                    ", ".join(dict.fromkeys(f"{trial.value:.3f}" for trial in trials)),
                    ", ".join(dict.fromkeys(trial.verdict or "" for trial in trials)),
                    f"{median(trial.cpu_seconds for trial in trials):.2f}",
                ]


def recorded(result: qdp.Benchmark) -> qdp.Benchmark:
    """Put the run's best values on record, beside each problem's exact optimum and upper bound."""
    scales = {}
    for name, problem in qdp.load_suite(result.suite).items():
        optimum, _, upper_bound, _ = upper_bound_of(problem)
        scales[name] = replace(result.scales[name], optimum=optimum, upper_bound=upper_bound)
    record = json.loads(SCALES.read_text()) | {name: asdict(scale) for name, scale in scales.items()}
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
    parser.add_argument("--record", action="store_true", help="also update the suites' best known values and bounds")
    arguments = parser.parse_args()
    settings = {"folder": arguments.folder, "workers": 1}

    result = qdp.benchmark(METHODS, "standard", options=OPTIONS, **settings)
    if arguments.record:
        result = recorded(result)
        recorded(qdp.benchmark(["qdp", "qdp-lookahead"], "held-out", seeds=1, **settings))
    print(result)
    result.save_csv(TRIALS)
    page = PAGE.read_text()
    for name, cells in {
        "methods": tables.by_method(result.rows),
        "problems": tables.by_problem(result.rows, result.trials),
        "scales": tables.by_scale(result.scales),
        "paper": list(paper_rows(settings)),
    }.items():
        page = with_table(page, name, cells)
    write_text(PAGE, page)


if __name__ == "__main__":
    main()
