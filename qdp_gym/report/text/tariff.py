"""A simple policy as a tariff: a small table of actions, by band of time and block of states."""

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
from qdp_gym.problem.tabular import TabularProblem, as_tabular, has_masks
from qdp_gym.problem.words import action_word
from qdp_gym.report.text.tables import Rows, transposed
from qdp_gym.report.text.units import HOUR, MINUTE, action_text

# A larger table is too much to read, and is not shown.
_MOST_ROWS = 30
_MOST_COLUMNS = 8


class _NamedBand(NamedTuple):
    name: str
    period: int  # any one of its periods


def tariff_rows(problem: BaseProblem, policy: object, policy_class: PolicyClass | None = None) -> Rows:
    """Tabulate a deterministic count policy by the blocks of its `policy_class`, or else by where its action changes.

    There are no rows for any other kind of policy, or if the table would be too large to read.
    """
    if not (isinstance(policy, CountPolicy) and policy.is_pure):
        return []
    problem = as_tabular(problem)
    if policy_class and (policy_class.period_blocks or policy_class.period_groups):
        block_of_period = policy_class.blocks(problem.policy_shape).period_block
    else:
        block_of_period = np.unique(policy.actions, axis=0, return_inverse=True)[1].ravel()
    if policy_class and policy_class.count_blocks and not has_masks(problem):
        first_states = list(policy_class.count_blocks)
    else:
        first_states = [0, *np.flatnonzero(np.diff(policy.actions, axis=1).any(axis=0)) + 1]

    bands = _bands(problem, block_of_period)
    shorter_side, longer_side = sorted([len(bands), len(first_states)])
    if shorter_side > _MOST_COLUMNS or longer_side > _MOST_ROWS:
        return []
    if len(first_states) > 1:
        rows = [[action_word(problem), *_state_block_names(problem, first_states)]]
    else:
        rows = [["when", action_word(problem)]]
    for band in bands:
        actions = policy.actions[band.period, first_states]
        rows.append([band.name, *(action_text(problem, problem.action_values[action]) for action in actions)])
    return rows if len(first_states) <= _MOST_COLUMNS else transposed(rows)


def _state_block_names(problem: TabularProblem, first_states: list[int]) -> list[str]:
    last_states = [end - 1 for end in (*first_states[1:], problem.policy_shape[1])]
    blocks = zip(first_states, last_states, strict=True)
    labels = problem.description.state_labels
    if labels is None:
        return [f"{span(first, last)} present" for first, last in blocks]
    return [_from_to(labels[first], labels[last]) for first, last in blocks]


def _bands(problem: BaseProblem, block_of_period: Ints) -> list[_NamedBand]:
    """Name each run of consecutive periods that are in the same block."""
    if not np.diff(block_of_period).any():
        return [_NamedBand("at all times", 0)]
    if cycle := _cycle_seconds(problem, block_of_period):
        return _recurring_bands(problem, block_of_period, cycle)
    names = time_names(problem)
    has_whole_days = problem.clock and problem.clock.length.total_seconds() == DAY and ":" not in names[0]

    def name(first: int, end: int) -> str:
        if has_whole_days:
            return _from_to(names[first], names[end - 1])
        return f"{names[first]} until {names[end]}" if problem.clock else f"t = {span(first, end - 1)}"

    starts = np.flatnonzero(np.diff(block_of_period, prepend=-1)).tolist()
    ends = [*starts[1:], problem.horizon]
    return [_NamedBand(name(first, end), first) for first, end in zip(starts, ends, strict=True)]


def _cycle_seconds(problem: BaseProblem, block_of_period: Ints) -> int | None:
    """The length of a day or a week, if the blocks repeat that often."""
    if problem.clock is None:
        return None
    for cycle in (DAY, WEEK) if has_weekdays(problem) else (DAY,):
        periods, remainder = divmod(cycle, int(problem.clock.length.total_seconds()))
        fits = remainder == 0 and periods <= problem.horizon
        if fits and np.array_equal(block_of_period, np.resize(block_of_period[:periods], problem.horizon)):
            return cycle
    return None


def _recurring_bands(problem: BaseProblem, block_of_period: Ints, cycle: int) -> list[_NamedBand]:
    """Name the bands of one day from midnight, or of one week from Monday. The last band wraps around."""
    seconds = week_seconds(problem) % cycle
    periods = np.unique(seconds[:-1], return_index=True)[1]  # those of one cycle, in the clock's order
    blocks = block_of_period[periods]
    starts = periods[blocks != np.roll(blocks, 1)].tolist()
    ends = [*starts[1:], starts[0]]
    return [
        _NamedBand(_recurring_name(seconds[first], seconds[end], cycle), first)
        for first, end in zip(starts, ends, strict=True)
    ]


def _recurring_name(start: int, end: int, cycle: int) -> str:
    """Name the band from `start` to `end`, which are in seconds since the beginning of the `cycle`."""
    if cycle == WEEK and start % DAY == 0 and end % DAY == 0:
        return _from_to(WEEKDAYS[start // DAY], WEEKDAYS[end // DAY - 1])

    def moment(seconds: int) -> str:
        time = f"{seconds % DAY // HOUR:02}:{seconds % HOUR // MINUTE:02}"
        if seconds % MINUTE:
            time += f":{seconds % MINUTE:02}"
        return f"{WEEKDAYS[seconds // DAY]} {time}" if cycle == WEEK else time

    return f"{moment(start)} until {moment(end)}"


def _from_to(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"
