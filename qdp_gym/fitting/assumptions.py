"""What a log does not show: the user states it, or a default stands in, and is marked as assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qdp_gym._support.arrays import Floats, as_floats
from qdp_gym._support.errors import ProblemError, require_whole
from qdp_gym.families.station.problem import Costs
from qdp_gym.fitting.doubts import Doubt
from qdp_gym.fitting.options import Given
from qdp_gym.problem.constraints import ServiceLevel, Target
from qdp_gym.problem.stated import FORMAT

_MOST_LEVELS = 50
_NOUNS = {
    "servers": "the number of servers",
    "buffer": "the number of waiting places",
    "horizon": "the length of the plan",
    "start.count": "the number there at first",
    "service": "the spread of durations",
    "service.pmf": "the spread of durations",
    "demand.prices": "the prices to choose from",
    "demand.response": "how demand responds to price",
    "demand.elective": "the elective requests",
    "demand.quotas": "the quotas to choose from",
    "demand.reward": "the reward",
}


@dataclass(frozen=True, kw_only=True)
class Stated:
    """The options that shape the problem. Lengths are in seconds."""

    model: str
    period: int | None
    cycle: str | None
    resolution: int | None
    overdispersed: bool
    levels: int | None
    servers: int | None
    buffer: int
    horizon: int | str | None
    start_count: int | None
    duration_cv: float | None
    prices: Sequence[float] | None
    response: Sequence[float] | None
    elective: float | Sequence[float] | None
    quotas: Sequence[int] | None
    costs: Costs | Mapping[str, float] | None
    service_levels: Sequence[ServiceLevel | Mapping[str, Any]]
    targets: Sequence[Target | Mapping[str, Any]]
    patience: int | None
    shifts: Sequence[str]
    given: Given

    def __post_init__(self) -> None:
        if self.response is not None and self.prices is None:
            raise ProblemError("give the --prices that it refers to", "--response")
        if not isinstance(self.costs, Costs | Mapping | None):
            raise ProblemError(f"expected a mapping such as {{'waiting': 1.5}}, got {self.costs!r:.60}", "costs")
        if self.levels is not None and require_whole("--levels", self.levels, 1) > _MOST_LEVELS:
            raise ProblemError(f"must be at most {_MOST_LEVELS}, got {self.levels}", "--levels")
        if self.elective is not None and len(self.electives) not in (1, 7):
            raise ProblemError(f"give one number, or seven from Monday on; got {len(self.electives)}", "--elective")

    @property
    def electives(self) -> Floats:
        return as_floats([] if self.elective is None else self.elective, "--elective").ravel()


@dataclass
class Draft:
    """A problem file in the making. Keys are spelt as "demand.base"."""

    model: str
    mean_duration: float = 0.0  # in periods
    entries: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[Doubt] = field(default_factory=list)

    @property
    def content(self) -> dict[str, Any]:
        content: dict[str, Any] = {"format": FORMAT, "model": self.model}
        for key, value in self.entries.items():
            table, _, name = key.rpartition(".")
            (content.setdefault(table, {}) if table else content)[name] = value
        return content

    @property
    def in_words(self) -> list[str]:
        """The assumptions, for a reader who does not know the file's keys."""
        marked = [key for key, comment in self.comments.items() if comment.startswith("ASSUMED")]
        nouns = {key: _NOUNS.get(key, f"the {key}") for key in (*marked, *self.assumed)}
        stated = ", ".join(noun for key, noun in nouns.items() if key not in self.assumed)
        defaults = [f"Assumed for {nouns[key]} when the log was fitted: {what}." for key, what in self.assumed.items()]
        return ([f"Stated, and not measured from the log: {stated}."] if stated else []) + defaults

    def measure(self, key: str, value: object, meaning: str) -> None:
        self.entries[key], self.comments[key] = value, f"MEASURED: {meaning}"

    def assume(self, key: str, value: object, meaning: str, stand_in: str | None) -> None:
        """`stand_in` tells the value in words, unless the user stated it."""
        self.entries[key], self.comments[key] = value, f"ASSUMED, not measured: {meaning}"
        if stand_in:
            self.assumed[key] = stand_in
            self.comments[key] += f" This stand-in is {stand_in}."


@dataclass
class Findings:
    """The model against the log. `profiles` are figures by period: the model's, then the log's."""

    checks: dict[str, dict[str, float]] = field(default_factory=dict)
    profiles: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    warnings: list[Doubt] = field(default_factory=list)

    def add(self, name: str, model: float, log: float) -> None:
        self.checks[name] = {"model": float(model), "log": float(log)}
