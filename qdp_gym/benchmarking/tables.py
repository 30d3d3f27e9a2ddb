"""A benchmark as tables and notes, which the terminal, the HTML page and the docs share."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from qdp_gym._support.text_table import format_notes, format_table
from qdp_gym.benchmarking.rows import BenchmarkRow
from qdp_gym.benchmarking.scales import Scale
from qdp_gym.benchmarking.statistics import CONFIDENCE
from qdp_gym.benchmarking.trials import Trial
from qdp_gym.harness.comparison.text import optional_number

_TEXT_COLUMNS = ("method", "sees", "problem")  # the other columns hold figures


def as_text(rows: Sequence[BenchmarkRow], scales: Mapping[str, Scale], trials: Sequence[Trial]) -> str:
    """Lay out the tables by method and by problem, and their notes, for a terminal."""
    tables = [format_table(table, _TEXT_COLUMNS) for table in (by_method(rows), by_problem(rows, trials))]
    return "\n\n".join([*tables, format_notes(notes(scales, trials))])


def by_method(rows: Sequence[BenchmarkRow]) -> list[list[str]]:
    """Tabulate each method's summary over the whole suite."""
    records = [
        {
            "sees": row.information or "",
            "method": row.method,
            "score": optional_number(row.score, ".3f"),
            f"{CONFIDENCE:.0%} interval": " to ".join(optional_number(end, ".3f") for end in row.interval or ()),
            "mean": optional_number(row.mean, ".3f"),
            "runs on": str(row.problems),
            "score there": optional_number(row.score_where_run, ".3f"),
            "violations": str(row.violations),
            "CPU seconds": optional_number(row.cpu_seconds, ".2f"),
        }
        for row in rows
    ]
    return [list(records[0]), *(list(record.values()) for record in records)]


def by_problem(rows: Sequence[BenchmarkRow], trials: Sequence[Trial]) -> list[list[str]]:
    """Tabulate each method's mean score over the seeds, with a row for each problem."""
    grouped: dict[str, dict[str, list[Trial]]] = {}  # by problem, then by method
    for trial in trials:
        grouped.setdefault(trial.problem, {}).setdefault(trial.method, []).append(trial)
    methods = [row.method for row in rows]
    table = [["problem", *methods]]
    for problem, trials_of in grouped.items():
        table.append([problem, *(_mean_score(trials_of[method]) for method in methods)])
    return table


def by_scale(scales: Mapping[str, Scale]) -> list[list[str]]:
    """Tabulate, for each problem, the values that score 0 and 1, and what is known of the optimum."""
    return [
        ["problem", "best-fixed", "best known", "found by", "exact optimum", "upper bound"],
        *(
            [
                name,
                *(optional_number(value, ".5g") for value in (scale.best_fixed, scale.best_known)),
                scale.best_method or "",
                *(optional_number(value, ".5g") for value in (scale.optimum, scale.upper_bound)),
            ]
            for name, scale in scales.items()
        ),
    ]


def notes(scales: Mapping[str, Scale], trials: Sequence[Trial]) -> Iterator[str]:
    """Yield how scores are defined, and which problems were left out, which trials failed and which were reused."""
    yield (
        "On each problem best-fixed scores 0, and the best known policy 1. A lower value, a violated constraint (*) "
        "and no result (-) score 0. A method's score is the interquartile mean over problems and seeds; its seconds "
        "are the median training time."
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
    """Describe, for each method, which of its trials were reused."""
    for method in dict.fromkeys(trial.method for trial in trials if trial.reused):
        own = [trial for trial in trials if trial.method == method]
        if all(trial.reused for trial in own):
            yield f"every trial of {method}"
            continue
        problems_by_seeds: dict[str, list[str]] = {}
        for problem in dict.fromkeys(trial.problem for trial in own if trial.reused):
            seeds = [str(trial.seed) for trial in own if trial.reused and trial.problem == problem]
            noun = "seed" if len(seeds) == 1 else "seeds"
            problems_by_seeds.setdefault(f"{noun} {', '.join(seeds)}", []).append(problem)
        for which_seeds, problems in problems_by_seeds.items():
            yield f"{method} with {which_seeds} on {', '.join(problems)}"


def _mean_score(trials: Sequence[Trial]) -> str:
    """Format the mean score of some trials. A dash means no result, and a star that a trial violated a constraint."""
    if all(trial.value is None for trial in trials):
        return "-"
    star = "*" if any(trial.verdict == "violated" for trial in trials) else ""
    scores = [trial.score for trial in trials if trial.score is not None]
    return f"{star}{fmean(scores):.3f}" if scores else star
