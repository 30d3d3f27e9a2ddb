"""Laying out a problem file for people to edit, with comments above keys and long lists wrapped."""

import textwrap
from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import Array, Item, Table

_LINE_WIDTH = 100
_LONGEST_ONE_LINE_LIST = 80  # characters, which leaves room for the key
_INDENT = "    "  # as tomlkit indents


def toml_text(content: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """The text of a problem file. `comments` are as for `StatedProblem.save`."""
    plain = {key: value for key, value in content.items() if not _tables(value)}
    sections = [_comment(comments.get("", "")) + _table(plain, comments, "").as_string()]
    # Each table is dumped alone, because a document would put a blank line between a header and its comment.
    for key, value in content.items():
        for entries in _tables(value):
            table = _table(entries, comments, f"{key}.")
            section = tomlkit.dumps({key: [table] if isinstance(value, list) else table})
            sections.append(_comment(comments.get(key, "")) + section)
    return "\n".join(sections)


def _tables(value: Any) -> list[dict[str, Any]]:
    """The tables in a value that is a table or a list of them."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def _table(entries: Mapping[str, Any], comments: Mapping[str, str], prefix: str) -> Table:
    table = tomlkit.table(is_super_table=False)
    for key, value in entries.items():
        for line in _comment_lines(comments.get(prefix + key, "")):
            table.add(tomlkit.comment(line))
        table.add(key, _item(value))
    return table


def _item(value: Any) -> Item:
    """A value inside a table, where any further table is written inline."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _item(entry) for key, entry in value.items()})
        return table
    if _tables(value):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array
    item: Item = tomlkit.item(value)
    if not isinstance(item, Array) or len(item.as_string()) < _LONGEST_ONE_LINE_LIST:
        return item
    if isinstance(value[0], list | str):
        return item.multiline(True)
    # `Array.add_line` would take time that is quadratic in the length of the list.
    lines = textwrap.wrap(item.as_string()[1:-1] + ",", _LINE_WIDTH - len(_INDENT), break_on_hyphens=False)
    return tomlkit.array("[\n" + "".join(f"{_INDENT}{line}\n" for line in lines) + "]")


def _comment(text: str) -> str:
    return "".join(tomlkit.comment(line).as_string() for line in _comment_lines(text))


def _comment_lines(text: str) -> list[str]:
    """The text wrapped, with spaces for the control characters that TOML forbids."""
    lines = []
    for line in text.splitlines():
        printable = "".join(character if character.isprintable() else " " for character in line)
        lines += textwrap.wrap(printable, _LINE_WIDTH - len("# "))
    return lines
