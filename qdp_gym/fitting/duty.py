"""How many servers a call log or an interval report shows at work."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.fitting.headings import SERVER, says
from qdp_gym.fitting.identifiers import UNKNOWN, server_codes
from qdp_gym.fitting.lengths import read_numbers
from qdp_gym.fitting.rows import Rows
from qdp_gym.fitting.stays import MONDAY

_NUMBER_AT_WORK = r"agents|servers|operators|tellers|staff|staffed|staffing|headcount|fte"

# Of a period's length in seconds: some periods, counted from `MONDAY`, and the servers at work in each.
Duty = Callable[[int], tuple[Ints, Floats]]


def read_duty(rows: Rows, waits: Floats | None, served: Bools, interval: int = 0) -> Duty | None:
    """From a column with the number at work or, given the `waits` of single calls, with who answered each."""
    layout, start = rows.layout, rows.times.local
    numbers = [at for at in rows.spare if says(layout.names[at], _NUMBER_AT_WORK) and layout.sample[at].numeric]
    numbers = [at for at in numbers if not says(layout.names[at], r"required|needed|time|hours|cost|id")]
    people = [at for at in rows.spare if says(layout.names[at], f"({SERVER})(id|name)?") and waits is not None]
    people = [
        at
        for at in people
        if layout.kinds[at] == "other" and not says(layout.names[at], r"time|group|team|skill|sec\w*")
    ]
    if (number := rows.choose("agents", rows.reading.agents, (numbers or people)[:1])) is None:
        return None
    column = rows.take("agents", number)
    if waits is None or number in numbers:
        counts = read_numbers(column, [])
        known = served & (counts >= 0)
        return partial(_as_stated, start[known], counts[known], interval)
    begin, end = start + waits, start + waits + rows.length
    agents = server_codes(column, begin, end, served, rows.account.warnings)
    known = served & (agents != UNKNOWN)
    return partial(_from_answers, begin[known], end[known], agents[known]) if known.any() else None


def _as_stated(start: Floats, counts: Floats, interval: int, period: int) -> tuple[Ints, Floats]:
    """A row of a report may cover several periods."""
    times = start[:, None] + np.arange(0, max(interval, 1), period) - MONDAY
    periods, which = np.unique((times // period).astype(np.int64).ravel(), return_inverse=True)
    return periods, np.bincount(which, np.repeat(counts, times.shape[1])) / np.bincount(which)


def _from_answers(begin: Floats, end: Floats, agents: Ints, period: int) -> tuple[Ints, Floats]:
    """An agent is at work whenever they answer, and up to their next call if it comes within a period."""
    order = np.lexsort((begin, agents))
    agents, begin, end = agents[order], begin[order], end[order]
    first = ((begin - MONDAY) // period).astype(np.int64)
    goes_on = np.append((np.diff(agents) == 0) & (begin[1:] - end[:-1] <= period), False)
    lasts = np.where(goes_on, np.roll(first, -1) - first, 0) + 1
    periods = np.repeat(first - lasts.cumsum() + lasts, lasts) + np.arange(lasts.sum())
    width = agents.max() + 1
    periods, counts = np.unique(np.unique(periods * width + np.repeat(agents, lasts)) // width, return_counts=True)
    return periods, counts.astype(np.float64)
