"""The table that `compare` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qdp_gym._support.errors import unknown
from qdp_gym._support.files import PathLike, write_text
from qdp_gym.harness.comparison.csv_file import as_csv
from qdp_gym.harness.comparison.row import ComparisonRow as ComparisonRow
from qdp_gym.harness.comparison.text import as_text, cells, notes
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import CONFIDENCE


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Methods scored on the same `episodes` of `problem`, drawn from `seed`.

    `rows` are best first, and `comparison["qdp"]` is the row of that name.
    `optimum` is the exact optimal value where that was cheap to find, for a controller that sees `optimum_information`.
    No policy earns more than `upper_bound`, whatever it sees and whether or not it keeps the limits. It is None where
    nothing is proved.
    """

    problem: BaseProblem = field(repr=False)
    rows: tuple[ComparisonRow, ...]
    episodes: int
    seed: int
    optimum: float | None = None
    optimum_information: Information | None = None
    upper_bound: float | None = None
    _proof: str = field(default="", repr=False)

    def __iter__(self) -> Iterator[ComparisonRow]:
        return iter(self.rows)

    def __getitem__(self, method: str) -> ComparisonRow:
        rows = {row.method: row for row in self.rows}
        if method not in rows:
            raise unknown("method", method, rows)
        return rows[method]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the policies, fit for JSON."""
        public = {name: value for name, value in vars(self).items() if name != "_proof"}
        return public | {"problem": self.problem.to_dict(), "rows": [row.to_dict() for row in self.rows]}

    def save_csv(self, path: PathLike) -> None:
        """Write one line per row to `path`, with every digit."""
        write_text(path, as_csv(self.rows))

    def __str__(self) -> str:
        return as_text(self._cells(), self._notes())

    def _cells(self) -> list[list[str]]:
        return cells(self.rows, self.upper_bound != self.optimum, self.problem.clock)

    def _notes(self) -> Iterator[str]:
        yield f"Scored on the same {self.episodes:,} episodes (seed {self.seed}); +/- is a {CONFIDENCE:.0%} interval."
        if any(row._sharp_value != row.value for row in self.rows) and len(self.rows) > 1:
            yield "Ranks and differences come from corrected values, which have less noise than the values shown."
        if self.optimum is not None:
            sees = "the count" if self.optimum_information == "count" else f"{self.optimum_information} times"
            yield f"The gap is to the exact optimum, {self.optimum:z.6g}, of a controller that sees {sees}."
        if self.upper_bound not in (None, self.optimum):
            yield f"No policy can earn over {self.upper_bound:z.6g} ({self._proof}); the best possible may be less."
        yield from notes(self.rows)
