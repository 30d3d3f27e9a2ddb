"""The errors that users are meant to catch."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ProblemError(ValueError):
    """The input is not valid. This is a `ValueError`, whose message is "field: reason".

    Attributes:
        reason: What is wrong, and usually the remedy.
        field: The file, key or argument at fault, or None.
    """

    def __init__(self, reason: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.reason = reason
        self.field = field


class TooLargeError(Exception):
    """The work would exceed a limit on memory or size, so it was not started. The message gives the remedy."""


class InfeasibleError(Exception):
    """No policy was found that satisfies the service levels and targets.

    Args:
        message: Which constraints could not be satisfied.
        proved: Whether it is proved that no such policy exists.

    Attributes:
        proved: As given. If it is false, a feasible policy may exist that the search did not find.
    """

    def __init__(self, message: str, proved: bool = False) -> None:
        super().__init__(message)
        self.proved = proved


def unknown(kind: str, name: object, known: Iterable[str]) -> ProblemError:
    """The error for a name that is not among `known`, with the nearest one as a suggestion."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    suggestion = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    listing = f"choose from {', '.join(choices)}" if choices else "there are none"
    return ProblemError(f"unknown {kind} {name!r}{suggestion}; {listing}")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source`, such as the name of a file, at the head of any input error that is raised inside."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(str(error), str(source)) from None
    except TooLargeError as error:
        raise TooLargeError(f"{source}: {error}") from None


def require_whole(name: str, value: object, minimum: int) -> int:
    """`value` as an int of at least `minimum`, or else a `ProblemError`. Whole floats such as 1e6 pass."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < minimum:
        raise ProblemError(f"must be a whole number of at least {minimum}, got {value!r}", name)
    return int(value.__index__())
