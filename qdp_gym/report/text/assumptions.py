"""What the figures on a page rest on."""

from collections.abc import Iterator

from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import notes_of, words_of
from qdp_gym.report.pages.rendering import Html, bullets, section, warning
from qdp_gym.report.text.units import duration, percent
from qdp_gym.report.text.wording import counted, sentence


def assumptions_section(problem: BaseProblem) -> Html:
    notes = notes_of(problem)
    stated = notes.assumptions or ["The numbers of the problem are taken as they were given."]
    items = bullets([*stated, *_shape(problem)])
    return section("Assumptions", items, *(warning(text) for text in notes.warnings))


def fit_warnings(problem: BaseProblem) -> list[str]:
    """For the head of a page."""
    count = len(notes_of(problem).warnings)
    return [f"the fit to the log raised {counted(count, 'warning')}; see Assumptions, below"] * bool(count)


def _shape(problem: BaseProblem) -> Iterator[str]:
    length, names = duration(problem, problem.horizon), problem.time_labels()
    if problem.cycles > 1:
        yield f"The pattern of demand repeats every {length}, and the figures are those of the long run."
    else:
        present = words_of(problem)._counted(problem.workload.initial_customers, "customers")
        since = f" from {names[0]}" if problem.clock else ""
        yield f"The plan covers {length}{since}" + (
            f", with {present} at first." if problem.workload.initial_customers else "."
        )
    levels, chances = problem.demand_levels
    if len(levels) > 1:
        each = ", ".join(f"{level:.3g} ({percent(chance)})" for level, chance in zip(levels, chances, strict=True))
        yield sentence(f"demand runs at one of these times the usual, and nobody knows which beforehand: {each}")
    else:
        yield "Arrivals vary by chance around a known pattern. A whole spell that is busier than usual is not foreseen."
