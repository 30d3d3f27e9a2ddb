"""Filling in the Jinja2 templates."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from qdp_gym._support.words import counted
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import notes_of, words_of
from qdp_gym.report.text.assumptions import assumptions
from qdp_gym.report.text.wording import capitalised, describe_problem, sentence

_TEMPLATES = Environment(
    loader=PackageLoader("qdp_gym.report.pages"),
    autoescape=True,  # names, notes and error messages come from the user, and must stay text
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters.update(capitalised=capitalised, counted=counted, sentence=sentence, thousands="{:,}".format)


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
