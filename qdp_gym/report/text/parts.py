"""Tables by station and by class of customers, as rows of text."""

from collections.abc import Mapping, Sequence

from qdp_gym.harness.studies.sizing import occupancy_percentiles
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import words_of
from qdp_gym.report.text.tables import Rows, as_rows, measure_heading
from qdp_gym.report.text.units import is_length, measure_text, percent, rate_of, rounded
from qdp_gym.results.evaluation import Evaluation, PartEvaluation

PRESENT = "present 50/95/99%"
PRESENT_NOTE = f'"{PRESENT}" gives the 50th, 95th and 99th percentiles of the number present, over all periods.'

_EXPERIENCE = ("blocked_share", "abandoned_share", "answered_share", "waited_share", "mean_wait")
_MEASURES = {
    "station": ("utilisation", *_EXPERIENCE),
    "class": (*_EXPERIENCE, "held_share", "mean_hold", "mean_stay", "mean_time_in_system"),
}
_COMPARED = ("utilisation", "blocked_share", "abandoned_share", "mean_wait", "mean_hold")


def table_notes(table: Rows) -> list[str]:
    """The notes that go under a table of stations or of classes."""
    return [PRESENT_NOTE] if PRESENT in table[0] else []


def part_tables(problem: BaseProblem, evaluation: Evaluation) -> dict[str, Rows]:
    """Tabulate the figures of each station and of each class, where the problem has those. The keys are titles."""
    tables = {}
    all_heads = {"station": _station_heads(problem, evaluation.by_station), "class": _class_heads(problem)}
    for kind, parts in _parts(evaluation).items():
        heads = all_heads[kind]
        records = [
            {kind: name} | heads.get(name, {}) | _figures(problem, kind, part, list(parts.values()))
            for name, part in parts.items()
        ]
        if records:
            tables[f"By {kind}"] = as_rows(records)
    return tables


def compared_part_tables(problem: BaseProblem, evaluations: Mapping[str, Evaluation]) -> dict[str, Rows]:
    """Tabulate the main figures of the stations and the classes, with a column for each of the named evaluations.

    A lone station or class has the figures of the whole, so it gets no table.
    """
    tables = {}
    for kind in _MEASURES:
        columns = [_parts(each)[kind] for each in evaluations.values()]
        if not columns or len(columns[0]) < 2:
            continue
        rows = [[kind, *evaluations]]
        for name in columns[0]:
            for measure in _COMPARED:
                values = [parts[name].metrics.get(measure, 0.0) for parts in columns]
                if any(values):
                    texts = [measure_text(problem, measure, value, max(values)) for value in values]
                    rows.append([f"{name}: {measure_heading(problem, measure)}", *texts])
        if len(rows) > 1:
            tables[f"By {kind}"] = rows
    return tables


def _parts(evaluation: Evaluation) -> dict[str, Mapping[str, PartEvaluation]]:
    return {"station": evaluation.by_station, "class": evaluation.by_class}


def _station_heads(problem: BaseProblem, parts: Mapping[str, PartEvaluation]) -> dict[str, dict[str, str]]:
    words = words_of(problem)
    heads = {}
    for station in problem.description.stations:
        part, fewest, most = parts[station.name], station.servers.min(), station.servers.max()
        heads[station.name] = {
            words.servers: f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}",
            PRESENT: " / ".join(map(str, occupancy_percentiles(part.count_pmf).values())),
        }
    return heads


def _class_heads(problem: BaseProblem) -> dict[str, dict[str, str]]:
    description = problem.description
    return {each.name: {"station": each.station} for each in description.classes if len(description.stations) > 1}


def _figures(problem: BaseProblem, kind: str, part: PartEvaluation, beside: Sequence[PartEvaluation]) -> dict[str, str]:
    rate, metrics = rate_of(problem), part.metrics
    figures = {f"arrivals {rate.per}": rounded(metrics["arrivals"] * rate.factor)} if "arrivals" in metrics else {}
    has_transfers = any(each.next for each in problem.description.classes)
    for name in filter(metrics.__contains__, _MEASURES[kind]):
        if name == "mean_time_in_system" and not has_transfers:  # it is the mean stay
            continue
        longest = max(each.metrics.get(name, 0.0) for each in beside) if is_length(name) else None
        figures[measure_heading(problem, name)] = measure_text(problem, name, metrics[name], longest)
        if name == "utilisation":
            figures["spent holding"] = percent(metrics.get("mean_held", 0.0) / metrics.get("servers", 1.0))
    for name in ("declined", "overflowed"):
        figures[name] = percent(metrics.get(name, 0.0) / (metrics.get("arrivals") or 1.0))
    return figures
