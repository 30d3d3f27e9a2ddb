"""The content of the page about a result of `size`, which `templates/sizing.html` lays out."""

from collections.abc import Iterator

from qdp_gym.harness.studies.sizing import SizeRow, Sizing
from qdp_gym.numerics.round_off import difference
from qdp_gym.problem.words import action_word
from qdp_gym.report.figures.studies import size_chart
from qdp_gym.report.pages.cards import Card, gain_card, value_card, wait_and_loss_cards
from qdp_gym.report.pages.network import network_view
from qdp_gym.report.pages.rendering import render_about
from qdp_gym.report.pages.replay import log_check_content
from qdp_gym.report.text.parts import part_tables
from qdp_gym.report.text.sizing import (
    is_joint,
    shown_sizes,
    shows_money,
    size_answer,
    size_caveats,
    size_notes,
    size_rows,
    sized_noun,
    todays_size,
)
from qdp_gym.report.text.tariff import tariff_rows
from qdp_gym.report.text.wording import SOURCES, capitalised


def sizing_page(title: str, sizing: Sizing) -> str:
    """Render the page about how many servers or waiting places are needed."""
    problem = sizing.problem
    best = sizing.best
    noun = sized_noun(sizing)
    evaluation = sizing.rows[0].evaluation
    return render_about(
        best.problem if best else problem,
        "sizing.html",
        title,
        answer=size_answer(sizing),
        caveats=list(size_caveats(sizing)),
        headlines=list(_headlines(sizing, best, noun)) if best else None,
        action_name=action_word(problem),
        tariff=tariff_rows(best.problem, best.policy, sizing.policy_class) if best and not sizing.is_held else None,
        log_check=log_check_content(sizing.log_check),
        remarks=sizing._search_remarks,  # the check against the log has a section of its own
        noun=noun,
        size_table=size_rows(sizing),
        best_index=shown_sizes(sizing).index(best) if best else None,
        notes=list(size_notes(sizing)),
        size_chart=None if is_joint(sizing) else size_chart(sizing),
        network=network_view(best.problem, best.judged) if best else None,
        part_tables=part_tables(best.problem, best.judged) if best else {},
        episodes=evaluation.episodes,
        source=SOURCES[evaluation.by],
    )


def _headlines(sizing: Sizing, best: SizeRow, noun: str) -> Iterator[Card]:
    today = todays_size(sizing)
    yield Card(capitalised(noun), f"{best.size:,}", "needed" if today is None else f"{today:,} today")
    if sizing.log_check and sizing.log_check.needed:
        yield Card("On the log", f"{sizing.log_check.needed:,}", f"{noun} needed")
    if shows_money(sizing):
        yield from _money_cards(sizing, best, noun)
    yield from wait_and_loss_cards(sizing.problem, best.judged)


def _money_cards(sizing: Sizing, best: SizeRow, noun: str) -> Iterator[Card]:
    problem = sizing.problem
    yield value_card(problem, best.net, f"with the cost of the {noun}" if sizing.cost else "on average")
    own_sizes = {each.key: each.current for each in sizing._capacities}
    current = next((row for row in sizing if row.sizes == own_sizes), best)
    if current is not best and todays_size(sizing) is not None:
        caveat = "" if sizing.cost else f", before the cost of the {noun}"
        yield gain_card(problem, difference(best.net, current.net), f"over today's {current.size:,}{caveat}")
