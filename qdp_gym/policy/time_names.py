"""Names that tell every period apart, which reports write and tariffs read back.

A report names a band of time that does not recur by its ends, as in "t = 0 to 5", "day 1 to day 3" or
"week 1 Mon 08:00 until week 2 Tue 06:00".
"""

import re
from collections import Counter
from collections.abc import Sequence

from qdp_gym.policy.bands import has_weekdays, week_seconds
from qdp_gym.policy.recurrence import DAY, WEEK, WEEKDAYS
from qdp_gym.problem.base import BaseProblem

_SPAN = re.compile(r"(?P<first>.+?)(?: (?P<word>to|until) (?P<last>.+))?")


def time_names(problem: BaseProblem) -> list[str]:
    """The problem's labels for t = 0..T. A date gets its weekday, and a weekday that recurs gets its week."""
    labels = problem.time_labels()
    is_dated = problem.clock is not None and labels[0][:4].isdigit()
    labels_repeat = len(set(labels[:-1])) < problem.horizon
    return _qualified_labels(problem) if is_dated or labels_repeat else labels


def named_spans(problem: BaseProblem, names: Sequence[str]) -> list[range] | None:
    """The periods of each band, or None unless every band is named by its ends.

    "to" includes the day or the numbered period that follows it, but not a time of day.
    """
    matches = [_SPAN.fullmatch(name.lower()) for name in names]
    if not any(match and (match["word"] or match[0].startswith("t = ")) for match in matches):
        return None
    periods = _periods_by_name(problem)
    spans = []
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


def _qualified_labels(problem: BaseProblem) -> list[str]:
    """The labels for t = 0..T, with the weekday before each date and the week before each weekday."""
    qualified = []
    for label, seconds in zip(problem.time_labels(), week_seconds(problem).tolist(), strict=True):
        weeks, into_week = divmod(seconds, WEEK)
        prefix = WEEKDAYS[into_week // DAY][:3] if label[0].isdigit() else f"week {weeks + 1}"
        qualified.append(f"{prefix} {label}")
    return qualified


def _periods_by_name(problem: BaseProblem) -> dict[str, int]:
    """The t = 0..T of each unambiguous name, in lower case. A name is a label, plain or qualified."""
    labels = problem.time_labels()
    repeats = Counter(labels[:-1])
    named = [(t, label) for t, label in enumerate(labels) if repeats[label] <= 1]
    if has_weekdays(problem):
        named += enumerate(_qualified_labels(problem))
    return {name.lower(): t for t, name in reversed(named)}
