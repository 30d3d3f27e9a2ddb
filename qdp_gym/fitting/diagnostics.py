"""What the checks of a fit find, and the flags that might remedy it. `advice.py` turns these into warnings."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from qdp_gym._support.arrays import Floats

if TYPE_CHECKING:
    from qdp_gym.families.staffing.plan import StaffingPlan


@dataclass(frozen=True, eq=False)
class Remedy:
    """Some `flags` as the user would type them, and the fields of `ReadOptions` or `ModelOptions` that they set."""

    flags: str
    read_options: Mapping[str, Any] = field(default_factory=dict)
    model_options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """A warning before its advice is written.

    Attributes:
        topic: Identifies the same diagnostic in another fit of the log.
        finding: What was found, in full sentences.
        discrepancy: How far the fit is from the log, on the topic's own scale. It is 0 for a mere caution.
        remedies: The flags to try. Only those that help are named.
        remedy_intro: The words that come before the flags that help.
        fallback_advice: What is said if none helps.
        distorts_arrivals: Whether the arrivals were misread, which may be the cause of other diagnostics.
        fatal: Whether the fit stops.
    """

    topic: str
    finding: str
    discrepancy: float = 0.0
    remedies: Sequence[Remedy] = ()
    remedy_intro: str = "Try"
    fallback_advice: str = ""
    distorts_arrivals: bool = False
    fatal: bool = False

    @property
    def without_refitting(self) -> str:
        """The warning of a command that cannot test remedies. It suggests them only if arrivals were misread."""
        advice = self.fallback_advice
        if not advice and self.distorts_arrivals and self.remedies:
            advice = f"{self.remedy_intro} {' or '.join(remedy.flags for remedy in self.remedies)}."
        return f"{self.finding} {advice}".strip()


@dataclass
class ModelCheck:
    """A fitted problem set against its log.

    Attributes:
        figures: Overall figures, as {name: {"model": x, "log": y}}.
        profiles: Figures by period, as {name: (the model's, the log's)}.
        profile_subject: What they are about: "waits" or "occupancy".
        diagnostics: Where the two disagree.
        today: The log's own staffing as a plan, if it shows any.
        shrinkage: The shrinkage at which the model waits as that log does.
    """

    figures: dict[str, dict[str, float]] = field(default_factory=dict)
    profiles: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    profile_subject: str = "waits"
    diagnostics: list[Diagnostic] = field(default_factory=list)
    today: "StaffingPlan | None" = None
    shrinkage: float | None = None

    def add_figure(self, name: str, model: float, log: float) -> None:
        """Record one figure of the model beside the log's."""
        self.figures[name] = {"model": float(model), "log": float(log)}


LEVELS = Remedy("--levels 5", model_options={"levels": 5})
OVERDISPERSED = Remedy("--overdispersed", model_options={"overdispersed": True})
WEEKLY = Remedy("--cycle week", model_options={"cycle": "week"})


def column_remedy(role: str, name: str) -> Remedy:
    """The remedy of naming a column for a role, as with --case."""
    return Remedy(f"--{role} {shlex.quote(name)}", read_options={role: name})
