"""The page of a sizing."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qdp_gym.harness.studies.sizing import PERCENTILES, Sizing
from qdp_gym.numerics.round_off import difference
from qdp_gym.problem.words import action_word, words_of
from qdp_gym.report.figures.layout import BLACK, BLUE, GREY, RED, SKY, embedded, legend, measure_axis, new_figure
from qdp_gym.report.pages.policy import experience_cards, value_card
from qdp_gym.report.pages.rendering import cards, lead, page, paragraph, section, table, warning
from qdp_gym.report.text import tables as rows
from qdp_gym.report.text import wording
from qdp_gym.report.text.assumptions import assumptions_section, fit_warnings
from qdp_gym.report.text.scenarios import shown_sizes, size_answer, size_notes, size_rows
from qdp_gym.report.text.tariff import tariff_rows
from qdp_gym.report.text.units import money, rate_of
from qdp_gym.report.text.wording import capitalised, sentence


def size_page(title: str, sizing: Sizing) -> str:
    problem, best, shown = sizing.problem, sizing.best, shown_sizes(sizing)
    noun, decision = words_of(problem)._plural(sizing.key), [lead(size_answer(sizing))]
    if best:
        headlines = [value_card(problem, best.net, f"after the cost of the {noun}" if sizing.cost else "on average")]
        if (now := next((row for row in sizing if row.size == sizing.current), best)) is not best:
            rate = rate_of(problem)
            change = money(problem, difference(best.net, now.net) * rate.factor, signed=True)
            unpaid = "" if sizing.cost else f", before the cost of the {noun}"
            headlines.append((f"Gain {rate.per}", change, f"over today's {now.size:,}{unpaid}"))
        decision.append(cards([*headlines, *experience_cards(problem, best.judged)]))
        if not sizing.is_held and (tariff := tariff_rows(best.problem, best.policy, sizing.policy_class)):
            decision += [paragraph(f"The {action_word(problem)} that goes with it:"), table(tariff)]
    chart = embedded(size_figure(sizing), f"Waits, losses and occupancy against the number of {noun}")
    first = sizing.rows[0].evaluation
    method = f"Each size was scored on the same {first.episodes or 0:,} episodes: simulated runs of the horizon."
    return page(
        title,
        wording.describe_problem(problem),
        section("The decision", *decision),
        *(warning(sentence(text)) for text in (*sizing.remarks, *fit_warnings(problem))),
        section(
            f"{capitalised(noun)}, size by size",
            table(size_rows(sizing), shown.index(best) + 1 if best else None),
            *map(paragraph, size_notes(sizing)),
            chart,
        ),
        assumptions_section(problem),
        section("How this was computed", paragraph(method if first.episodes else wording.SOURCES[first.by] + ".")),
    )


def size_figure(sizing: Sizing) -> Figure:
    problem, shown = sizing.problem, shown_sizes(sizing)
    sizes = [row.size for row in shown]
    measures = {name: np.array([row.judged.metrics.get(name, 0.0) for row in shown]) for name in rows.EXPERIENCE}
    measures = {name: values for name, values in measures.items() if values.any() and name != "waited_share"}
    figure, panels = new_figure(0.8 + 1.6 * (len(measures) + 2), rows=len(measures) + 2, sharex=True)
    rate = rate_of(problem)
    _draw(panels[0], sizes, [row.net * rate.factor for row in shown], f"earns {rate.per}")
    for axes, (name, values) in zip(panels[1:], measures.items(), strict=False):
        _draw(axes, sizes, values * measure_axis(axes, problem, name, values), rows.measure_name(problem, name))
        axes.set_ylim(bottom=0)
    for percentile, colour in zip(PERCENTILES, (SKY, BLUE, BLACK), strict=True):
        counts = [row.occupancy[percentile] for row in shown]
        panels[-1].plot(sizes, counts, color=colour, marker=".", label=f"{percentile}th percentile")
    panels[-1].set_title(f"{words_of(problem).customers} present", fontsize=10, loc="left")
    panels[-1].set_xlabel(words_of(problem)._plural(sizing.key))
    for axis in (panels[-1].xaxis, panels[-1].yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    for axes in panels:
        for size, colour, line, label in ((sizing.size, RED, "-", "the answer"), (sizing.current, GREY, "--", "today")):
            if size is not None:
                axes.axvline(size, color=colour, linestyle=line, linewidth=1, label=label)
    legend(figure, panels[-1])
    return figure


def _draw(axes: Axes, sizes: list[int], values: object, title: str) -> None:
    axes.plot(sizes, np.asarray(values), color=BLUE, marker="o", ms=4)
    axes.set_title(title, fontsize=10, loc="left")
