"""The result of `what_if`, as sentences and rows."""

from collections.abc import Iterator

from qdp_gym.harness.comparison.text import margin_of_error
from qdp_gym.harness.studies.what_if import Outcome, Scenario, WhatIf
from qdp_gym.numerics.round_off import difference
from qdp_gym.report.text.tables import Rows, as_rows, transposed, waits_and_losses
from qdp_gym.report.text.units import money, money_rate, rate_of, rounded
from qdp_gym.report.text.wording import NO_STEADY_STATE, constraints_name
from qdp_gym.results.evaluation import CONFIDENCE


def scenario_answer(study: WhatIf) -> str:
    """State which scenario earns most when it is solved again, among those that meet the constraints."""
    problem = study.problem
    feasible = {each: each.resolved for each in study if each.resolved and each.resolved.verdict in (None, "met")}
    if not feasible:
        return f"No scenario is shown to meet the {constraints_name(problem)}."
    most = max(outcome.net for outcome in feasible.values())
    best = next(each for each, outcome in feasible.items() if difference(outcome.net, most) == 0)  # ties: the first
    outcome = feasible[best]
    result = f"{'earns' if outcome.net >= 0 else 'costs'} {money_rate(problem, abs(outcome.net))}"
    if best is study.scenarios[0]:
        return f"Leave it as it is: it {result}, and no scenario does better."
    if outcome.gain is not None:
        result += f", which is {money(problem, outcome.gain * rate_of(problem).factor)} better than as it is"
    caveat = "" if any(each.cost for each in study) else " What the changes themselves cost is not counted."
    return f'The best is "{best.name}": it {result}.{caveat}'


def scenario_tables(study: WhatIf) -> dict[str, Rows]:
    """Tabulate the scenarios side by side, solved again and under the unchanged policy. The keys are titles."""
    outcomes_by_title = {
        "Solved again": [each.resolved for each in study],
        "With the policy unchanged": [each.unchanged for each in study],
    }
    tables = {}
    for title, outcomes in outcomes_by_title.items():
        if any(outcomes):
            records = [_record(study, scenario, outcome) for scenario, outcome in zip(study, outcomes, strict=True)]
            tables[title] = transposed(as_rows(records))
    return tables


def scenario_notes(study: WhatIf) -> Iterator[str]:
    """Yield what each scenario changes, and how to read the tables."""
    for scenario in study.scenarios[1:]:
        changes = list(scenario.changes)
        if scenario.cost:
            changes.append(f"costs {money_rate(study.problem, scenario.cost)}")
        yield f"{scenario.name}: {', '.join(changes) or 'no change'}."
    yield f'"Give or take" is the effect of chance on the simulated change, at {CONFIDENCE:.0%} confidence.'


def scenario_warnings(study: WhatIf) -> Iterator[str]:
    """Yield why a scenario lacks a result, or why its result is in doubt."""
    for scenario in study:
        if scenario.message:
            yield f"{scenario.name}: {scenario.message}"
        if any(outcome and not outcome.evaluation.settled for outcome in (scenario.resolved, scenario.unchanged)):
            yield f"{scenario.name}: {NO_STEADY_STATE}"


def _record(study: WhatIf, scenario: Scenario, outcome: Outcome | None) -> dict[str, str]:
    problem = study.problem
    rate = rate_of(problem)
    name = scenario.name.strip() or "-"
    if outcome is None:
        return {"scenario": name, f"earns {rate.per}": "no policy"}
    change = margin = ""
    if outcome.gain is not None and scenario is not study.scenarios[0]:
        change = money(problem, outcome.gain * rate.factor, signed=True)
        margin = money(problem, margin_of_error(outcome.gain_error or 0) * rate.factor)
    admitted = outcome.evaluation.metrics.get("admitted")
    return {
        "scenario": name,
        f"earns {rate.per}": money(problem, outcome.net * rate.factor),
        "change": change,
        "give or take": margin,
        f"admitted {rate.per}": "" if admitted is None else rounded(admitted * rate.factor),
        **waits_and_losses(problem, outcome.evaluation, (each.resolved.evaluation for each in study if each.resolved)),
        constraints_name(problem): outcome.verdict or "",
    }
