"""The text of each warning. It names a flag only if fitting again with that flag agrees better with the log."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.fitting.attempt import Attempt
from qdp_gym.fitting.doubts import Doubt, Remedy
from qdp_gym.fitting.stays import describe_length

_BETTER, _WORSE = 2 / 3, 1.25  # times the excess without the remedy


@dataclass(frozen=True)
class _Outcome:
    """The total excess of a fit's doubts, by topic; the topics of its conflicts; and a summary of its stays."""

    excess: dict[str, float]
    conflicts: set[str]
    stays: str

    @classmethod
    def of(cls, attempt: Attempt) -> Self:
        excess: dict[str, float] = {}
        for doubt in (*attempt.conflicts, *attempt.doubts):
            excess[doubt.topic] = excess.get(doubt.topic, 0) + doubt.excess
        stays = f"{len(attempt.source.log.stays):,} stays of {describe_length(attempt.measured.durations.mean)}"
        return cls(excess, {doubt.topic for doubt in attempt.conflicts}, stays)


_Trial = Callable[[Remedy], _Outcome | None]


def advise(attempt: Attempt) -> tuple[list[str], list[str]]:
    """The warnings about the reading, and those about the model. Raises `ProblemError` if a conflict is fatal."""
    before, trial = _Outcome.of(attempt), _trials(attempt)
    causes: dict[str, _Outcome] = {}  # by the flags that remove a distortion

    def text(doubt: Doubt) -> str:
        for flags, after in causes.items():
            if doubt.topic not in after.excess:
                return f"{doubt.finding} This too goes away with {flags}."
            if any(remedy.stated for remedy in doubt.remedies):  # they would be fitted to the distortion
                return f"{doubt.finding} For advice on this, first fit again with {flags}."
        if not (helpful := _helpful(doubt, before, trial)):
            return f"{doubt.finding} {doubt.otherwise}".strip()
        best, after = helpful[0]
        if doubt.distorts:
            causes[best.flags] = after
        result = f", which gives {after.stays}" if best.reading and len(helpful) == 1 else ""
        return f"{doubt.finding} {doubt.lead} {' or '.join(remedy.flags for remedy, _ in helpful)}{result}."

    conflicts = [text(doubt) for doubt in attempt.conflicts]
    if any(doubt.fatal for doubt in attempt.conflicts):
        raise ProblemError(" ".join(conflicts))
    return conflicts, [text(doubt) for doubt in attempt.doubts]


def _trials(attempt: Attempt) -> _Trial:
    """A function that fits once with each remedy. It gives None where the fit is refused."""
    tried: dict[str, _Outcome | None] = {}

    def trial(remedy: Remedy) -> _Outcome | None:
        if remedy.flags not in tried:
            try:
                tried[remedy.flags] = _Outcome.of(attempt.again(remedy))
            except (ProblemError, TooLargeError):
                tried[remedy.flags] = None
        return tried[remedy.flags]

    return trial


def _helpful(doubt: Doubt, before: _Outcome, trial: _Trial) -> list[tuple[Remedy, _Outcome]]:
    """The remedies that remove or clearly lessen the doubt, and worsen no other. The one that leaves least is first."""
    helpful = []
    for remedy in doubt.remedies:
        if (after := trial(remedy)) is None or after.excess.get(doubt.topic, -1) >= _BETTER * before.excess[
            doubt.topic
        ]:
            continue
        # Another reading gives other stays, so how well the model fits them says nothing of which reading is right.
        topics = after.conflicts if remedy.reading else after.excess
        if all(after.excess[topic] <= _WORSE * before.excess.get(topic, 0) for topic in topics):
            helpful.append((remedy, after))

    def left(after: _Outcome) -> float:
        return sum(after.excess.get(topic, 0) / excess for topic, excess in before.excess.items() if excess)

    return sorted(helpful, key=lambda pair: left(pair[1]))
