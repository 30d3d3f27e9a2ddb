"""Round numbers, for sample sizes that are shown to the user."""


def to_one_figure(value: float) -> float:
    """Round to one significant figure."""
    return float(f"{value:.1g}")
