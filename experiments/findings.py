"""What a study finds: the paper's claims beside our results, further tables, and figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Self

from matplotlib.figure import Figure

Data = dict[str, Any]

SIGMAS = 3  # the paper's intervals are at 99.7%


@dataclass(frozen=True)
class Claim:
    what: str
    paper: str
    ours: str
    agrees: bool
    why: str = ""  # shown if the two differ
    uses_alt: bool = False

    def because(self, why: str) -> Self:
        return replace(self, why=why)


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Findings:
    """`checks` must hold at any scale, or our code is wrong. A claim may differ for reasons of the paper's."""

    setting: str
    claims: Sequence[Claim]
    checks: Mapping[str, object]
    plots: Sequence[Plot]
    tables: Sequence[Table] = ()


def computed(what: str, paper: str, ours: float, *, uses_alt: bool = False) -> Claim:
    """Agrees if ours, written to the digits of the paper's, reads the same."""
    number = paper.removesuffix("%").replace(",", "")
    if "e" in number:
        text = f"{ours:.{len(Decimal(number).as_tuple().digits) - 1}e}".replace("e-0", "e-").replace("e+", "e")
    else:
        text = f"{ours:,.{len(number.partition('.')[2])}{'%' if paper.endswith('%') else 'f'}}"
    return Claim(what, paper, text, text == paper, uses_alt=uses_alt)


def simulated(what: str, value: float, margin: float, ours: Data) -> Claim:
    """Agrees if the difference is within its own 99.7% interval. `margin` is that of the paper's `value`."""
    agrees = abs(ours["value"] - value) <= math.hypot(margin, SIGMAS * ours["standard_error"])
    return Claim(what, f"{value:.4f} ± {margin:.4f}", with_margin(ours), agrees)


def stated(what: str, holds: object) -> Claim:
    """For what the paper says in words."""
    return Claim(what, "yes", "yes" if holds else "no", bool(holds))


def with_margin(score: Data) -> str:
    return f"{score['value']:.4f} ± {SIGMAS * score['standard_error']:.4f}"


def is_near(score: Data, value: float, slack: float = 0.0) -> bool:
    """For checks, which must not fail by chance."""
    return bool(abs(score["value"] - value) <= slack + 5 * score["standard_error"])
