"""The page of some scenarios."""

from collections.abc import Iterator

import numpy as np

from qdp_gym.harness.studies.what_if import Outcome, WhatIf
from qdp_gym.problem.words import action_word
from qdp_gym.report.figures.layout import BLUE, ORANGE, embedded, legend, measure_axis, new_figure
from qdp_gym.report.pages.rendering import Html, folded, lead, page, paragraph, section, table, warning
from qdp_gym.report.text import tables as rows
from qdp_gym.report.text import wording
from qdp_gym.report.text.assumptions import assumptions_section, fit_warnings
from qdp_gym.report.text.scenarios import scenario_answer, scenario_notes, scenario_tables, scenario_warnings
from qdp_gym.report.text.tariff import tariff_rows
from qdp_gym.report.text.units import rate_of


def what_if_page(title: str, study: WhatIf) -> str:
    method = f"Every scenario was scored on the same {study.episodes:,} episodes: simulated runs of the horizon."
    return page(
        title,
        wording.describe_problem(study.problem),
        section("The decision", lead(scenario_answer(study)), *map(paragraph, scenario_notes(study))),
        *map(warning, (*scenario_warnings(study), *map(wording.sentence, fit_warnings(study.problem)))),
        *(section(heading, table(cells)) for heading, cells in scenario_tables(study).items()),
        section("Side by side", _figure(study), *_tariffs(study)),
        assumptions_section(study.problem),
        section("How this was computed", paragraph(method)),
    )


def _tariffs(study: WhatIf) -> Iterator[Html]:
    for each in study:
        if each.solution and (tariff := tariff_rows(each.problem, each.solution.policy, study.policy_class)):
            yield folded(f"{each.name}: the {action_word(each.problem)}", table(tariff))


def _figure(study: WhatIf) -> Html:
    problem, rate = study.problem, rate_of(study.problem)

    def figures(name: str) -> np.ndarray:
        """[solved again or unchanged, scenario]."""

        def of(outcome: Outcome) -> float:
            return outcome.net * rate.factor if name == "net" else outcome.evaluation.metrics.get(name, 0.0)

        return np.array([[of(one) if one else np.nan for one in (each.resolved, each.unchanged)] for each in study]).T

    names = ["net", *(name for name in rows.EXPERIENCE if name != "waited_share" and np.nansum(figures(name)))]
    places = np.arange(len(study.scenarios))
    figure, panels = new_figure(0.4 + len(names) * (0.7 + 0.4 * len(places)), rows=len(names))
    for axes, name in zip(panels, names, strict=True):
        values = figures(name)
        values *= 1.0 if name == "net" else measure_axis(axes, problem, name, np.nan_to_num(values), "x")
        axes.barh(places - 0.2, values[0], 0.38, color=BLUE, label="solved again")
        axes.barh(places + 0.2, values[1], 0.38, color=ORANGE, label="policy unchanged")
        axes.set_yticks(places, [wording.shortened(each.name) for each in study])
        axes.set_title(
            f"earns {rate.per}" if name == "net" else rows.measure_name(problem, name), fontsize=10, loc="left"
        )
        axes.invert_yaxis()
        axes.grid(visible=False, axis="y")
    legend(figure, panels[0])
    return embedded(figure, "Money, waits and losses in each scenario")
