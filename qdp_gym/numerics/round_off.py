"""Telling floating-point rounding error from a real difference."""

_RELATIVE_ERROR = 1e-9


def denoised(value: float, *sources: float) -> float:
    """Return `value`, or 0.0 if it is only the rounding error of the `sources` that it was computed from.

    The result is a Python float, and never a negative zero.
    """
    is_noise = abs(value) < _RELATIVE_ERROR * max(map(abs, sources), default=0.0)
    return 0.0 if is_noise or value == 0 else float(value)


def difference(first: float, second: float) -> float:
    """Return `first - second`, or exactly 0.0 if they differ only by rounding error."""
    return denoised(first - second, first, second)
