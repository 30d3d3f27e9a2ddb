"""Tables in plain text, laid out by rich."""

import sys
import textwrap
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest

_COLUMN_GAP = 2  # spaces
_NOTE_WIDTH = 116  # characters


def format_table(rows: Sequence[Sequence[str]], text_columns: Collection[str] | None = None) -> str:
    """Align `rows` in columns, with exactly one line for each row.

    The result does not depend on the terminal: nothing is wrapped, truncated or styled, so it can be searched with
    grep. Cells are literal text, and are never read as markup or emoji codes.

    Args:
        rows: The cells of each row. Any headings are the first row. A short row ends in blanks.
        text_columns: The headings of the columns to align left; the others hold figures, and are aligned right. By
            default every column is aligned left.
    """
    # Imported here, so that commands that print no table do not wait for it.
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, _COLUMN_GAP, 0, 0))
    columns = list(zip_longest(*rows, fillvalue=""))
    for heading, *_ in columns:
        is_text = text_columns is None or heading in text_columns
        table.add_column(justify="left" if is_text else "right", no_wrap=True)
    # Each column is one cell of many lines, which rich lays out four times as fast as many cells of one line.
    table.add_row(*(Text("\n".join(map(_on_one_line, column))) for column in columns))
    console = Console()
    lines = console.render_lines(table, console.options.update_width(sys.maxsize), pad=False)
    return "\n".join("".join(segment.text for segment in line).rstrip() for line in lines)


def format_notes(notes: Iterable[str]) -> str:
    """Wrap the notes that go under a table, each as a paragraph with a hanging indent."""
    return "\n".join(textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in notes)


def _on_one_line(cell: str) -> str:
    return " ".join(cell.split())
