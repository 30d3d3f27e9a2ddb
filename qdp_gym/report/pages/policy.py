"""The page of one policy. It is for a manager, so the method is left to its last section."""

from collections.abc import Iterator

import numpy as np

from qdp_gym.harness.assessment import Assessment, Gain
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import action_word, words_of
from qdp_gym.report.figures.constraints import limit_figure, shadow_price_figure
from qdp_gym.report.figures.occupancy import agreement_figure, experience_figure, occupancy_figure
from qdp_gym.report.figures.policies import PolicyMap, policy_figures
from qdp_gym.report.pages.rendering import Html, cards, folded, lead, page, paragraph, section, table, warning
from qdp_gym.report.text import tables as rows
from qdp_gym.report.text import wording
from qdp_gym.report.text.assumptions import assumptions_section, fit_warnings
from qdp_gym.report.text.tariff import tariff_rows
from qdp_gym.report.text.units import action_text, duration, money, number, percent, rate_of, rounded
from qdp_gym.report.text.wording import SOURCES, capitalised, sentence
from qdp_gym.results.evaluation import Evaluation

Card = tuple[str, str, str]

_VALUES = {"qplex": "QPLEX estimate", "exact": "Exact value"}
_LONGEST_TARIFF = 15


def policy_page(title: str, assessment: Assessment) -> str:
    problem, evaluation = assessment.problem, assessment.evaluation
    tariff = tariff_rows(problem, assessment.policy, assessment.policy_class)
    tariff = tariff if len(tariff) <= _LONGEST_TARIFF else []
    policy_maps = policy_figures(problem, [PolicyMap("", assessment.policy, evaluation, assessment.mean_actions)])
    posted = [table(tariff)] if len(tariff) > 2 or len(tariff[0] if tariff else ()) > 2 else []
    decision = " ".join(_decision(assessment, control, bool(posted)) for control in problem.menus)
    return page(
        title,
        wording.describe_problem(problem),
        section("The decision", lead(decision), *posted, cards(_headlines(assessment))),
        *(warning(sentence(text)) for text in _warnings(assessment)),
        section(f"The {action_word(problem)} over time", *policy_maps, *_own_tables(assessment)),
        *_limit_sections(assessment),
        *_experience_sections(assessment),
        *(section(name, table(cells)) for name, cells in rows.part_tables(problem, evaluation).items()),
        section("Occupancy", occupancy_figure(problem, evaluation)),
        _money_section(assessment),
        assumptions_section(problem),
        section("How this was computed", *_method_parts(assessment)),
    )


def value_card(problem: BaseProblem, value: float, note: str) -> Card:
    """`value` is over the horizon."""
    rate = rate_of(problem)
    return f"{'Costs' if value < 0 else 'Earns'} {rate.per}", money(problem, abs(value) * rate.factor), note


def experience_cards(problem: BaseProblem, evaluation: Evaluation) -> Iterator[Card]:
    metrics, rate, customers = evaluation.metrics, rate_of(problem), words_of(problem).customers
    if metrics.get("mean_wait"):
        yield (
            "Mean wait",
            duration(problem, metrics["mean_wait"]),
            f"{percent(metrics['waited_share'])} of {customers} wait",
        )
    if "blocked_share" in metrics:
        blocked = f"{rounded(metrics['blocked'] * rate.factor)} {customers} {rate.per}"
        yield "Turned away", percent(metrics["blocked_share"]), blocked
    if metrics.get("abandoned_share"):
        yield "Abandon", percent(metrics["abandoned_share"]), f"of {customers}"


def _decision(assessment: Assessment, control: str, is_posted: bool) -> str:
    problem, means, name = (
        assessment.problem,
        assessment.mean_actions[control],
        action_word(assessment.problem, control),
    )
    low, high = (action_text(problem, float(f"{x:.10g}"), control) for x in (np.nanmin(means), np.nanmax(means)))
    if low == high:
        return f"Keep the {name} at {low} at all times."
    present = (
        "the state" if problem.description.state_labels else f"the number of {words_of(problem).customers} present"
    )
    varies = {"the time": np.ptp(means, axis=0).any(), present: np.ptp(means, axis=1).any()}
    shown = "table" if is_posted else "chart"
    return f"Set the {name} by {' and '.join(filter(varies.get, varies))}, from {low} to {high}, as in the {shown}."


def _headlines(assessment: Assessment) -> Iterator[Card]:
    problem, evaluation, rate = assessment.problem, assessment.evaluation, rate_of(assessment.problem)
    note = "revenue less costs" if evaluation.revenue > 0 else "in all"
    yield value_card(problem, evaluation.value, "an estimate" if evaluation.by == "qplex" else note)
    if gain := assessment.gain:
        yield f"Gain {rate.per}", money(problem, gain.value * rate.factor, signed=True), _gain_note(problem, gain)
    if verdict := assessment.judged.verdict:
        limits = wording.counted(len(assessment.judged._constraints), "limit")
        yield capitalised(wording.limits_name(problem)), verdict, limits
    yield from experience_cards(problem, evaluation)


def _gain_note(problem: BaseProblem, gain: Gain) -> str:
    doubt = "; this may be chance" if gain.interval[0] < 0 < gain.interval[1] else ""
    broken = f", which breaks the {wording.limits_name(problem)}" if gain.rival.verdict == "violated" else ""
    return f"{wording.gain_share(gain)}over {wording.describe_rival(problem, gain)}{broken}{doubt}"


def _warnings(assessment: Assessment) -> Iterator[str]:
    yield from wording.verdict_warnings(assessment.judged)
    if assessment.solution and not assessment.solution.converged:
        yield "the search stopped early, so a better policy may exist; see the last section"
    yield from fit_warnings(assessment.problem)


def _own_tables(assessment: Assessment) -> Iterator[Html]:
    for title, cells in getattr(assessment.policy, "_tables", lambda _: {})(assessment.problem).items():
        yield folded(title, table(cells), is_open=True)
    if assessment.evaluation.by_period and assessment.problem.is_open_loop:
        yield folded("Each period", table(rows.period_rows(assessment.problem, assessment.judged)), is_open=True)


def _limit_sections(assessment: Assessment) -> Iterator[Html]:
    problem, judged = assessment.problem, assessment.judged
    if tables := rows.limit_tables(problem, judged):
        counts = f"The count is the number of {words_of(problem).customers} present, and P is a probability."
        key = [paragraph(counts)] if judged.service_levels and not problem.description.state_labels else []
        figure = limit_figure(problem, judged)
        yield section(capitalised(wording.limits_name(problem)), *map(table, tables), *key, *filter(None, [figure]))


def _experience_sections(assessment: Assessment) -> Iterator[Html]:
    problem, evaluation = assessment.problem, assessment.evaluation
    if figure := experience_figure(problem, evaluation):
        by_period = [] if problem.is_open_loop else [table(rows.period_rows(problem, evaluation))]
        folds = (folded("Each period", each) for each in by_period)
        yield section(f"What {words_of(problem).customers} meet", figure, *folds)


def _money_section(assessment: Assessment) -> Html:
    problem, rate = assessment.problem, rate_of(assessment.problem)
    columns = {"this policy": assessment.evaluation}
    if assessment.gain:
        columns[wording.describe_rival(problem, assessment.gain)] = assessment.gain.rival
    net = ["revenue less costs", *(money(problem, each.value * rate.factor) for each in columns.values())]
    breakdown = rows.breakdown_rows(problem, list(columns.values()), by_rate=True)
    return section("Money and numbers", table([[rate.per, *columns], net, *breakdown]))


def _method_parts(assessment: Assessment) -> Iterator[Html]:
    problem, evaluation, solution = assessment.problem, assessment.evaluation, assessment.solution
    estimate, judged = assessment.estimate, assessment.judged
    yield paragraph(
        f"Values here are means over one episode: a run of {wording.counted(problem.horizon, 'period')}."
        + " QPLEX is a quick approximation of the queue." * bool(estimate or evaluation.by == "qplex")
        + (f" The limits were judged on {judged.episodes:,} episodes." if judged.verdict and judged.episodes else "")
    )
    yield cards(_method_cards(assessment))
    doubts = wording.method_warnings(assessment)
    if estimate and not solution:
        doubts += wording.estimate_warnings("QPLEX", estimate.value, evaluation)
    yield from (warning(text) for text in doubts)
    if assessment.no_gain:
        yield paragraph(sentence(f"there is {assessment.no_gain}"))
    if estimate:
        both = [evaluation, estimate]
        values = ["value", *(number(each.value) for each in both)]
        heading = ["mean per episode", *(SOURCES[each.by] for each in both)]
        yield agreement_figure(problem, both)
        yield folded("QPLEX in figures", table([heading, values, *rows.breakdown_rows(problem, both)]))
    if solution and solution.shadow_prices is not None and judged.service_levels:
        yield shadow_price_figure(problem, judged, solution.shadow_prices)


def _method_cards(assessment: Assessment) -> Iterator[Card]:
    evaluation, solution, gain = assessment.evaluation, assessment.solution, assessment.gain
    yield _VALUES.get(evaluation.by, "Simulated value"), number(evaluation.value), wording.describe_error(evaluation)
    if solution:
        yield f"Estimate by {solution.method}", number(solution.value), wording.describe_run(solution)
    elif assessment.estimate:
        yield "QPLEX estimate", number(assessment.estimate.value), "computed without simulation"
    if gain:
        yield "Gain", number(gain.value, gain.rival.value), wording.describe_gain(assessment.problem, gain)
