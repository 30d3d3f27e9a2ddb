"""The table that `compare` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from qdp_gym._support.errors import unknown
from qdp_gym._support.files import PathLike, write_text
from qdp_gym._support.text_table import format_notes, format_table
from qdp_gym.harness.comparison.csv_file import as_csv
from qdp_gym.harness.comparison.row import ComparisonRow as ComparisonRow
from qdp_gym.harness.comparison.text import TEXT_COLUMNS, cells, row_notes
from qdp_gym.policy.observations import Information
from qdp_gym.problem.base import BaseProblem
from qdp_gym.results.evaluation import CONFIDENCE


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Methods scored on common random numbers. Printing it gives a table.

    Iterating gives the rows, and `comparison["qdp"]` is the row of that name.

    Attributes:
        problem: The problem that the methods solved.
        rows: One `ComparisonRow` for each method, with the best first.
        episodes: The number of episodes on which every policy was scored.
        seed: The seed from which those episodes were drawn.
        optimum: The exact optimal value, or None. It is computed if the exact chain has at most 100 million states
            times periods, and the problem has no constraints or demand levels.
        optimum_information: What the controller that attains `optimum` sees.
        upper_bound: An upper bound on the value of any policy that meets the constraints, whatever it observes. It is
            None where no bound is proved.
    """

    problem: BaseProblem = field(repr=False)
    rows: tuple[ComparisonRow, ...]
    episodes: int
    seed: int
    optimum: float | None = None
    optimum_information: Information | None = None
    upper_bound: float | None = None
    _proof: str = field(default="", repr=False)  # where the upper bound comes from, in a few words

    def __iter__(self) -> Iterator[ComparisonRow]:
        return iter(self.rows)

    def __getitem__(self, method: str) -> ComparisonRow:
        rows = {row.method: row for row in self.rows}
        if method not in rows:
            raise unknown("method", method, rows)
        return rows[method]

    def to_dict(self) -> dict[str, Any]:
        """Convert the comparison to plain data.

        Returns:
            Everything but the policies, as plain Python values.
        """
        public = {name: value for name, value in vars(self).items() if name != "_proof"}
        return public | {"problem": self.problem.to_dict(), "rows": [row.to_dict() for row in self.rows]}

    def save_csv(self, path: PathLike) -> None:
        """Write the table as CSV, with one line for each row and with every digit.

        For a network it adds each measure of each station and class, under headings such as
        "class.urgent.blocked_share". If nothing is earned or paid, the cells about money are empty, and the overall
        "blocked_share" and "mean_wait" are added.

        Args:
            path: The file to write.

        Raises:
            ProblemError: The file cannot be written.
        """
        write_text(path, as_csv(self.rows, self.problem.description.has_money))

    def __str__(self) -> str:
        return f"{format_table(self._cells(), TEXT_COLUMNS)}\n\n{format_notes(self._notes())}"

    def _cells(self) -> list[list[str]]:
        return cells(self.rows, with_bound=self.upper_bound != self.optimum, problem=self.problem)

    def _notes(self) -> Iterator[str]:
        scored = f"Scored on the same {self.episodes:,} episodes (seed {self.seed})"
        if not self.problem.description.has_money:
            yield f"{scored}. Nothing is earned or paid, so only a verdict can rank one policy above another."
            yield from row_notes(self.rows)
            return
        yield f"{scored}; +/- is a {CONFIDENCE:.0%} interval."
        if any(row._corrected_value != row.value for row in self.rows) and len(self.rows) > 1:
            yield "Ranks and differences use control variates, so they have less noise than the values shown."
        if self.optimum is not None:
            sees = "the count" if self.optimum_information == "count" else f"{self.optimum_information} times"
            yield f"The gap is to the exact optimum, {self.optimum:z.6g}, of a controller that sees {sees}."
        if self.upper_bound not in (None, self.optimum):
            yield f"No policy can earn over {self.upper_bound:z.6g} ({self._proof}); the best possible may be less."
        yield from row_notes(self.rows)
