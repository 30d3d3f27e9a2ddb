"""The result of `what_if`, as sentences and rows."""

from collections.abc import Iterator

from qdp_gym.harness.comparison.text import margin_of_error
from qdp_gym.harness.studies.what_if import AS_IT_IS, Outcome, Scenario, WhatIf
from qdp_gym.numerics.round_off import difference
from qdp_gym.policy.schedule import needs_no_policy
from qdp_gym.problem.words import notes_of, words_of
from qdp_gym.report.text.parts import compared_part_tables
from qdp_gym.report.text.tables import Rows, as_rows, constraint_columns, measure_name, transposed, waits_and_losses
from qdp_gym.report.text.units import measure_text, money, money_rate, rate_of, rounded
from qdp_gym.report.text.wording import NO_STEADY_STATE, constraints_name, listed
from qdp_gym.results.evaluation import CONFIDENCE


def scenario_answer(study: WhatIf) -> str:
    """State which scenario earns most when it is solved again, among those that meet the constraints."""
    problem = study.problem
    if not has_money(study):
        return _answer_without_money(study)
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


def has_money(study: WhatIf) -> bool:
    """Whether any scenario earns or costs anything."""
    return any(each.cost or each.problem.description.has_money for each in study)


def outcomes_by_title(study: WhatIf) -> dict[str, list[Outcome | None]]:
    """Each scenario's outcome when solved again and under the unchanged policy, or its only one."""
    if needs_no_policy(study.problem):
        return {"Scenarios": [each.resolved for each in study]}
    return {
        "Solved again": [each.resolved for each in study],
        "With the policy unchanged": [each.unchanged for each in study],
    }


def scenario_tables(study: WhatIf) -> dict[str, Rows]:
    """Tabulate the scenarios side by side, solved again and under the unchanged policy. The keys are titles."""
    tables = {}
    by_title = outcomes_by_title(study)
    for title, outcomes in by_title.items():
        if any(outcomes):
            records = [_record(study, scenario, outcome) for scenario, outcome in zip(study, outcomes, strict=True)]
            tables[title] = transposed(as_rows(records))
            scored = {each.name: outcome.evaluation for each, outcome in zip(study, outcomes, strict=True) if outcome}
            for part_title, rows in compared_part_tables(study.problem, scored).items():
                tables[f"{title}, {part_title.lower()}" if len(by_title) > 1 else part_title] = rows
    return tables


def scenario_notes(study: WhatIf) -> Iterator[str]:
    """Yield what each scenario changes, and how to read the tables."""
    for scenario in study.scenarios[1:]:
        changes = list(scenario.changes)
        if scenario.cost:
            changes.append(f"costs {money_rate(study.problem, scenario.cost)}")
        yield f"{scenario.name}: {', '.join(changes) or 'no change'}."
    if notes_of(study.problem)._is_placeholder("servers"):
        yield f'"As it is" has the {words_of(study.problem).servers} of the file, which the fit assumed from the log.'
    if has_money(study):
        yield f'"Give or take" is the effect of chance on the simulated change, at {CONFIDENCE:.0%} confidence.'


def scenario_warnings(study: WhatIf) -> Iterator[str]:
    """Yield why a scenario lacks a result, or why its result is in doubt."""
    for scenario in study:
        if scenario.message:
            yield f"{scenario.name}: {scenario.message}"
        if any(outcome and not outcome.evaluation.settled for outcome in (scenario.resolved, scenario.unchanged)):
            yield f"{scenario.name}: {NO_STEADY_STATE}"


def _answer_without_money(study: WhatIf) -> str:
    """State which scenarios meet the constraints or, if there are none, how the main loss or the wait changes."""
    problem = study.problem
    outcomes = {each: each.resolved or each.unchanged for each in study}
    scored = {
        f'with "{each.name}"' if each.name != AS_IT_IS else AS_IT_IS: out for each, out in outcomes.items() if out
    }
    if problem.constraint_count:
        met = [name for name, outcome in scored.items() if outcome.verdict == "met"]
        constraints = constraints_name(problem)
        if not 0 < len(met) < len(outcomes):
            return f"{'Every scenario meets' if met else 'No scenario is shown to meet'} the {constraints}."
        return f"The {constraints} are shown to be met only {listed(met)}."
    for measure in ("blocked_share", "abandoned_share", "mean_wait", "mean_hold"):
        values = {name: outcome.evaluation.metrics.get(measure, 0.0) for name, outcome in scored.items()}
        if largest := max(values.values(), default=0.0):
            texts = [f"{measure_text(problem, measure, value, largest)} {name}" for name, value in values.items()]
            return f"The {measure_name(problem, measure)} is {listed(texts)}."
    return "Nobody is turned away or waits, in any scenario."


def _record(study: WhatIf, scenario: Scenario, outcome: Outcome | None) -> dict[str, str]:
    problem = study.problem
    rate = rate_of(problem)
    name = scenario.name.strip() or "-"
    if outcome is None:
        return {"scenario": name, f"{'earns' if has_money(study) else 'admitted'} {rate.per}": "no policy"}
    change = margin = ""
    if outcome.gain is not None and scenario is not study.scenarios[0]:
        change = money(problem, outcome.gain * rate.factor, signed=True)
        margin = money(problem, margin_of_error(outcome.gain_error or 0) * rate.factor)
    admitted = outcome.evaluation.metrics.get("admitted")
    amounts = {f"earns {rate.per}": money(problem, outcome.net * rate.factor), "change": change, "give or take": margin}
    return {
        "scenario": name,
        **(amounts if has_money(study) else {}),
        f"admitted {rate.per}": "" if admitted is None else rounded(admitted * rate.factor),
        **waits_and_losses(problem, outcome.evaluation, (each.resolved.evaluation for each in study if each.resolved)),
        **constraint_columns(scenario.problem, outcome.evaluation),
        constraints_name(problem): outcome.verdict or "",
        "bottleneck": (outcome.evaluation.bottleneck or "none") if len(problem.description.stations) > 1 else "",
    }
