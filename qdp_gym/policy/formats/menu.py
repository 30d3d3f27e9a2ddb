"""Matching a price or a quota, as a person or a spreadsheet wrote it, to one of a problem's actions."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qdp_gym._support.delimited import number_readings
from qdp_gym._support.errors import ProblemError
from qdp_gym.problem.menus import entry_names, is_numeric

_SPREADSHEET_ROUNDING = 1e-8  # the relative error that is forgiven
_CURRENCY_CODE = re.compile(r"^[A-Z]{3}|[A-Z]{3}$")


def menu_action(cell: str, values: Sequence[Any], noun: str, place: str | None) -> int:
    """The position in `values` of the number or the name in `cell`. The menu decides whether "1,500" is 1.5 or 1500.

    If there is no such position, the `ProblemError` names the `place` of the cell and calls a value a `noun`.
    """
    numeric = is_numeric(values)
    spellings = [str(value) for value in values] if numeric else entry_names(values)
    if cell in spellings:
        return spellings.index(cell)
    # A spreadsheet writes True as TRUE.
    matches = {action for action, spelling in enumerate(spellings) if spelling.casefold() == cell.casefold()}
    for number in number_readings(_CURRENCY_CODE.sub("", cell)).values() if numeric else ():
        errors = np.abs(np.asarray(values) - number)
        if errors.min() <= _SPREADSHEET_ROUNDING * abs(number):
            matches.add(int(errors.argmin()))
    if len(matches) == 1:
        return matches.pop()
    shown = [f"{value:.12g}" for value in values] if numeric else spellings
    choices = ", ".join(shown[action] for action in sorted(matches) or range(len(values)))
    fault = "the cell is empty" if not cell else f"{cell!r:.40} is {'ambiguous' if matches else 'not on the menu'}"
    raise ProblemError(f"{fault}; write one of the {noun.removesuffix('s')}s {choices}", place)
