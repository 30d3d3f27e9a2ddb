"""A warning before its advice is written: what was found, and the flags that might remedy it."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Remedy:
    """`flags` as the user would type them, and the fields of `Reading` or of `Stated` that they set."""

    flags: str
    reading: Mapping[str, Any] = field(default_factory=dict)
    stated: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Doubt:
    """`topic` identifies the same doubt in another fit of the log.

    `excess` measures how far the fit is from the log, on a scale of the topic's own. It is 0 for a mere caution.
    Those of the `remedies` that help are named after the words of `lead`; if none does, `otherwise` is said.
    A doubt that `distorts` the arrivals may be the cause of others, and a `fatal` one stops the fit.
    """

    topic: str
    finding: str
    excess: float = 0.0
    remedies: Sequence[Remedy] = ()
    lead: str = "Try"
    otherwise: str = ""
    distorts: bool = False
    fatal: bool = False


LEVELS = Remedy("--levels 5", stated={"levels": 5})
OVERDISPERSED = Remedy("--overdispersed", stated={"overdispersed": True})
WEEKLY = Remedy("--cycle week", stated={"cycle": "week"})


def naming_column(role: str, name: str) -> Remedy:
    return Remedy(f"--{role} {shlex.quote(name)}", reading={role: name})
