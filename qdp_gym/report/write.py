"""The HTML report."""

from collections.abc import Callable
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import PathLike, require_writable, write_text
from qdp_gym.benchmarking.result import Benchmark
from qdp_gym.harness.assessment import assess
from qdp_gym.harness.comparison.result import Comparison
from qdp_gym.harness.studies.sizing import Sizing
from qdp_gym.harness.studies.what_if import WhatIf
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.report.pages.benchmark import benchmark_page
from qdp_gym.report.pages.comparison import comparison_page
from qdp_gym.report.pages.policy import policy_page
from qdp_gym.report.pages.scenarios import what_if_page
from qdp_gym.report.pages.sizing import size_page
from qdp_gym.results.evaluation import Evaluation

# Results that hold their own problems and evaluations.
_PAGES: dict[type, tuple[str, Callable[[str, Any], str]]] = {
    Comparison: ("Comparison of methods", comparison_page),
    Sizing: ("How many are needed", size_page),
    WhatIf: ("What if", what_if_page),
    Benchmark: ("Benchmark", benchmark_page),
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
    """Write to `path` one self-contained page about `result`, headed by `title`.

    The result is that of `compare`, `size`, `what_if` or `benchmark`, a `Solution`, or any policy that `evaluate`
    takes. The last two need their `problem`, and get a quick simulation unless their `evaluation` is given. Their gain
    is shown over `today`'s policy or tariff, or else over the best flat one. Raises `ProblemError` if the arguments do
    not belong together, or the file cannot be written.
    """
    require_writable(path)
    for kind, (usual_title, page) in _PAGES.items():
        if isinstance(result, kind):
            if evaluation is not None or today is not None or not _is_its_own(problem, result):
                raise ProblemError("this result has its own problem and evaluations; leave them out")
            return write_text(path, page(title or usual_title, result))
    if problem is None:
        raise ProblemError("a solution or a policy needs its problem: write_report(path, solution, problem)")
    assessment = assess(as_problem(problem), result, evaluation).with_gain(today)
    return write_text(path, policy_page(title or "Policy report", assessment))


def _is_its_own(problem: ProblemLike | None, result: Any) -> bool:
    return problem is None or (hasattr(result, "problem") and as_problem(problem).to_dict() == result.problem.to_dict())
