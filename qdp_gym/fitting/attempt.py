"""One fit of a table under one set of options, which can be repeated with a remedy applied."""

from dataclasses import dataclass, replace
from typing import Self

from qdp_gym.fitting.assumptions import Draft, Findings, Stated
from qdp_gym.fitting.doubts import Doubt, Remedy
from qdp_gym.fitting.measured import Measured
from qdp_gym.fitting.models import recipe_for
from qdp_gym.fitting.options import Given, Reading
from qdp_gym.fitting.rows import Account, read_rows
from qdp_gym.fitting.stays import Log
from qdp_gym.fitting.table import Table
from qdp_gym.problem.loading import load_problem
from qdp_gym.problem.stated import StatedProblem


@dataclass(frozen=True, eq=False)
class Source:
    """A table, and the `log` that was read from it."""

    table: Table
    reading: Reading
    log: Log
    account: Account

    @classmethod
    def of(cls, table: Table, reading: Reading, stated: Stated) -> Self:
        recipe = recipe_for(stated)
        rows = read_rows(table, reading, recipe.reserved)
        return cls(table, reading, recipe.read(rows), rows.account)


@dataclass(frozen=True, eq=False)
class Attempt:
    """`doubts` are all those about the model. The account's `conflicts` are those about the reading."""

    source: Source
    stated: Stated
    measured: Measured
    draft: Draft
    problem: StatedProblem
    findings: Findings
    doubts: list[Doubt]

    @classmethod
    def of(cls, source: Source, stated: Stated) -> Self:
        recipe = recipe_for(stated)
        measured = Measured.of(source.log, stated, recipe.period, recipe.resolution)
        draft = recipe.draft(measured, stated)
        problem = load_problem(draft.content)
        findings = recipe.check(problem, measured, stated)
        doubts = [*source.account.doubts, *draft.warnings, *measured.doubts(source.reading), *findings.warnings]
        return cls(source, stated, measured, draft, problem, findings, doubts)

    @property
    def conflicts(self) -> list[Doubt]:
        return self.source.account.conflicts

    def again(self, remedy: Remedy) -> Self:
        """Raises as the fit would, had the user given the remedy's flags."""
        source, given = (
            self.source,
            Given(self.stated.given | {word for word in remedy.flags.split() if word.startswith("--")}),
        )
        stated = replace(self.stated, **remedy.stated, given=given)
        if remedy.reading:
            source = Source.of(source.table, replace(source.reading, **remedy.reading, given=given), stated)
        return self.of(source, stated)
