"""Action masks: tables [state, action] of the actions that are allowed."""

import numpy as np

from qdp_gym._support.arrays import Bools, Ints, as_array, frozen
from qdp_gym._support.errors import ProblemError


def substitutes_under(allowed: Bools) -> Ints:
    """[state, action]: the action itself if it is allowed, or else the nearest in the list that is; of two, the first.

    A rule that gives one action to several states, such as a flat price, takes its substitute where it must.
    """
    count = allowed.shape[1]
    actions = np.arange(count)
    before = np.maximum.accumulate(np.where(allowed, actions, -2 * count), axis=1)
    after = np.minimum.accumulate(np.where(allowed, actions, 3 * count)[:, ::-1], axis=1)[:, ::-1]
    return np.where(actions - before <= after - actions, before, after)


def as_masks(given: object, shape: tuple[int, int]) -> Bools:
    """Check a user's table of `shape` [state, action], and return it as a new read-only array."""
    table = as_array(given, "allowed")
    if table.shape != shape or table.dtype.kind not in "biuf" or not np.isin(table, (0, 1)).all():
        reason = f"expected True or False for each [state, action], in shape {shape}"
        raise ProblemError(f"{reason}; got {table.dtype} of shape {table.shape}", "allowed")
    return frozen(table.astype(np.bool_))
