"""The content of the page about a result of `what_if`, which `templates/scenarios.html` lays out."""

from qdp_gym.harness.studies.what_if import WhatIf
from qdp_gym.problem.words import action_word
from qdp_gym.report.figures.studies import scenario_chart
from qdp_gym.report.pages.rendering import render_about
from qdp_gym.report.text.scenarios import scenario_answer, scenario_notes, scenario_tables, scenario_warnings
from qdp_gym.report.text.tariff import tariff_rows


def scenarios_page(title: str, study: WhatIf) -> str:
    """Render the page that sets scenarios side by side."""
    tariffs = [
        (scenario.name, tariff_rows(scenario.problem, scenario.solution.policy, study.policy_class))
        for scenario in study
        if scenario.solution
    ]
    return render_about(
        study.problem,
        "scenarios.html",
        title,
        answer=scenario_answer(study),
        notes=list(scenario_notes(study)),
        warnings=list(scenario_warnings(study)),
        tables=scenario_tables(study),
        scenario_chart=scenario_chart(study),
        action_name=action_word(study.problem),
        tariffs=tariffs,
        episodes=study.episodes,
    )
