"""Writing the HTML report about any result."""

from collections.abc import Callable
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike, require_writable, write_text
from qdp_gym.benchmarking.result import Benchmark
from qdp_gym.fitting.forecasting.result import Forecast
from qdp_gym.fitting.forecasting.scores import Backtest
from qdp_gym.harness.assessment import assess
from qdp_gym.harness.comparison.result import Comparison
from qdp_gym.harness.studies.sizing import Sizing
from qdp_gym.harness.studies.what_if import WhatIf
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.report.pages.benchmark import benchmark_page
from qdp_gym.report.pages.comparison import comparison_page
from qdp_gym.report.pages.forecasts import backtest_page, forecast_page
from qdp_gym.report.pages.policy import policy_page
from qdp_gym.report.pages.replay import replay_page
from qdp_gym.report.pages.scenarios import scenarios_page
from qdp_gym.report.pages.sizing import sizing_page
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.replay import LogReplay

# The default title and the page of each kind of result that holds its own problems and evaluations.
_PAGES: dict[type, tuple[str, Callable[[str, Any], str]]] = {
    Comparison: ("Comparison of methods", comparison_page),
    Sizing: ("How many are needed", sizing_page),
    WhatIf: ("What if", scenarios_page),
    LogReplay: ("A log replayed", replay_page),
    Benchmark: ("Benchmark", benchmark_page),
    Forecast: ("Forecast", forecast_page),
    Backtest: ("Backtest", backtest_page),
}


def write_report(
    path: PathLike,
    result: Any,
    problem: ProblemLike | None = None,
    *,
    evaluation: Evaluation | None = None,
    title: str | None = None,
    today: Any = None,
) -> None:
    """Write one self-contained HTML page about a result.

    Args:
        path: The file to write. An existing file is replaced.
        result: The result of `compare`, `size`, `what_if`, `replay`, `benchmark`, `forecast` or `backtest`; a
            `Solution`; any policy that `evaluate` takes; or None, for a problem that needs no policy.
        problem: The problem of a solution or a policy. The other results hold their own.
        evaluation: The `Evaluation` of a solution or a policy, in place of the quick simulation that is run by default.
        title: The heading of the page. The default depends on the kind of result.
        today: The policy or tariff that the gain of a solution or a policy is measured against. By default that is
            the best policy with a single action.

    Raises:
        ProblemError: The arguments do not belong together, or the file cannot be written.
    """
    require_writable(path)
    for kind, (default_title, page) in _PAGES.items():
        if isinstance(result, kind):
            if evaluation is not None or today is not None or _is_another_problem(problem, result):
                raise ProblemError("this result has its own problem and evaluations; leave them out")
            write_text(path, page(title or default_title, result))
            return
    if problem is None:
        raise ProblemError("a solution or a policy needs its problem: write_report(path, solution, problem)")
    assessment = assess(as_problem(problem), result, evaluation).with_gain(today)
    write_text(path, policy_page(title or "Policy report", assessment))


def _is_another_problem(problem: ProblemLike | None, result: Any) -> bool:
    """Whether a `problem` was given that is not the result's own. Some results, such as a benchmark, have none."""
    if problem is None:
        return False
    own = getattr(result, "problem", None)
    return own is None or as_problem(problem).to_dict() != own.to_dict()
