"""A problem file in the making. What a log does not show is stated by the user or given a default, and marked so."""

from dataclasses import dataclass, field
from typing import Any

from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.problem.stated import FORMAT

_NOUNS = {
    "servers": "the number of servers",
    "buffer": "the number of waiting places",
    "station.servers": "the number of servers",
    "station.buffer": "the number of waiting places",
    "class.service": "the spread of durations",
    "class.when_full": "transfers who find no place",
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


@dataclass
class ProblemDraft:
    """The values of a problem file, by keys such as "demand.base".

    Attributes:
        model: The name of the model.
        mean_duration: The problem's mean duration, in periods.
        entries: The value of each key.
        comments: The comment above each key.
        assumed: For each key that was neither measured nor stated, its default in words.
        notes: Facts for the summary of the fit.
        diagnostics: What was found while drafting.
    """

    model: str
    mean_duration: float
    entries: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)

    @property
    def content(self) -> dict[str, Any]:
        """The entries as nested tables, for `load_problem`."""
        content: dict[str, Any] = {"format": FORMAT, "model": self.model}
        for key, value in self.entries.items():
            table, _, name = key.rpartition(".")
            target = content.setdefault(table, {}) if table else content
            target[name] = value
        return content

    @property
    def assumptions_in_words(self) -> list[str]:
        """The assumptions, for a reader who does not know the file's keys."""
        marked = [key for key, comment in self.comments.items() if comment.startswith("ASSUMED")]
        nouns = {key: _NOUNS.get(key, f"the {key}") for key in (*marked, *self.assumed)}
        stated = ", ".join(noun for key, noun in nouns.items() if key not in self.assumed)
        defaults = [f"Assumed for {nouns[key]} when the log was fitted: {what}." for key, what in self.assumed.items()]
        return ([f"Stated, and not measured from the log: {stated}."] if stated else []) + defaults

    def measure(self, key: str, value: object, meaning: str) -> None:
        """Add a value that was estimated from the log."""
        self.entries[key] = value
        self.comments[key] = f"MEASURED: {meaning}"

    def assume(self, key: str, value: object, meaning: str, default: str | None = None) -> None:
        """Add a value that the log does not show. `default` describes it, unless the user stated it."""
        self.entries[key] = value
        self.mark_assumed(key, meaning, default)

    def mark_assumed(self, key: str, meaning: str, default: str | None) -> None:
        """The same for a key of a list of tables, such as "station.servers", whose values are among the entries."""
        self.comments[key] = f"ASSUMED, not measured: {meaning}"
        if default:
            self.assumed[key] = default
            self.comments[key] += f" This stand-in is {default}."

    def measure_variation(self, estimates: Estimates) -> None:
        """Add the overdispersion and the levels of demand, if there are any."""
        meanings = {
            "overdispersion": "a period's arrivals have variance mean + overdispersion * mean^2.",
            "levels": f"each episode draws one, which multiplies the arrivals. {estimates.levels}",
            "level_probabilities": "the share of such spans at each level.",
        }
        for name, value in estimates.variation_keys.items():
            self.measure(f"demand.{name}", value, meanings[name])
