"""A policy as a table that could be posted."""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym._support.words import span
from qdp_gym.policy.bands import has_weekdays, week_seconds
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.recurrence import DAY, WEEK, WEEKDAYS
from qdp_gym.policy.time_names import time_names
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem, as_tabular
from qdp_gym.problem.words import action_word
from qdp_gym.report.text.tables import Rows
from qdp_gym.report.text.units import action_text

_MOST_ROWS, _MOST_COLUMNS = 30, 8


class _Band(NamedTuple):
    name: str
    period: int  # any one of its periods


def tariff_rows(problem: BaseProblem, policy: object, policy_class: PolicyClass | None = None) -> Rows:
    """A pure count policy by blocks, those of its class or else its own; no rows if they would be too many to read."""
    if not (isinstance(policy, CountPolicy) and policy.is_pure):
        return []
    problem = as_tabular(problem)
    blocks = np.unique(policy.actions, axis=0, return_inverse=True)[1].ravel()
    states = [0, *np.flatnonzero(np.diff(policy.actions, axis=1).any(axis=0)) + 1]
    if policy_class and (policy_class.period_blocks or policy_class.period_groups):
        blocks = policy_class.blocks(problem.policy_shape).period_block
    if policy_class and policy_class.count_blocks:
        states = list(policy_class.count_blocks)
    bands = _bands(problem, blocks)
    if min(len(bands), len(states)) > _MOST_COLUMNS or max(len(bands), len(states)) > _MOST_ROWS:
        return []
    headings = [action_word(problem), *_state_names(problem, states)] if states[1:] else ["when", action_word(problem)]
    rows = [headings]
    for name, period in bands:
        rows.append([name, *(action_text(problem, problem.action_values[a]) for a in policy.actions[period, states])])
    return rows if len(states) <= _MOST_COLUMNS else list(map(list, zip(*rows, strict=True)))


def _state_names(problem: TabularProblem, starts: list[int]) -> list[str]:
    lasts, labels = [end - 1 for end in (*starts[1:], problem.policy_shape[1])], problem.description.state_labels
    if labels is None:
        return [f"{span(first, last)} present" for first, last in zip(starts, lasts, strict=True)]
    return [" to ".join(dict.fromkeys([labels[a], labels[b]])) for a, b in zip(starts, lasts, strict=True)]


def _bands(problem: BaseProblem, blocks: Ints) -> list[_Band]:
    """Runs of periods. Where they repeat each day or week, those of one turn from midnight or from Monday."""
    if not np.diff(blocks).any():
        return [_Band("at all times", 0)]
    if cycle := _cycle(problem, blocks):
        seconds = week_seconds(problem) % cycle
        periods = np.unique(seconds[:-1], return_index=True)[1]
        starts = periods[blocks[periods] != np.roll(blocks[periods], 1)].tolist()
        ends = [*starts[1:], starts[0]]
        return [_Band(_recurring(seconds[t], seconds[end], cycle), t) for t, end in zip(starts, ends, strict=True)]
    starts, names = np.flatnonzero(np.diff(blocks, prepend=-1)).tolist(), time_names(problem)
    whole_days = problem.clock and problem.clock.length.total_seconds() == DAY and ":" not in names[0]

    def name(first: int, end: int) -> str:
        if whole_days:
            return " to ".join(dict.fromkeys([names[first], names[end - 1]]))
        return f"{names[first]} until {names[end]}" if problem.clock else f"t = {span(first, end - 1)}"

    return [_Band(name(t, end), t) for t, end in zip(starts, [*starts[1:], problem.horizon], strict=True)]


def _cycle(problem: BaseProblem, blocks: Ints) -> int | None:
    """In seconds."""
    step = int(problem.clock.length.total_seconds()) if problem.clock else 0
    for cycle in (DAY, WEEK)[: 1 + has_weekdays(problem)] if step else ():
        periods, left = divmod(cycle, step)
        if not left and periods <= len(blocks) and (blocks == np.resize(blocks[:periods], len(blocks))).all():
            return cycle
    return None


def _recurring(start: int, end: int, cycle: int) -> str:
    if cycle == WEEK and not (start % DAY or end % DAY):
        return " to ".join(dict.fromkeys([WEEKDAYS[start // DAY], WEEKDAYS[end // DAY - 1]]))

    def moment(seconds: int) -> str:
        time = f"{seconds % DAY // 3600:02}:{seconds % 3600 // 60:02}" + f":{seconds % 60:02}" * bool(seconds % 60)
        return f"{WEEKDAYS[seconds // DAY]} {time}" if cycle == WEEK else time

    return f"{moment(start)} until {moment(end)}"
