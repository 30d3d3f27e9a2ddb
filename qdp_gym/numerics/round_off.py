"""Telling floating-point rounding error from a real difference."""

_RELATIVE_ERROR = 1e-9


def denoised(value: float, *sources: float) -> float:
    """`value` as a Python float, or 0.0 if it is only the rounding error of the `sources` that it was computed from.

    The result is never a negative zero.
    """
    is_noise = abs(value) < _RELATIVE_ERROR * max(map(abs, sources), default=0.0)
    return 0.0 if is_noise or value == 0 else float(value)


def difference(first: float, second: float) -> float:
    """`first` less `second`, and exactly 0.0 for a tie."""
    return denoised(first - second, first, second)
