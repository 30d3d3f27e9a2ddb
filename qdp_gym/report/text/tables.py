"""Tables about an evaluation, as rows of text."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.labour import Labour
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
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.targets import TargetResult
from qdp_gym.results.verdicts import Verdict

Rows = list[list[str]]  # the cells of a table; the first row holds the headings, unless a function says otherwise

# The measures of what customers experience. Reports show those that an evaluation has.
WAITS_AND_LOSSES = ("mean_wait", "waited_share", "blocked_share", "abandoned_share", "answered_share")

_MEASURE_NAMES = {
    "waited_share": "share who wait",
    "blocked_share": "share turned away",
    "abandoned_share": "share who abandon",
    "answered_share": "share answered in time",
    "held_share": "share held on the way in",
    "mean_time_in_system": "mean time in the system",
    "mean_wait_answered": "mean wait if answered",
}
_EMPTY_OR_ZERO = re.compile(r"(0%|0 (s|min|h|days|periods))?")
_WAIT_QUANTILES = (0.9, 0.99)


def measure_name(problem: BaseProblem, name: str) -> str:
    """Translate the key of a metric or a cost into the user's words."""
    words = words_of(problem)
    names = _MEASURE_NAMES | {"servers": words.servers, "server_periods": f"{words._singular('servers')} periods"}
    return names.get(name, name.replace("_", " ").replace("blocked", "turned away"))


def quantile(pmf: Floats, probability: float) -> Ints:
    """The quantile of each distribution along the last axis of `pmf`."""
    return np.asarray((pmf.cumsum(axis=-1) < probability - 1e-12).sum(axis=-1))


def breakdown_rows(problem: BaseProblem, evaluations: Sequence[Evaluation], by_rate: bool = False) -> Rows:
    """Tabulate revenue, costs and metrics, with a column for each evaluation and no headings.

    Totals are over the horizon, to six digits. With `by_rate` they are by the day or week and rounded, and amounts of
    money that are 0 in every column are left out. A network has many figures that it may not use, so any of its
    own that are 0 are left out too.
    """
    factor = rate_of(problem).factor if by_rate else 1.0
    largest = max(map(abs, _amounts(problem, evaluations[0]).values()), default=0.0)

    def column(evaluation: Evaluation) -> dict[str, str]:
        amounts = {
            name: money(problem, factor * amount) if by_rate else number(amount, largest)
            for name, amount in _amounts(problem, evaluation).items()
        }
        return amounts | _metric_texts(problem, evaluation.metrics, factor) | _wait_quantiles(problem, evaluation)

    def is_left_out(row: list[str]) -> bool:
        if problem.description.stations and row[0] != measure_name(problem, "blocked_share"):
            return all(cell == money(problem, 0) or _is_zero(cell) for cell in row[1:])
        return by_rate and row[0].endswith(("cost", "revenue")) and set(row[1:]) == {money(problem, 0)}

    columns = [column(evaluation) for evaluation in evaluations]
    rows = [[name, *(texts.get(name, "") for texts in columns)] for name in columns[0]]
    return [row for row in rows if not is_left_out(row)]


def _amounts(problem: BaseProblem, evaluation: Evaluation) -> dict[str, float]:
    costs = {f"{measure_name(problem, name)} cost": cost for name, cost in evaluation.costs.items()}
    return {"revenue": evaluation.revenue} | costs if problem.description.has_money else {}


def _is_zero(cell: str) -> bool:
    return not re.search("[1-9]", cell)


def _metric_texts(problem: BaseProblem, metrics: Mapping[str, float], factor: float = 1.0) -> dict[str, str]:
    """Format metrics under the names that readers see. Totals are multiplied by `factor`."""
    own = problem.description.own_measures
    return {
        measure_name(problem, name): measure_text(problem, name, value * factor if _is_total(name) else value)
        for name, value in metrics.items()
        if not (name in own or name.endswith("_seconds"))  # the latter repeat other metrics in another unit
    } | {name: rounded(metrics[name] * factor) for name in own}


def _wait_quantiles(problem: BaseProblem, evaluation: Evaluation) -> dict[str, str]:
    """Format quantiles of the wait over all admitted customers, if anybody can wait."""
    admitted = evaluation.by_period.get("admitted")
    if evaluation.wait_pmf is None or evaluation.wait_pmf.shape[1] == 1 or admitted is None or not admitted.any():
        return {}
    pmf = admitted @ evaluation.wait_pmf / admitted.sum()
    return {f"{share:.0%} wait at most": duration(problem, int(quantile(pmf, share))) for share in _WAIT_QUANTILES}


def _is_total(name: str) -> bool:
    """Whether a measure grows with the horizon, unlike a share or a mean."""
    return not (is_share(name) or name.startswith(("mean_", "in_")) or name == "servers")


def constraint_tables(problem: BaseProblem, evaluation: Evaluation) -> list[Rows]:
    """Tabulate the service levels and the targets, where there are any. Each is shown in its worst period."""
    times = time_names(problem)
    at = "at" if problem.clock else "at t"
    # Only a simulation has confidence bounds. Otherwise that column says where the figure comes from.
    source = {"qplex": "estimate", "exact": "exact"}.get(evaluation.by)

    def verdict(own: Verdict) -> str:
        return "undecided" if own == "met" and not evaluation.settled else own

    levels = [["service level", "verdict", "worst probability", "bounds", at]]
    for level in evaluation.service_levels:
        low, high = level.intervals[level.worst_time - 1]
        worst = f"{level.worst_probability:.4g}"
        bounds = source or f"{low:.4g} to {high:.4g}"
        levels.append([level.description, verdict(level.verdict), worst, bounds, times[level.worst_time]])
    targets = [["target", "verdict", "worst", "bounds", at]]
    for target in evaluation.targets:
        worst = _target_text(problem, target, target.worst_value)
        bounds = source or " to ".join(_target_text(problem, target, x) for x in target.intervals[target.worst_period])
        when = times[target.worst_period] if target.over == "period" else "overall"
        targets.append([target.description, verdict(target.verdict), worst, bounds, when])
    return [rows for rows in (levels, targets) if len(rows) > 1]


def _target_text(problem: BaseProblem, target: TargetResult, value: float) -> str:
    return duration(problem, value) if target.measure == "mean_wait" else percent(value)


def constraint_columns(problem: BaseProblem, evaluation: Evaluation) -> dict[str, str]:
    """Format the worst value of each constraint that the overall figures do not show, by a heading for it."""
    columns = {level.description: percent(level.worst_probability) for level in evaluation.service_levels}
    for target, result in zip(problem.targets, evaluation.targets, strict=True):
        if target._part or target.over == "period":
            measure = measure_heading(problem, target.measure + ("" if target.measure == "mean_wait" else "_share"))
            heading = f"worst {measure}" if target.over == "period" else measure
            if target._part:
                heading = f"{target._part.name}: {heading}"
            if heading in columns:
                heading = result.description
            columns[heading] = _target_text(problem, result, result.worst_value)
    return columns


def policy_tables(problem: BaseProblem, policy: Policy) -> dict[str, Rows]:
    """The tables that a stored policy offers about itself, such as the shifts of a plan. The keys are titles."""
    return policy._tables(problem) if isinstance(policy, StoredPolicy) else {}


def period_rows(problem: BaseProblem, evaluation: Evaluation, labour: Labour | None = None) -> Rows:
    """Tabulate the action and the main measures of each period, and mark the periods that miss a target."""
    columns = {"time" if problem.clock else "period": time_names(problem)[:-1]}
    if labour and labour.shrinkage:
        columns["people at work"] = [f"{people:,}" for people in labour.at_work]
    for name in (*problem.menus, "arrivals", "admitted", *reversed(WAITS_AND_LOSSES), "occupancy"):
        values = evaluation.by_period.get(name)
        if values is not None and (values.any() or name in problem.menus):
            largest = values.max()
            columns[measure_heading(problem, name)] = [measure_text(problem, name, value, largest) for value in values]
    bounds = [target._bounds for target in evaluation.targets if target.over == "period"]
    missed = np.any([each.lower > each.limits for each in bounds], axis=0)
    if missed.any():
        columns["target"] = ["missed" if is_missed else "" for is_missed in missed]
    return transposed([[heading, *cells] for heading, cells in columns.items()])


def waits_and_losses(problem: BaseProblem, evaluation: Evaluation, beside: Iterable[Evaluation] = ()) -> dict[str, str]:
    """Format waits and losses by heading, in a unit of time that also suits the evaluations shown `beside` them."""
    longest_wait = max(each.metrics.get("mean_wait", 0.0) for each in (evaluation, *beside))
    return {
        measure_heading(problem, name): measure_text(problem, name, evaluation.metrics[name], longest_wait)
        for name in WAITS_AND_LOSSES
        if name in evaluation.metrics
    }


def measure_heading(problem: BaseProblem, name: str) -> str:
    """The name of a measure, shortened to head a column."""
    return measure_name(problem, name).removeprefix("share ")


def as_rows(records: Sequence[Mapping[str, str]]) -> Rows:
    """Make a table with a row for each record. Columns of only blanks, zero waits or zero shares are left out."""

    def is_informative(key: str) -> bool:
        return not all(_EMPTY_OR_ZERO.fullmatch(record.get(key, "")) for record in records)

    first, *others = dict.fromkeys(key for record in records for key in record)
    headings = [first, *filter(is_informative, others)]
    return [headings, *([record.get(key, "") for key in headings] for record in records)]


def transposed(rows: Rows) -> Rows:
    """Exchange the rows and the columns of a table."""
    return [list(column) for column in zip(*rows, strict=True)]
