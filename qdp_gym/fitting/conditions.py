"""The conditions of --where, parsed from text or from a mapping."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from qdp_gym._support.errors import ProblemError

_SIGNS = {sign: sign for sign in ("=", "!=", "<", "<=", ">", ">=")}
_SIGNS |= {"==": "=", "<>": "!=", "\u2260": "!=", "\u2264": "<=", "\u2265": ">="}
_ENDS_IN_SIGN = re.compile(rf"(.+?)({'|'.join(_SIGNS)}) *")
_WITH_EQUALS = re.compile(r"(.+?)([!<>=]?=)(.*)", re.DOTALL)
_WITHOUT_EQUALS = re.compile(r"(.+?)(<>|[<>\u2260\u2264\u2265])(.*)")


class RowCondition(NamedTuple):
    """A cell must equal one of the values if the sign is "=", and otherwise stand to each of them as the sign says."""

    column: str
    sign: str
    values: list[str]

    def __str__(self) -> str:
        return f"{self.column} {self.sign} {(' or ' if self.sign == '=' else ' and ').join(self.values)}"


def as_texts(value: object) -> list[str]:
    """None, one value or several, as a list of texts."""
    if value is None:
        return []
    return [str(item) for item in value] if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]


def as_conditions(where: object) -> list[RowCondition]:
    """Parse texts such as "kWh>=5", or a mapping such as {"site": ["North", "South"], "kWh >=": 5}."""
    if isinstance(where, Mapping):
        conditions = [_from_item(str(key), values) for key, values in where.items()]
    elif isinstance(where, str | Sequence | None):
        conditions = [_from_text(text) for text in as_texts(where)]
    else:
        raise ProblemError(f"expected a mapping from column to value, got {where!r:.60}", "where")
    values_of: dict[tuple[str, str], list[str]] = {}
    for column, sign, values in conditions:
        values_of.setdefault((column.strip(), _SIGNS[sign]), []).extend(values)
    return [RowCondition(column, sign, values) for (column, sign), values in values_of.items()]


def _from_item(key: str, values: object) -> RowCondition:
    match = _ENDS_IN_SIGN.fullmatch(key)
    return RowCondition(match[1], match[2], as_texts(values)) if match else RowCondition(key, "=", as_texts(values))


def _from_text(text: str) -> RowCondition:
    """A heading may hold < or >, so a sign that ends in = is looked for first."""
    match = _WITH_EQUALS.fullmatch(text) or _WITHOUT_EQUALS.fullmatch(text)
    if not match or not match[1].strip():
        raise ProblemError(f"expected COLUMN=VALUE, or with !=, <, <=, > or >=; got {text!r}", "--where")
    return RowCondition(match[1], match[2], [match[3].strip()])
