"""A benchmark in words: the tables and notes that the terminal, the report and the docs all show."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from qdp_gym.benchmarking.rows import BenchmarkRow
from qdp_gym.benchmarking.scales import Scale
from qdp_gym.benchmarking.statistics import CONFIDENCE
from qdp_gym.benchmarking.trials import Trial

_NOTE_WIDTH = 116
_TEXT_COLUMNS = ("method", "sees", "problem")


def as_text(rows: Sequence[BenchmarkRow], scales: Mapping[str, Scale], trials: Sequence[Trial]) -> str:
    wrapped = (textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in notes(scales, trials))
    return "\n".join([*_aligned(by_method(rows)), "", *_aligned(by_problem(rows, trials)), "", *wrapped])


def by_method(rows: Sequence[BenchmarkRow]) -> list[list[str]]:
    heading = ["sees", "method", "score", f"{CONFIDENCE:.0%} interval", "mean", "runs on", "score there"]
    return [
        [*heading, "violations", "CPU seconds"],
        *(
            [
                row.information or "",
                " ".join(row.method.split()),
                _text(row.score, ".3f"),
                " to ".join(_text(end, ".3f") for end in row.interval or ()),
                _text(row.mean, ".3f"),
                str(row.problems),
                _text(row.score_where_run, ".3f"),
                str(row.violations),
                _text(row.cpu_seconds, ".2f"),
            ]
            for row in rows
        ),
    ]


def by_problem(rows: Sequence[BenchmarkRow], trials: Sequence[Trial]) -> list[list[str]]:
    """Each method's mean score over the seeds."""
    cells: dict[tuple[str, str], list[Trial]] = {}
    for trial in trials:
        cells.setdefault((trial.problem, trial.method), []).append(trial)
    methods = [row.method for row in rows]
    return [
        ["problem", *(" ".join(method.split()) for method in methods)],
        *(
            [name, *(_cell(cells[name, method]) for method in methods)]
            for name in dict.fromkeys(name for name, _ in cells)
        ),
    ]


def by_scale(scales: Mapping[str, Scale]) -> list[list[str]]:
    return [
        ["problem", "best-fixed", "best known", "found by", "exact optimum", "upper bound"],
        *(
            [
                name,
                *(_text(value, ".5g") for value in (scale.best_fixed, scale.best_known)),
                scale.best_method or "",
                *(_text(value, ".5g") for value in (scale.optimum, scale.upper_bound)),
            ]
            for name, scale in scales.items()
        ),
    ]


def notes(scales: Mapping[str, Scale], trials: Sequence[Trial]) -> Iterator[str]:
    yield (
        "On each problem best-fixed scores 0, and the best known policy 1. A lower value, a violated limit (*) and no "
        "result (-) score 0. A method's score is the interquartile mean over problems and seeds; its seconds are the "
        "median of training."
    )
    if unscored := [name for name, scale in scales.items() if scale.gain <= 0]:
        yield f"Left out, since best-fixed has no policy there or nothing beats it: {', '.join(unscored)}."
    for method in dict.fromkeys(trial.method for trial in trials):
        if failed := [trial for trial in trials if trial.method == method and trial.error]:
            more = len({trial.problem for trial in failed}) - 1
            others = f" (no result on {more} more)" if more else ""
            yield f"{method} on {failed[0].problem}{others}: {failed[0].error}"
    if reused := list(_reused(trials)):
        yield f"Reused from the folder, and not run again: {'; '.join(reused)}."


def _reused(trials: Sequence[Trial]) -> Iterator[str]:
    """For each method, which of its trials were reused."""
    for method in dict.fromkeys(trial.method for trial in trials if trial.reused):
        own = [trial for trial in trials if trial.method == method]
        if all(trial.reused for trial in own):
            yield f"every trial of {method}"
            continue
        problems_by_seeds: dict[str, list[str]] = {}
        for problem in dict.fromkeys(trial.problem for trial in own if trial.reused):
            seeds = [str(trial.seed) for trial in own if trial.reused and trial.problem == problem]
            problems_by_seeds.setdefault(f"{'seeds' if seeds[1:] else 'seed'} {', '.join(seeds)}", []).append(problem)
        yield from (f"{method} with {seeds} on {', '.join(names)}" for seeds, names in problems_by_seeds.items())


def _cell(trials: Sequence[Trial]) -> str:
    if all(trial.value is None for trial in trials):
        return "-"
    scores = [trial.score for trial in trials if trial.score is not None]
    return "*" * any(trial.verdict == "violated" for trial in trials) + (f"{fmean(scores):.3f}" if scores else "")


def _text(number: float | None, style: str) -> str:
    return "" if number is None else format(number, "z" + style)


def _aligned(cells: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    sides = ["<" if heading in _TEXT_COLUMNS else ">" for heading in cells[0]]
    for line in cells:
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True)).rstrip()
