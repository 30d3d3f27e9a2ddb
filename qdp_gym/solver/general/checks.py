"""Checks on what users' functions return. Errors name the period and the state."""

from collections.abc import Mapping, Sequence

import numpy as np

from qdp_gym._support.arrays import Bools, Floats, Ints, as_floats
from qdp_gym._support.errors import ProblemError

Axes = Mapping[str, int]  # the name and length of each axis, in order

# The error allowed in a pmf. It is small, because a row that was rescaled would no longer match its derivative.
ROUNDING = 1e-9


def require_functions(**functions: object) -> None:
    """Raise a `ProblemError` that names the first argument that cannot be called."""
    for name, function in functions.items():
        if not callable(function):
            raise ProblemError(f"expected a function, got {type(function).__name__}", name)


def locate(axes: Axes, index: Sequence[int | np.intp], within: str = "") -> str:
    """Describe an index, as in "period 3, state 2, action 0". It may leave out the last axes."""
    parts = [within, *(f"{axis} {i}" for axis, i in zip(axes, index, strict=False))]
    return ", ".join(filter(None, parts))


def require(holds: Bools, array: Floats, rule: str, axes: Axes, field: str, within: str = "") -> None:
    """Raise for the first entry of `array` at which `holds` is false."""
    if not holds.all():
        index = np.unravel_index(np.argmin(holds), holds.shape)
        raise _error(f"{rule}, got {array[index]:.12g}", field, locate(axes, index, within))


def checked_array(values: object, layouts: Sequence[Axes], field: str, within: str = "") -> Floats:
    """A new array of finite numbers, with the axes of one of the `layouts`."""
    try:
        array = np.array(values)
    except ValueError:
        raise _error(f"expected {_describe(layouts)}, got rows that differ in length", field, within) from None
    if array.dtype.kind not in "biuf":
        raise _error(f"expected {_describe(layouts)}, got {str(values)[:60]!r}", field, within)
    for axes in layouts:
        if array.shape == tuple(axes.values()):
            require(np.isfinite(array), array, "must be finite", axes, field, within)
            return array.astype(np.float64, copy=False)
    raise _error(f"expected {_describe(layouts)}, got shape {array.shape}", field, within)


def checked_pmfs(pmfs: Floats, axes: Axes, field: str, within: str = "") -> Floats:
    """Check that the last axis holds pmfs, and set to 0 any entry that rounding error made negative."""
    require(pmfs >= -ROUNDING, pmfs, "probabilities must not be negative", axes, field, within)
    sums = np.asarray(pmfs.sum(axis=-1))
    require(np.abs(sums - 1) <= ROUNDING, sums, "probabilities must sum to 1", axes, field, within)
    return np.maximum(pmfs, 0)


def checked_policy(policy: object, shape: tuple[int, int, int]) -> Floats:
    """Check that `policy` holds probabilities [period, expert, action], and return them as a new array."""
    axes = dict(zip(("period", "expert", "action"), shape, strict=True))
    return checked_pmfs(checked_array(policy, [axes], "policy"), axes, "policy")


def checked_experts(experts: object, states: int | None = None) -> Ints:
    """Check the expert of each state. They must be numbered from 0 without a gap."""
    numbers = as_floats(experts, "experts")
    if numbers.ndim != 1 or numbers.size == 0:
        raise ProblemError(f"expected one expert's number for each state, got shape {numbers.shape}", "experts")
    if states not in (None, len(numbers)):
        raise ProblemError(f"has {len(numbers)} entries; give one for each of the {states} states", "experts")
    axes = {"state": len(numbers)}
    require((numbers >= 0) & (numbers % 1 == 0), numbers, "must be a whole number from 0", axes, "experts")
    unused = np.setdiff1d(np.arange(len(numbers) + 1), numbers)[0]
    require(numbers < unused, numbers, f"leaves a gap, as no state has expert {unused}", axes, "experts")
    return numbers.astype(np.int64)


def _describe(layouts: Sequence[Axes]) -> str:
    return " or ".join(
        f"an array [{', '.join(axes)}] of shape {tuple(axes.values())}" if axes else "a number" for axes in layouts
    )


def _error(reason: str, field: str, place: str) -> ProblemError:
    return ProblemError(f"{place}: {reason}" if place else reason, field)
