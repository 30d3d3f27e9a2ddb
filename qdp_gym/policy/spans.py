"""Bands that do not recur, as reports name them: "t = 0 to 5", "day 1 to day 3", "day 1 08:00 until day 2 06:00"."""

import re
from collections import Counter
from collections.abc import Sequence

from qdp_gym.policy.bands import DAY, WEEK, WEEKDAYS, has_weekdays, week_seconds
from qdp_gym.problem.base import BaseProblem

_SPAN = re.compile(r"(?P<first>.+?)(?: (?P<word>to|until) (?P<last>.+))?")


def named_spans(problem: BaseProblem, names: Sequence[str]) -> list[range] | None:
    """The periods of each band, or None unless the names are all of this kind.

    "to" includes the day or the numbered period that follows it, but not a time.
    """
    matches = [_SPAN.fullmatch(name.lower()) for name in names]
    if not any(match and (match["word"] or match[0].startswith("t = ")) for match in matches):
        return None
    periods, spans = _periods_by_name(problem), []
    for match in matches:
        if not match:
            return None
        first = periods.get(match["first"].removeprefix("t = "))
        last = periods.get(match["last"]) if match["last"] else first
        if first is None or last is None:
            return None
        if match["word"] == "until" or ":" in (match["last"] or ""):
            spans.append(range(first, last or problem.horizon))  # a day or a week ends at the time at which it begins
        else:
            spans.append(range(first, last + 1))
    return spans


def _periods_by_name(problem: BaseProblem) -> dict[str, int]:
    """Every name that belongs to only one of t = 0..T: its label, alone or after its weekday or its week."""
    labels = problem.time_labels()
    repeats = Counter(labels[:-1])
    named = [(label, t) for t, label in enumerate(labels) if repeats[label] <= 1]
    if has_weekdays(problem):
        for t, (label, seconds) in enumerate(zip(labels, week_seconds(problem).tolist(), strict=True)):
            prefix = WEEKDAYS[seconds % WEEK // DAY][:3] if label[0].isdigit() else f"week {seconds // WEEK + 1}"
            named.append((f"{prefix} {label}", t))
    return {name.lower(): t for name, t in reversed(named)}
