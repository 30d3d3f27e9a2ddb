"""Choosing a joint action one control at a time, so that the work grows with the sum of the menus' lengths."""

from collections.abc import Callable, Sequence

import numpy as np

from qdp_gym._support.arrays import Floats, Ints

_MOST_SWEEPS = 3

# Given the positions of some states, returns the function from their actions [state, control] to their Q-values.
QFunctionOf = Callable[[Ints], Callable[[Ints], Floats]]


def coordinate_ascent(q_function_of: QFunctionOf, states: int, sizes: Sequence[int], tie: float) -> tuple[Ints, Floats]:
    """Find, for each state, an action [state, control] that no change of one control improves, and its Q-value.

    It starts from the first entry of every menu, of which there are `sizes`. A gain of no more than `tie` is not taken.
    """
    actions = np.zeros((states, len(sizes)), dtype=np.int64)
    values = q_function_of(np.arange(states))(actions)
    unchecked = np.full(states, len(sizes))  # the controls that are still to be tried, since the last change
    for control in [*range(len(sizes))] * _MOST_SWEEPS:
        active = np.flatnonzero(unchecked > 0)
        if not len(active):
            break
        q_function = q_function_of(active)
        trial = actions[active]
        for _ in range(sizes[control] - 1):
            trial[:, control] = (trial[:, control] + 1) % sizes[control]
            q = q_function(trial)
            is_better = q > values[active] + tie
            better = active[is_better]
            actions[better], values[better], unchecked[better] = trial[is_better], q[is_better], len(sizes)
        unchecked -= 1
    return actions, values
