"""An evaluation as rows of text, the heading first: the same in a terminal and on a page."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.time_names import time_names
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import words_of
from qdp_gym.report.text.units import (
    duration,
    is_share,
    measure_text,
    money,
    number,
    percent,
    rate_of,
    rounded,
)
from qdp_gym.report.text.wording import SOURCES
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.targets import TargetResult
from qdp_gym.results.verdicts import Verdict

Rows = list[list[str]]

EXPERIENCE = ("mean_wait", "waited_share", "blocked_share", "abandoned_share", "answered_share")

_NAMES = {
    "waited_share": "share who wait",
    "blocked_share": "share turned away",
    "abandoned_share": "share who abandon",
    "answered_share": "share answered in time",
    "mean_wait_answered": "mean wait if answered",
    "blocked": "turned away",
    "urgent_blocked": "urgent turned away",
}
_NOTHING = re.compile(r"(0%|0 (s|min|h|days|periods))?")
_WAIT_QUANTILES = (0.9, 0.99)


def measure_name(problem: BaseProblem, name: str) -> str:
    """Of a metric or a cost, in the user's words."""
    words = words_of(problem)
    own = {"servers": words.servers, "server_periods": f"{words._singular('servers')} periods"}
    return (_NAMES | own).get(name, name.replace("_", " "))


def quantile(pmf: Floats, probability: float) -> Ints:
    """Along the last axis."""
    return np.asarray((pmf.cumsum(axis=-1) < probability - 1e-12).sum(axis=-1))


def overall_waits(evaluation: Evaluation) -> Floats | None:
    """[periods waited], over all who are admitted."""
    if evaluation.wait_pmf is None or not (admitted := evaluation.by_period["admitted"]).any():
        return None
    return np.asarray(admitted @ evaluation.wait_pmf / admitted.sum())


def breakdown_rows(problem: BaseProblem, evaluations: Sequence[Evaluation], by_rate: bool = False) -> Rows:
    """Revenue, costs and metrics, with a column for each evaluation and no heading. Totals are over the horizon, with
    every digit, or `by_rate` as a manager would say them."""
    factor = rate_of(problem).factor if by_rate else 1.0
    scale = max(map(abs, (evaluations[0].revenue, *evaluations[0].costs.values())))

    def column(evaluation: Evaluation) -> dict[str, str]:
        costs = {f"{measure_name(problem, name)} cost": cost for name, cost in evaluation.costs.items()}
        amounts = {"revenue": evaluation.revenue} | costs
        texts = {name: money(problem, factor * x) if by_rate else number(x, scale) for name, x in amounts.items()}
        texts |= _metric_texts(problem, evaluation.metrics, factor)
        waits = overall_waits(evaluation)
        for share in _WAIT_QUANTILES if waits is not None and len(waits) > 1 else ():
            texts[f"{share:.0%} wait at most"] = duration(problem, int(quantile(waits, share)))  # type: ignore[arg-type]
        return texts

    columns = list(map(column, evaluations))
    rows = [[name, *(column.get(name, "") for column in columns)] for name in columns[0]]
    nothing = money(problem, 0)
    return [row for row in rows if not (by_rate and row[0].endswith(("cost", "revenue")) and {*row[1:]} == {nothing})]


def limit_tables(problem: BaseProblem, evaluation: Evaluation) -> list[Rows]:
    """Of the service levels and of the targets: each where it is furthest past its limit, or nearest to it."""
    times, at = time_names(problem), "at" if problem.clock else "at t"
    source = "" if evaluation.episodes else SOURCES[evaluation.by].removeprefix("QPLEX ").lower()

    def verdict(own: Verdict) -> str:
        return "undecided" if own == "met" and not evaluation.settled else own

    levels = [["service level", "verdict", "worst probability", "bounds", at]]
    for level in evaluation.service_levels:
        bounds = source or "{:.4g} to {:.4g}".format(*level.intervals[level.worst_time - 1])
        worst = f"{level.worst_probability:.4g}"
        levels.append([level.description, verdict(level.verdict), worst, bounds, times[level.worst_time]])
    targets = [["target", "verdict", "worst", "bounds", at]]
    for target in evaluation.targets:
        low, high = (target_text(problem, target, bound) for bound in target.intervals[target.worst_period])
        when = times[target.worst_period] if target.over == "period" else "overall"
        worst = target_text(problem, target, target.worst_value)
        targets.append([target.description, verdict(target.verdict), worst, source or f"{low} to {high}", when])
    return [rows for rows in (levels, targets) if len(rows) > 1]


def part_tables(problem: BaseProblem, evaluation: Evaluation) -> dict[str, Rows]:
    """By title, a table with a row for each station and one with a row for each class, where the problem has those."""
    tables = {}
    for kind, parts in {"station": evaluation.by_station, "class": evaluation.by_class}.items():
        records = [{kind: name} | _metric_texts(problem, part.metrics) for name, part in parts.items()]
        if records:
            tables[f"By {kind}"] = as_rows(records)
    return tables


def _metric_texts(problem: BaseProblem, metrics: Mapping[str, float], factor: float = 1.0) -> dict[str, str]:
    """By the name that readers see. Totals are multiplied by `factor`."""
    return {
        measure_name(problem, name): measure_text(problem, name, value * (factor if _is_total(name) else 1))
        for name, value in metrics.items()
        if not name.endswith("_seconds")
    }


def target_text(problem: BaseProblem, target: TargetResult, value: float) -> str:
    return duration(problem, value) if target.measure == "mean_wait" else percent(value)


def period_rows(problem: BaseProblem, evaluation: Evaluation) -> Rows:
    """The action and the main measures of each period, and whether it misses a target."""
    wanted = (*problem.menus, "arrivals", "admitted", *reversed(EXPERIENCE), "occupancy")
    columns = {"time" if problem.clock else "period": time_names(problem)[:-1]}
    for name in filter(evaluation.by_period.__contains__, wanted):
        if (values := evaluation.by_period[name]).any() or name in problem.menus:
            heading = measure_name(problem, name).removeprefix("share ")
            columns[heading] = [
                rounded(x) if _is_total(name) else measure_text(problem, name, x, values.max()) for x in values
            ]
    standings = [target._bounds for target in evaluation.targets if target.over == "period"]
    if (missed := np.any([each.lower > each.limits for each in standings], axis=0)).any():
        columns["target"] = ["missed" * bool(each) for each in missed]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def experience(
    problem: BaseProblem, evaluation: Evaluation, beside: Iterable[Evaluation | None] = ()
) -> dict[str, str]:
    """Waits and losses, in units that also suit the results that stand `beside` it."""
    metrics = evaluation.metrics
    longest = max(each.metrics.get("mean_wait", 0.0) for each in (evaluation, *beside) if each)
    return {
        measure_name(problem, name).removeprefix("share "): measure_text(problem, name, metrics[name], longest)
        for name in EXPERIENCE
        if name in metrics
    }


def as_rows(records: Sequence[dict[str, str]]) -> Rows:
    """A column for each key, but for those that are always empty, or a wait or a share of 0."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    keys = keys[:1] + [key for key in keys[1:] if not all(_NOTHING.fullmatch(each.get(key, "")) for each in records)]
    return [keys, *([record.get(key, "") for key in keys] for record in records)]


def _is_total(name: str) -> bool:
    """As against a share or a mean."""
    return not (is_share(name) or name.startswith(("mean_", "in_")))
