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
dt, dd { margin: 0; color: #4d5868; font-size: .85rem; overflow-wrap: anywhere; }
dt + dd { color: inherit; font-size: 1.6rem; font-weight: 600; }
.warning { margin: 16px 0 0; padding: 12px 16px; border-left: 4px solid #d55e00; background: #fdf0e6; color: inherit; }
.table { overflow-x: auto; margin: 12px 0; }
table { width: 100%; border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: 6px 8px; border-bottom: 1px solid #e8ebef; text-align: right; }
th { border-bottom-color: #9aa4b2; vertical-align: bottom; }
th:first-child, td:first-child { text-align: left; }
tr:last-child td { border-bottom: 0; }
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


def warning(text: str) -> Html:
    return Html(f'<p class="warning"><strong>Warning:</strong> {_text(text)}</p>\n')


def cards(figures: Iterable[tuple[str, str, str]]) -> Html:
    """Headline figures, each a (label, figure, note)."""
    items = (
        f"<div><dt>{_text(label)}</dt><dd>{_text(figure)}</dd><dd>{_text(note)}</dd></div>\n"
        for label, figure, note in figures
    )
    return Html(f'<dl class="cards">\n{"".join(items)}</dl>\n')


def table(rows: Sequence[Sequence[str]]) -> Html:
    """The first row is the header."""
    lines = (
        "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>\n"
        for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
    )
    return Html(f'<div class="table"><table>\n{"".join(lines)}</table></div>\n')


def image(source: str, description: str, caption: str) -> Html:
    picture = f'<img src="{_text(source)}" alt="{_text(description)}">'
    return Html(f"<figure>{picture}<figcaption>{_text(caption)}</figcaption></figure>\n")


def _text(text: str) -> str:
    return escape(text.encode(errors="replace").decode())  # a file's name need not be valid Unicode
