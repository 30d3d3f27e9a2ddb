"""The stages of a fit in order. They can be run again with a remedy applied, to see whether it helps."""

from dataclasses import dataclass, replace

from qdp_gym.fitting.checks.coverage import check_gaps, check_sample_size
from qdp_gym.fitting.checks.dispersion import check_dispersion
from qdp_gym.fitting.checks.durations import check_durations, check_left_truncation
from qdp_gym.fitting.checks.opening_hours import check_opening_hours
from qdp_gym.fitting.diagnostics import Diagnostic, ModelCheck, Remedy
from qdp_gym.fitting.estimation.estimates import Estimates
from qdp_gym.fitting.models import stages_for
from qdp_gym.fitting.options import GivenFlags, ModelOptions, ReadOptions
from qdp_gym.fitting.problems.draft import ProblemDraft
from qdp_gym.fitting.reading.rows import RowAccount, read_rows
from qdp_gym.fitting.reading.table import LogTable
from qdp_gym.fitting.stays import StayLog
from qdp_gym.problem.loading import load_problem
from qdp_gym.problem.stated import StatedProblem


@dataclass(frozen=True, eq=False)
class ParsedLog:
    """A `table`, the `options` with which it was read, the resulting `log`, and the `account` of its rows."""

    table: LogTable
    options: ReadOptions
    log: StayLog
    account: RowAccount


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The result of each stage. `diagnostics` are those about the model; the account has those about the reading."""

    parsed: ParsedLog
    options: ModelOptions
    estimates: Estimates
    draft: ProblemDraft
    problem: StatedProblem
    check: ModelCheck
    diagnostics: list[Diagnostic]


def parse_log(table: LogTable, read_options: ReadOptions, model_options: ModelOptions) -> ParsedLog:
    """Turn a table of text into stays."""
    stages = stages_for(model_options)
    rows = read_rows(table, read_options, stages.reserved_columns)
    return ParsedLog(table, read_options, stages.read(rows), rows.account)


def fit_model(parsed: ParsedLog, options: ModelOptions) -> FittedModel:
    """Estimate, write the problem, and check it against the log."""
    stages = stages_for(options)
    estimates = stages.estimate(parsed.log, options)
    draft = stages.draft(estimates, options)
    problem = load_problem(draft.content)
    check = stages.check(problem, estimates, options)
    diagnostics = [
        *parsed.account.model_diagnostics,
        *draft.diagnostics,
        *_check_estimates(estimates, parsed.options, options.given),
        *check.diagnostics,
    ]
    return FittedModel(parsed, options, estimates, draft, problem, check, diagnostics)


def refit(fitted: FittedModel, remedy: Remedy) -> FittedModel:
    """Fit again as if the user had given the remedy's flags. Raises as that fit would."""
    given = GivenFlags(fitted.options.given | {word for word in remedy.flags.split() if word.startswith("--")})
    options = replace(fitted.options, **remedy.model_options, given=given)
    parsed = fitted.parsed
    if remedy.read_options:
        parsed = parse_log(parsed.table, replace(parsed.options, **remedy.read_options, given=given), options)
    return fit_model(parsed, options)


def _check_estimates(estimates: Estimates, options: ReadOptions, given: GivenFlags) -> list[Diagnostic]:
    diagnostics = []
    if estimates.log.lengths_observed:
        diagnostics += check_left_truncation(estimates.log.served, estimates.durations, options)
        diagnostics += check_durations(estimates.log.served, estimates.durations, options)
    diagnostics += check_opening_hours(estimates)
    diagnostics += check_sample_size(estimates)
    diagnostics += check_dispersion(estimates, given)
    return diagnostics + check_gaps(estimates)
