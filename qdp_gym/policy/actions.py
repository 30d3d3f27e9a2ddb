"""Checks on actions. Kernels have no bounds checks, so every action passes through here before it reaches one."""

from typing import Any

import numpy as np
from gymnasium import spaces

from qdp_gym._support.arrays import Bools, Ints, as_array
from qdp_gym._support.errors import ProblemError


def as_actions(actions: object, count: int, field: str = "action") -> Ints:
    """Actions as integers that are safe to index with."""
    array = as_array(actions, field)
    if array.dtype.kind in "iuf" and (array.size == 0 or (array.min() >= 0 and array.max() < count)):
        whole = np.asarray(array, dtype=np.int64, order="C")
        if array.dtype.kind != "f" or (whole == array).all():
            return whole
    cells = array.ravel().tolist()
    wrong = next((x for x in cells if not (isinstance(x, int | float) and 0 <= x < count and x == int(x))), actions)
    raise ProblemError(f"must be a whole number from 0 to {count - 1}, got {wrong!r:.60}", field)


def actions_in(space: spaces.Space[Any], actions: object, field: str = "action") -> Ints:
    """Any array of actions of a problem's `space`. If an action is a vector, it lies along the last axis."""
    if isinstance(space, spaces.Discrete):
        return as_actions(actions, int(space.n), field)
    assert isinstance(space, spaces.MultiDiscrete)
    array, sizes = as_array(actions, field), space.nvec.tolist()
    if array.shape[-1:] != space.shape:
        raise ProblemError(f"expected an entry for each of {len(sizes)} controls, got shape {array.shape}", field)
    checked = np.empty(array.shape, dtype=np.int64)
    for index, size in enumerate(sizes):
        checked[..., index] = as_actions(array[..., index], size, f"{field}[{index}]")
    return checked


def all_allowed(space: spaces.Space[Any], episodes: int) -> Bools:
    """The action masks [episode, action] of a problem without any. A vector action has each control's in turn."""
    return np.ones((episodes, spaces.flatdim(space)), dtype=np.bool_)
