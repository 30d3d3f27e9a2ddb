"""The text of each warning. It names a flag only if fitting again with that flag agrees better with the log."""

from dataclasses import dataclass
from typing import NamedTuple

from qdp_gym._support.errors import ProblemError, TooLargeError
from qdp_gym.fitting.diagnostics import Diagnostic, Remedy
from qdp_gym.fitting.pipeline import FittedModel, refit
from qdp_gym.fitting.units import describe_length

_IMPROVEMENT = 2 / 3  # a remedy must cut its own discrepancy to under this share
_TOLERANCE = 1.25  # and may raise any other by at most this factor


class FitWarnings(NamedTuple):
    """The warnings about the `reading` of the log, and those about the `model`."""

    reading: list[str]
    model: list[str]


@dataclass(frozen=True)
class _FitSummary:
    """A fit's total discrepancy by topic, the topics that are about its reading, and its stays in words."""

    discrepancies: dict[str, float]
    reading_topics: set[str]
    stays: str


def advise(fitted: FittedModel) -> FitWarnings:
    """Write the warnings of a fit. Raises `ProblemError` if one is fatal."""
    adviser = _Adviser(fitted)
    diagnostics = fitted.parsed.account.reading_diagnostics
    reading = [adviser.warning(diagnostic) for diagnostic in diagnostics]
    if any(diagnostic.fatal for diagnostic in diagnostics):
        raise ProblemError(" ".join(reading))
    return FitWarnings(reading, [adviser.warning(diagnostic) for diagnostic in fitted.diagnostics])


class _Adviser:
    """Writes warnings in order, since an earlier one may name the cause of a later one. Each remedy is tried once."""

    def __init__(self, fitted: FittedModel) -> None:
        self._fitted = fitted
        self._before = _summarise(fitted)
        self._refits: dict[str, _FitSummary | None] = {}  # by flags; None where the fit is refused
        self._corrections: dict[str, _FitSummary] = {}  # by the flags that correct distorted arrivals

    def warning(self, diagnostic: Diagnostic) -> str:
        for flags, after in self._corrections.items():
            if diagnostic.topic not in after.discrepancies:
                return f"{diagnostic.finding} This too goes away with {flags}."
            if any(remedy.model_options for remedy in diagnostic.remedies):  # they would be fitted to the distortion
                return f"{diagnostic.finding} For advice on this, first fit again with {flags}."
        helpful = self._helpful(diagnostic)
        if not helpful:
            return f"{diagnostic.finding} {diagnostic.fallback_advice}".strip()
        best, after = helpful[0]
        if diagnostic.distorts_arrivals:
            self._corrections[best.flags] = after
        flags = " or ".join(remedy.flags for remedy, _ in helpful)
        result = f", which gives {after.stays}" if best.read_options and len(helpful) == 1 else ""
        return f"{diagnostic.finding} {diagnostic.remedy_intro} {flags}{result}."

    def _helpful(self, diagnostic: Diagnostic) -> list[tuple[Remedy, _FitSummary]]:
        """The remedies that remove or clearly lessen the discrepancy, and worsen no other. The best is first."""
        before = self._before.discrepancies
        helpful = []
        for remedy in diagnostic.remedies:
            after = self._refit(remedy)
            if (
                after is None
                or after.discrepancies.get(diagnostic.topic, -1) >= _IMPROVEMENT * before[diagnostic.topic]
            ):
                continue
            # Another reading gives other stays, so how well the model fits them says nothing of which is right.
            topics = after.reading_topics if remedy.read_options else after.discrepancies
            if all(after.discrepancies[topic] <= _TOLERANCE * before.get(topic, 0) for topic in topics):
                helpful.append((remedy, after))

        def remaining(after: _FitSummary) -> float:
            return sum(after.discrepancies.get(topic, 0) / size for topic, size in before.items() if size)

        return sorted(helpful, key=lambda pair: remaining(pair[1]))

    def _refit(self, remedy: Remedy) -> _FitSummary | None:
        if remedy.flags not in self._refits:
            try:
                self._refits[remedy.flags] = _summarise(refit(self._fitted, remedy))
            except (ProblemError, TooLargeError):
                self._refits[remedy.flags] = None
        return self._refits[remedy.flags]


def _summarise(fitted: FittedModel) -> _FitSummary:
    reading = fitted.parsed.account.reading_diagnostics
    discrepancies: dict[str, float] = {}
    for diagnostic in (*reading, *fitted.diagnostics):
        discrepancies[diagnostic.topic] = discrepancies.get(diagnostic.topic, 0) + diagnostic.discrepancy
    stays = f"{len(fitted.parsed.log.stays):,} stays of {describe_length(fitted.estimates.durations.mean)}"
    return _FitSummary(discrepancies, {diagnostic.topic for diagnostic in reading}, stays)
