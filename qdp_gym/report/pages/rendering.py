"""Filling in the Jinja2 templates."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from qdp_gym._support.words import counted
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import notes_of, words_of
from qdp_gym.report.text.assumptions import assumptions
from qdp_gym.report.text.parts import table_notes
from qdp_gym.report.text.tables import Rows
from qdp_gym.report.text.wording import capitalised, describe_problem, sentence

_CHARACTERS_ACROSS_PHONE = 39  # of a table, on a screen of 360 pixels
_NARROWEST_FIRST_COLUMN = 10  # characters
_MOST_STACKED_ROWS = 30


def _is_stacked_on_phones(rows: Rows) -> bool:
    """Whether a table is too wide for a phone, and short enough to show row by row. A long one scrolls sideways.

    Headings and the first column wrap between words, and the other cells do not wrap.
    """
    width = 0
    for index, (heading, *cells) in enumerate(zip(*rows, strict=False)):
        pieces = " ".join([heading, *cells]).split() if index == 0 else [*heading.split(), *cells]
        width += 1 + max(0 if index else _NARROWEST_FIRST_COLUMN, *map(len, pieces), 0)
    return width > _CHARACTERS_ACROSS_PHONE and len(rows) <= 1 + _MOST_STACKED_ROWS


_TEMPLATES = Environment(
    loader=PackageLoader("qdp_gym.report.pages"),
    autoescape=True,  # names, notes and error messages come from the user, and must stay text
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters.update(capitalised=capitalised, counted=counted, sentence=sentence, thousands="{:,}".format)
_TEMPLATES.globals.update(table_notes=table_notes)
_TEMPLATES.tests.update(stacked_on_phones=_is_stacked_on_phones)


def render(template: str, title: str, subtitle: str, **content: object) -> str:
    """Fill in a template, and return the page's HTML."""
    page = _TEMPLATES.get_template(template).render(title=title, subtitle=subtitle, **content)
    return page.encode(errors="replace").decode()  # a file's name need not be valid Unicode


def render_about(problem: BaseProblem, template: str, title: str, **content: object) -> str:
    """Like `render`, for a page about one `problem`.

    The template also gets that problem, its `words`, its `assumptions` and its `fit_warnings`.
    """
    return render(
        template,
        title,
        describe_problem(problem),
        problem=problem,
        words=words_of(problem),
        assumptions=assumptions(problem),
        fit_warnings=notes_of(problem).warnings,
        **content,
    )
