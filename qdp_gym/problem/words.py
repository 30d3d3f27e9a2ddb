"""The user's own words for what a problem is about, and notes on it. They change no number."""

import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, PlainValidator

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.schema import Record
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.log_source import LogSource

_LONGEST = 40  # characters in a word
_SINGULAR_ENDINGS = {  # keyed by a pattern for the plural ending; the first that matches is used
    "people": "person",
    "children": "child",
    "buses": "bus",
    "(?<=..)ies": "y",
    "(?<=ch|sh|ss)es": "",
    "xes": "x",
    "(?<!s)s": "",
}


def _checked(text: object) -> str:
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST or not text.isprintable():
        raise ProblemError(f"expected a line of 1 to {_LONGEST} characters, got {text!r:.60}")
    return text.strip()


_Word = Annotated[str, PlainValidator(_checked)]


class Words(Record):
    """The words that reports use for a problem's things. Each noun is plural, and has at most 40 characters.

    Attributes:
        customers: What customers are called, such as "patients".
        servers: What servers are called, such as "beds".
        buffer: What the places for waiting are called.
        currency: A sign or a code, such as "£" or "EUR".
    """

    customers: _Word = "customers"
    servers: _Word = "servers"
    buffer: _Word = "waiting places"
    currency: _Word | None = None

    def _plural(self, key: str) -> str:
        """The word for a `key` such as "servers", or "station.icu.servers" for those of one station."""
        plural: str = getattr(self, key.rpartition(".")[2])
        return plural + _at_station(key)

    def _singular(self, key: str) -> str:
        """The singular of `_plural(key)`, by the rules of English."""
        plural: str = getattr(self, key.rpartition(".")[2])
        for ending, replacement in _SINGULAR_ENDINGS.items():
            if re.search(f"{ending}$", plural):
                return re.sub(f"{ending}$", replacement, plural) + _at_station(key)
        return plural + _at_station(key)

    def _counted(self, count: int, key: str) -> str:
        """A count with its noun, such as "1 bed" or "24 beds"."""
        return f"{count:,} {self._singular(key) if count == 1 else self._plural(key)}"


def _at_station(key: str) -> str:
    station = key.rpartition(".")[0].removeprefix("station.")
    return f" at {station}" if station else ""


class Notes(Record):
    """Sentences about a problem, which reports repeat.

    Attributes:
        assumptions: What was assumed, and not measured, to arrive at its numbers.
        warnings: The warnings of the fit that produced it.
        placeholders: The keys for which that fit had to assume a value, such as "servers" and "demand.prices". `size`
            does not present those numbers as facts.
        log: Where that fit's log is, and how it was read: its "path", its "sha256", any "held_out_from" and the
            "options". Notes that differ only in this are equal.
    """

    assumptions: Annotated[Sequence[str], AfterValidator(tuple)] = ()
    warnings: Annotated[Sequence[str], AfterValidator(tuple)] = ()
    placeholders: Annotated[Sequence[str], AfterValidator(tuple)] = ()
    log: LogSource | None = None

    def __eq__(self, other: object) -> bool:
        # The same stays give the same problem, wherever and however they were written down.
        return isinstance(other, Notes) and self._texts == other._texts

    def __hash__(self) -> int:
        return hash(self._texts)

    def _is_placeholder(self, name: str) -> bool:
        """Whether a key whose last part is `name`, such as "servers", holds a stand-in."""
        return any(key.rpartition(".")[2] == name for key in self.placeholders)

    @property
    def _texts(self) -> tuple[Sequence[str], ...]:
        return self.assumptions, self.warnings, self.placeholders


def notes_of(problem: BaseProblem) -> Notes:
    """The problem's `notes`, which are empty in a family that has no such key."""
    return getattr(problem, "notes", None) or Notes()


def words_of(problem: BaseProblem) -> Words:
    """The problem's `words`, or the defaults in a family that has no such key."""
    return getattr(problem, "words", None) or Words()


def action_word(problem: BaseProblem, control: str | None = None) -> str:
    """What reports call one `control`, or all of them. For the number of servers, that is the user's own word."""
    names = problem.menus if control is None else [control]
    words = {"servers": words_of(problem).servers, **problem.description.control_words}
    return " and ".join(words.get(name, name) for name in names)
