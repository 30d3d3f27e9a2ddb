"""Phrases with numbers in them, for messages and reports."""


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 period" or "1,000 periods"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(low: float, high: float) -> str:
    """A range such as "3 to 5", or one number if its ends are equal."""
    return f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
