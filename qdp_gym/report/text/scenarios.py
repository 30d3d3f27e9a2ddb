"""Sizings and scenarios in words and rows, the same in a terminal and on a page."""

from collections.abc import Iterator
from statistics import NormalDist

from qdp_gym.harness.studies.sizing import SizeRow, Sizing
from qdp_gym.harness.studies.what_if import Outcome, Scenario, WhatIf
from qdp_gym.numerics.round_off import difference
from qdp_gym.problem.words import action_word, words_of
from qdp_gym.report.text.tables import Rows, as_rows, experience
from qdp_gym.report.text.units import money, rate_of, rounded
from qdp_gym.report.text.wording import UNSETTLED, limits_name
from qdp_gym.results.evaluation import CONFIDENCE

_MOST_SIZES_SHOWN = 15
_MARGIN = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
_MUCH_LESS_DEMAND = 0.8


def size_answer(sizing: Sizing) -> str:
    problem, words, limits = sizing.problem, words_of(sizing.problem), limits_name(sizing.problem)
    if sizing.best is None:
        noun = words._plural(sizing.key)
        return f"No number of {noun} is enough to keep the {limits}, of those tried up to {sizing.largest:,}."
    number = words._counted(sizing.best.size, sizing.key)
    today = (
        ""
        if sizing.current is None
        else ", as now"
        if sizing.current == sizing.size
        else f", in place of {sizing.current:,}"
    )
    if sizing.cost is None:
        return f"Have {number}{today}: the fewest that keep the {limits}."
    rate, keeping = rate_of(problem), f" that keeps the {limits}" * bool(problem.constraint_count)
    each = f"{money(problem, sizing.cost * rate.factor)} {rate.per}"
    return f"Have {number}{today}: the most profitable number{keeping}, at {each} for each."


def shown_sizes(sizing: Sizing) -> list[SizeRow]:
    """Those nearest to the answer, and today's."""
    centre = sizing.largest if sizing.size is None else sizing.size
    nearest = sorted(sizing, key=lambda row: (row.size != sizing.current, abs(row.size - centre)))
    return sorted(nearest[:_MOST_SIZES_SHOWN], key=lambda row: row.size)


def size_rows(sizing: Sizing) -> Rows:
    problem, rate, words = sizing.problem, rate_of(sizing.problem), words_of(sizing.problem)

    shown = shown_sizes(sizing)

    def record(row: SizeRow) -> dict[str, str]:
        admitted = None if sizing.is_held else row.evaluation.metrics.get("admitted")
        return {
            words._plural(sizing.key): f"{row.size}{' *' * _is_cautious(sizing, row)}",
            limits_name(problem): row.verdict or "",
            f"earns {rate.per}": money(problem, row.net * rate.factor),
            f"admitted {rate.per}": "" if admitted is None else rounded(admitted * rate.factor),
            **experience(problem, row.judged, (each.judged for each in shown)),
            "present 50/95/99%": " / ".join(map(str, row.occupancy.values())),
        }

    return as_rows(list(map(record, shown)))


def size_notes(sizing: Sizing) -> Iterator[str]:
    problem, best, shown = sizing.problem, sizing.best, shown_sizes(sizing)
    if limits := [limit.description for limit in shown[0].evaluation._constraints]:
        yield f"To keep: {'; '.join(limits)}."
    if sizing.key not in problem.menus:
        yield "The same policy is held at every size." if sizing.is_held else "Each size has its own best policy."
    if any(_is_cautious(sizing, row) for row in shown):
        yield f"* No policy was found that keeps the {limits_name(problem)}, so this is the most cautious one."
    admitted = [row.evaluation.metrics.get("admitted", 0.0) for row in shown]
    if (
        best
        and sizing.cost is None
        and not sizing.is_held
        and admitted[shown.index(best)] < _MUCH_LESS_DEMAND * max(admitted)
    ):
        yield (
            f"That size is enough only because the {action_word(problem)} keeps {words_of(problem).customers} away. "
            "To size for today's demand, hold today's policy; to weigh the loss, give a cost for each."
        )


def scenario_answer(study: WhatIf) -> str:
    """Which earns most when solved again, of those that keep the limits."""
    problem, rate = study.problem, rate_of(study.problem)
    kept = [(each, each.resolved) for each in study if each.resolved and each.resolved.verdict in (None, "met")]
    if not kept:
        return f"No scenario is shown to keep the {limits_name(problem)}."
    most = max(outcome.net for _, outcome in kept)
    best, outcome = next(pair for pair in kept if difference(pair[1].net, most) == 0)  # a tie goes to the first
    earns = f"{'earns' if outcome.net >= 0 else 'costs'} {money(problem, abs(outcome.net) * rate.factor)} {rate.per}"
    if best is study.scenarios[0]:
        return f"Leave it as it is: it {earns}, and no scenario does better."
    more = (
        "" if outcome.gain is None else f", which is {money(problem, outcome.gain * rate.factor)} better than as it is"
    )
    unpaid = "" if any(each.cost for each in study) else " What the changes themselves cost is not counted."
    return f'The best is "{best.name}": it {earns}{more}.{unpaid}'


def scenario_tables(study: WhatIf) -> dict[str, Rows]:
    """By title, each with a column for each scenario."""
    kinds = {
        "Solved again": [each.resolved for each in study],
        "With the policy unchanged": [each.unchanged for each in study],
    }

    def table(outcomes: list[Outcome | None]) -> Rows:
        rows = as_rows([_record(study, *pair) for pair in zip(study, outcomes, strict=True)])
        return list(map(list, zip(*rows, strict=True)))

    return {title: table(outcomes) for title, outcomes in kinds.items() if any(outcomes)}


def scenario_notes(study: WhatIf) -> Iterator[str]:
    rate = rate_of(study.problem)
    for each in study.scenarios[1:]:
        cost = [f"costs {money(study.problem, each.cost * rate.factor)} {rate.per}"] * bool(each.cost)
        yield f"{each.name}: {', '.join([*each.changes, *cost]) or 'no change'}."
    yield f'"Give or take" is the effect of chance on the simulated change, at {CONFIDENCE:.0%} confidence.'


def scenario_warnings(study: WhatIf) -> Iterator[str]:
    for each in study:
        if each.message:
            yield f"{each.name}: {each.message}"
        if any(outcome and not outcome.evaluation.settled for outcome in (each.resolved, each.unchanged)):
            yield f"{each.name}: {UNSETTLED}"


def _is_cautious(sizing: Sizing, row: SizeRow) -> bool:
    return not (sizing.is_held or row.solution)


def _record(study: WhatIf, scenario: Scenario, outcome: Outcome | None) -> dict[str, str]:
    problem, rate = study.problem, rate_of(study.problem)
    record = {"scenario": " ".join(scenario.name.split()) or "-", f"earns {rate.per}": "no policy"}
    if outcome is None:
        return record
    change = margin = ""
    if outcome.gain is not None and scenario is not study.scenarios[0]:
        margin = money(problem, _MARGIN * (outcome.gain_error or 0) * rate.factor)
        change = money(problem, outcome.gain * rate.factor, signed=True)
    admitted = outcome.evaluation.metrics.get("admitted")
    return record | {
        f"earns {rate.per}": money(problem, outcome.net * rate.factor),
        "change": change,
        "give or take": margin,
        f"admitted {rate.per}": "" if admitted is None else rounded(admitted * rate.factor),
        **experience(problem, outcome.evaluation, (each.resolved.evaluation for each in study if each.resolved)),
        limits_name(problem): outcome.verdict or "",
    }
