"""When a station's plan begins, and who is present then."""

import math

import numpy as np

from qdp_gym.fitting.diagnostics import Diagnostic
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.estimation.windows import observed_days
from qdp_gym.fitting.problems.draft import ProblemDraft
from qdp_gym.fitting.problems.horizon import plan_start
from qdp_gym.fitting.units import DAY, MONDAY


def station_plan_start(estimates: Estimates) -> float:
    """When the log was cut, if that is known and no later arrivals were excluded; else the day after the last one."""
    log = estimates.log
    everyone = log.all_stays
    if log.cut is not None:
        return log.cut
    if not everyone.open.any() or everyone.sorted_starts[-1] > log.stays.sorted_starts[-1]:
        return plan_start(log)
    cut = float((everyone.start + everyone.length)[everyone.open].max())
    step = DAY if everyone.dates_only else estimates.grid.period  # a date stands for the whole of its day
    return ((cut - MONDAY) // step + 1) * step + MONDAY


def add_start(draft: ProblemDraft, estimates: Estimates, stated_count: int | None) -> None:
    """Start the plan with the stated count, or the log's open stays, or else its usual occupancy."""
    log = estimates.log
    meaning = "how many are there at first. Put in what you see now."
    if stated_count is not None:
        draft.assume("start.count", stated_count, meaning)
    elif log.cut is not None or log.all_stays.open.any():
        _add_open_stays(draft, estimates)
    else:
        at_midnight = log.all_stays.present(observed_days(estimates.windows) + DAY)
        count = min(round(float(at_midnight.mean())), draft.entries["servers"])
        draft.assume("start.count", count, meaning, f"{count}, the log's mean occupancy at midnight")


def _add_open_stays(draft: ProblemDraft, estimates: Estimates) -> None:
    """Where there are more than the servers, the latest to arrive wait."""
    stays = estimates.log.all_stays
    begin = station_plan_start(estimates)
    now = begin - DAY if stays.dates_only else begin  # what happens on a date is recorded at its beginning
    starts = np.sort(stays.start[(stays.start <= now) & (stays.open | (stays.start + stays.length > now))])
    servers = draft.entries["servers"]
    count = min(len(starts), servers + draft.entries["buffer"])
    if count < len(starts):
        finding = (
            f"{len(starts):,} stays are open, but servers + buffer hold {count:,}, so the plan starts full. Check "
            "those, and the rows with no end."
        )
        draft.diagnostics.append(Diagnostic("open stays", finding))
    draft.measure("start.count", count, "the stays that were open when the plan begins.")
    elapsed = [max(math.ceil((begin - start) / estimates.grid.period) - 1, 0) for start in starts[: int(servers)]]
    if elapsed:
        draft.measure("start.elapsed", elapsed, "the whole periods that each has been served.")
    draft.notes.append(f"The plan starts with {count:,} open stays, and their ages.")
