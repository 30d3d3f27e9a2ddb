"""The content of the page about a result of `size`, which `templates/sizing.html` lays out."""

from collections.abc import Iterator

from qdp_gym.harness.studies.sizing import SizeRow, Sizing
from qdp_gym.numerics.round_off import difference
from qdp_gym.problem.words import action_word, words_of
from qdp_gym.report.figures.studies import size_chart
from qdp_gym.report.pages.cards import Card, gain_card, value_card, wait_and_loss_cards
from qdp_gym.report.pages.rendering import render_about
from qdp_gym.report.text.sizing import shown_sizes, size_answer, size_notes, size_rows
from qdp_gym.report.text.tariff import tariff_rows
from qdp_gym.report.text.wording import SOURCES


def sizing_page(title: str, sizing: Sizing) -> str:
    """Render the page about how many servers or waiting places are needed."""
    problem = sizing.problem
    best = sizing.best
    noun = words_of(problem)._plural(sizing.key)
    evaluation = sizing.rows[0].evaluation
    return render_about(
        problem,
        "sizing.html",
        title,
        answer=size_answer(sizing),
        headlines=list(_headlines(sizing, best, noun)) if best else None,
        action_name=action_word(problem),
        tariff=tariff_rows(best.problem, best.policy, sizing.policy_class) if best and not sizing.is_held else None,
        remarks=sizing.remarks,
        noun=noun,
        size_table=size_rows(sizing),
        best_index=shown_sizes(sizing).index(best) if best else None,
        notes=list(size_notes(sizing)),
        size_chart=size_chart(sizing),
        episodes=evaluation.episodes,
        source=SOURCES[evaluation.by],
    )


def _headlines(sizing: Sizing, best: SizeRow, noun: str) -> Iterator[Card]:
    problem = sizing.problem
    yield value_card(problem, best.net, f"after the cost of the {noun}" if sizing.cost else "on average")
    current = next((row for row in sizing if row.size == sizing.current), best)
    if current is not best:
        caveat = "" if sizing.cost else f", before the cost of the {noun}"
        yield gain_card(problem, difference(best.net, current.net), f"over today's {current.size:,}{caveat}")
    yield from wait_and_loss_cards(problem, best.judged)
