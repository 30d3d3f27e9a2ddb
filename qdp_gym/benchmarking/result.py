"""What `benchmark` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, astuple, dataclass, field, fields
from functools import cached_property
from typing import Any

from qdp_gym._support.delimited import csv_text
from qdp_gym._support.errors import unknown
from qdp_gym._support.files import PathLike, write_text
from qdp_gym.benchmarking.rows import BenchmarkRow, summarised
from qdp_gym.benchmarking.scales import Scale
from qdp_gym.benchmarking.tables import as_text
from qdp_gym.benchmarking.trials import Trial


@dataclass(frozen=True, eq=False, kw_only=True)
class Benchmark:
    """The result of `benchmark`. Iterate over its rows, or index it by a method's label.

    Attributes:
        suite: The suite's versioned name, or None for a suite of your own.
        seeds: The number of training seeds.
        episodes: The number of episodes on which each trial was scored.
        scales: A `Scale` for each problem, by its label, with the values that the scores 0 and 1 stand for.
        trials: A `Trial` for each method, problem and seed.
    """

    suite: str | None
    seeds: int
    episodes: int
    scales: Mapping[str, Scale] = field(repr=False)
    trials: tuple[Trial, ...] = field(repr=False)

    @cached_property
    def rows(self) -> tuple[BenchmarkRow, ...]:
        """A `BenchmarkRow` for each method, grouped from the most information to the least, and best first."""
        return summarised(self.trials, self.seeds)

    def __iter__(self) -> Iterator[BenchmarkRow]:
        return iter(self.rows)

    def __getitem__(self, method: str) -> BenchmarkRow:
        rows = {row.method: row for row in self.rows}
        if method not in rows:
            raise unknown("method", method, rows)
        return rows[method]

    def to_dict(self) -> dict[str, Any]:
        """Convert the benchmark to plain data.

        Returns:
            Its attributes, with the rows, the trials and the scales, ready for JSON.
        """
        return {
            "suite": self.suite,
            "seeds": self.seeds,
            "episodes": self.episodes,
            "rows": [asdict(row) | {"interval": row.interval and list(row.interval)} for row in self.rows],
            "scales": {name: asdict(scale) for name, scale in self.scales.items()},
            "trials": [asdict(trial) for trial in self.trials],
        }

    def save_csv(self, path: PathLike) -> None:
        """Write a CSV file with one line for each trial, and with every digit.

        Args:
            path: The file to write.

        Raises:
            ProblemError: The file cannot be written.
        """
        write_text(path, csv_text([[column.name for column in fields(Trial)], *map(astuple, self.trials)]))

    def __str__(self) -> str:
        return as_text(self.rows, self.scales, self.trials)

    @property
    def _description(self) -> str:
        return (
            f"Suite: {self.suite or 'your own'}; problems: {len(self.scales)}; training seeds: {self.seeds}; "
            f"scoring episodes: {self.episodes:,}"
        )
