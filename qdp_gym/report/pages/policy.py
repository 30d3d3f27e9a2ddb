"""The content of the page about one policy, which `templates/policy.html` lays out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qdp_gym._support.words import counted
from qdp_gym.harness.assessment import Assessment, Gain
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.menus import is_numeric
from qdp_gym.problem.words import action_word, words_of
from qdp_gym.report.figures.constraints import constraints_chart, shadow_price_chart
from qdp_gym.report.figures.occupancy import occupancy_chart, qplex_accuracy_chart, waits_and_losses_chart
from qdp_gym.report.figures.policies import PolicyPanel, policy_charts
from qdp_gym.report.figures.svg import Chart
from qdp_gym.report.pages.cards import Card, gain_card, value_card, wait_and_loss_cards
from qdp_gym.report.pages.network import network_view
from qdp_gym.report.pages.rendering import render_about
from qdp_gym.report.pages.replay import log_check_content
from qdp_gym.report.pages.roster import roster_opening
from qdp_gym.report.text import tables, wording
from qdp_gym.report.text.parts import part_tables
from qdp_gym.report.text.roster import labour_of
from qdp_gym.report.text.tables import Rows
from qdp_gym.report.text.tariff import tariff_rows
from qdp_gym.report.text.units import action_text, money, number, rate_of
from qdp_gym.results.evaluation import Evaluation

_VALUE_LABELS = {"qplex": "QPLEX estimate", "exact": "Exact value"}
_MOST_TARIFF_ROWS = 15  # a longer tariff would push the headline figures off the first screen


def policy_page(title: str, assessment: Assessment) -> str:
    """Render the page about one policy."""
    problem = assessment.problem
    evaluation = assessment.evaluation
    judged = assessment.judged
    estimate = assessment.estimate
    tariff = _short_tariff(assessment)
    labour = labour_of(problem, assessment.policy)
    network = network_view(problem, evaluation)
    return render_about(
        problem,
        "policy.html",
        title,
        evaluation=evaluation,
        judged=judged,
        solution=assessment.solution,
        # The decision
        decision=" ".join(_decision(assessment, control, bool(tariff)) for control in problem.menus),
        tariff=tariff,
        headlines=list(_headlines(assessment)),
        roster=roster_opening(assessment, labour) if labour else None,
        log_check=log_check_content(assessment.solution.log_check if assessment.solution else None),
        verdict_warnings=wording.verdict_warnings(judged),
        # The policy and its effects
        action_name=action_word(problem),
        policy_charts=policy_charts(problem, [PolicyPanel("", assessment.policy, evaluation, assessment.mean_actions)]),
        policy_tables=tables.policy_tables(problem, assessment.policy),
        period_table=tables.period_rows(problem, assessment.measured, labour) if evaluation.by_period else None,
        constraints_name=wording.constraints_name(problem),
        constraint_tables=tables.constraint_tables(problem, judged),
        constraints_chart=constraints_chart(problem, judged),
        waits_and_losses_chart=waits_and_losses_chart(problem, assessment.measured),
        part_tables=part_tables(problem, evaluation),
        network=network,
        occupancy_chart=None if network else occupancy_chart(problem, evaluation),
        money_table=_money_table(assessment) if not labour or labour.has_wages else None,
        # The method
        method_cards=list(_method_cards(assessment)),
        method_warnings=_method_warnings(assessment),
        no_gain=assessment.no_gain,
        qplex_chart=qplex_accuracy_chart(problem, evaluation, estimate) if estimate else None,
        qplex_table=_qplex_table(problem, evaluation, estimate) if estimate else None,
        shadow_price_chart=_shadow_price_chart(assessment),
    )


def _short_tariff(assessment: Assessment) -> Rows:
    """The policy as a tariff, unless that is long, or has a single action that one sentence can state."""
    rows = tariff_rows(assessment.problem, assessment.policy, assessment.policy_class)
    cells = sum(len(row) - 1 for row in rows[1:])
    return rows if cells > 1 and len(rows) <= _MOST_TARIFF_ROWS else []


def _decision(assessment: Assessment, control: str, has_tariff: bool) -> str:
    """State in one sentence what the policy does with one control."""
    problem = assessment.problem
    means = assessment.mean_actions[control]
    name = action_word(problem, control)
    menu = problem.menus[control]
    ends = [float(f"{x:.10g}") for x in (np.nanmin(means), np.nanmax(means))]  # without the round-off of averaging
    low, high = (action_text(problem, x if is_numeric(menu) else menu[round(x)], control) for x in ends)
    if ends[0] == ends[1]:
        is_mixed = not is_numeric(menu) and isinstance(assessment.policy, CountPolicy) and not assessment.policy.is_pure
        return f"Choose the {name} at random." if is_mixed else f"Keep the {name} at {low} at all times."
    depends_on = []
    if np.ptp(means, axis=0).any():
        depends_on.append("the time")
    if np.ptp(means, axis=1).any():
        count = f"the number of {words_of(problem).customers} present"
        depends_on.append("the state" if problem.description.state_labels else count)
    shown_in = "table" if has_tariff else "chart"
    span = f", from {low} to {high}" if is_numeric(menu) else ""
    return f"Set the {name} by {' and '.join(depends_on)}{span}, as in the {shown_in}."


def _headlines(assessment: Assessment) -> Iterator[Card]:
    problem = assessment.problem
    evaluation = assessment.evaluation
    note = "revenue less costs" if evaluation.revenue > 0 else "in all"
    if problem.description.has_money:
        yield value_card(problem, evaluation.value, "an estimate" if evaluation.by == "qplex" else note)
        if assessment.gain:
            yield gain_card(problem, assessment.gain.value, _gain_note(problem, assessment.gain))
    if verdict := assessment.judged.verdict:
        requirements = counted(len(assessment.judged._constraints), "requirement")
        yield Card(wording.capitalised(wording.constraints_name(problem)), verdict, requirements)
    yield from wait_and_loss_cards(problem, evaluation)


def _gain_note(problem: BaseProblem, gain: Gain) -> str:
    note = wording.describe_relative_gain(problem, gain)
    if gain.baseline.verdict == "violated":
        note += f", which does not meet the {wording.constraints_name(problem)}"
    if gain.interval[0] < 0 < gain.interval[1]:
        note += "; this may be chance"
    return note


def _money_table(assessment: Assessment) -> Rows:
    problem = assessment.problem
    rate = rate_of(problem)
    own = replace(assessment.evaluation, metrics=assessment.measured.metrics)
    columns = {"this policy" if problem.menus else "mean": own}
    if assessment.gain:
        columns[wording.describe_baseline(problem, assessment.gain)] = assessment.gain.baseline
    values = ["revenue less costs", *(money(problem, each.value * rate.factor) for each in columns.values())]
    return [
        [rate.per, *columns],
        *([values] if problem.description.has_money else []),
        *tables.breakdown_rows(problem, list(columns.values()), by_rate=True),
    ]


def _method_cards(assessment: Assessment) -> Iterator[Card]:
    evaluation = assessment.evaluation
    if not assessment.problem.description.has_money:
        return
    label = _VALUE_LABELS.get(evaluation.by, "Simulated value")
    yield Card(label, number(evaluation.value), wording.describe_error(evaluation))
    if solution := assessment.solution:
        yield Card(f"Estimate by {solution.method}", number(solution.value), wording.describe_run(solution))
    elif assessment.estimate:
        yield Card("QPLEX estimate", number(assessment.estimate.value), "computed without simulation")
    if gain := assessment.gain:
        yield Card("Gain", number(gain.value, gain.baseline.value), wording.describe_gain(assessment.problem, gain))


def _method_warnings(assessment: Assessment) -> list[str]:
    if assessment.estimate and not assessment.solution:
        return wording.estimate_warnings("QPLEX", assessment.estimate.value, assessment.evaluation)
    return wording.method_warnings(assessment)


def _qplex_table(problem: BaseProblem, evaluation: Evaluation, estimate: Evaluation) -> Rows:
    both = [evaluation, estimate]
    return [
        ["mean per episode", *(wording.SOURCES[each.by] for each in both)],
        ["value", *(number(each.value) for each in both)],
        *tables.breakdown_rows(problem, both),
    ]


def _shadow_price_chart(assessment: Assessment) -> Chart | None:
    solution = assessment.solution
    if solution is None or solution.shadow_prices is None or not assessment.judged.service_levels:
        return None
    return shadow_price_chart(assessment.problem, assessment.judged, solution.shadow_prices)
