"""The parts of a self-contained page. Every function escapes the text that it is given, and returns `Html`."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

Html = NewType("Html", str)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 0; background: #f4f5f7; color: #1c2430; font: 16px/1.5 system-ui, sans-serif; }
main { max-width: 960px; margin: 0 auto; padding: 32px 16px; }
h1 { margin: 0; font-size: 1.8rem; line-height: 1.25; overflow-wrap: anywhere; }
h2 { margin: 0 0 8px; font-size: 1.15rem; }
p, figcaption { margin: 6px 0 12px; color: #4d5868; }
figure { margin: 12px 0 0; }
figcaption { margin-bottom: 0; font-size: .9rem; }
img { display: block; width: 100%; }
section, .cards > div { background: #fff; border: 1px solid #dfe3e8; border-radius: 8px; }
section { margin-top: 16px; padding: 20px 24px; break-inside: avoid; }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(170px, 1fr)); gap: 12px; margin: 20px 0 0; }
.cards > div { padding: 14px 16px; }
section .cards > div { background: #f8f9fb; }
.lead { color: inherit; font-size: 1.25rem; }
p, li, h2 { overflow-wrap: anywhere; }
ul { margin: 6px 0; padding-left: 20px; color: #4d5868; }
summary { margin-top: 12px; font-weight: 600; cursor: pointer; }
.wide { overflow-x: auto; }
.wide img { min-width: 680px; }
dt, dd { margin: 0; color: #4d5868; font-size: .85rem; overflow-wrap: anywhere; }
dt + dd { color: inherit; font-size: 1.6rem; font-weight: 600; }
.warning { margin: 16px 0 0; padding: 12px 16px; border-left: 4px solid #d55e00; background: #fdf0e6; color: inherit; }
.table { overflow-x: auto; margin: 12px 0; }
table { width: 100%; border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 6px 8px; border-bottom: 1px solid #e8ebef; text-align: right; }
th { border-bottom-color: #9aa4b2; vertical-align: bottom; }
th:first-child, td:first-child { text-align: left; }
tr:last-child td { border-bottom: 0; }
tr.chosen td { background: #e6f1f8; font-weight: 600; }
@media (max-width: 600px) {
  main { padding: 20px 8px; }
  h1 { font-size: 1.45rem; }
  section { padding: 16px 12px; }
  .cards { grid-template-columns: repeat(auto-fit, minmax(135px, 1fr)); gap: 8px; }
  .cards > div { padding: 10px 12px; }
  dt + dd { font-size: 1.3rem; }
  th, td { padding: 6px 5px; }
  td + td { white-space: nowrap; }
  td:first-child { min-width: 5.5em; }
}
"""


def page(title: str, subtitle: str, *parts: Html) -> str:
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{_text(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<main>\n"
        f"<h1>{_text(title)}</h1>\n{paragraph(subtitle)}{''.join(parts)}</main>\n</body>\n</html>\n"
    )


def section(heading: str, *parts: Html) -> Html:
    return Html(f"<section>\n<h2>{_text(heading)}</h2>\n{''.join(parts)}</section>\n")


def paragraph(text: str) -> Html:
    return Html(f"<p>{_text(text)}</p>\n")


def lead(text: str) -> Html:
    return Html(f'<p class="lead">{_text(text)}</p>\n')


def bullets(items: Iterable[str]) -> Html:
    return Html(f"<ul>{''.join(f'<li>{_text(item)}</li>' for item in items)}</ul>\n")


def folded(heading: str, part: Html, is_open: bool = False) -> Html:
    return Html(f"<details{' open' * is_open}><summary>{_text(heading)}</summary>\n{part}</details>\n")


def warning(text: str) -> Html:
    return Html(f'<p class="warning"><strong>Warning:</strong> {_text(text)}</p>\n')


def cards(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each a (label, figure, note)."""
    items = (
        f"<div><dt>{_text(label)}</dt><dd>{_text(figure)}</dd><dd>{_text(note)}</dd></div>\n"
        for label, figure, note in figures
    )
    return Html(f'<dl class="cards">\n{"".join(items)}</dl>\n')


def table(rows: Sequence[Sequence[str]], chosen: int | None = None) -> Html:
    """The first row is the header. The row whose index is `chosen` stands out."""
    lines = []
    for index, row in enumerate(rows):
        tag, look = "td" if index else "th", ' class="chosen"' if index == chosen else ""
        lines.append(f"<tr{look}>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in row)}</tr>\n")
    return Html(f'<div class="table"><table>\n{"".join(lines)}</table></div>\n')


def image(source: str, description: str, caption: str, narrow: str | None = None) -> Html:
    """A phone shows the `narrow` source or, without one, scrolls sideways."""
    picture = f'<img src="{_text(source)}" alt="{_text(description)}">'
    if narrow:
        picture = f'<picture><source media="(max-width: 600px)" srcset="{_text(narrow)}">{picture}</picture>'
    else:
        picture = f'<div class="wide">{picture}</div>'
    return Html(f"<figure>{picture}<figcaption>{_text(caption)}</figcaption></figure>\n")


def _text(text: str) -> str:
    return escape(text.encode(errors="replace").decode())  # a file's name need not be valid Unicode
