"""Phrases that describe a problem, a solution or an evaluation, and the warnings that go with them."""

from collections.abc import Sequence

from qdp_gym._support.words import counted
from qdp_gym.harness.assessment import Assessment, Gain, is_far_out
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import action_word
from qdp_gym.report.text.units import action_text, number
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.solution import Solution

# What readers call each value of `Evaluation.by`.
SOURCES = {"simulation": "Simulation", "corrected": "Simulation", "qplex": "QPLEX estimate", "exact": "Exact"}

NO_STEADY_STATE = (
    "the repeating cycle did not reach a steady state, so these are not long-run figures, and no service level or "
    "target counts as met; the queue may grow without bound"
)

_VERDICT_WARNINGS = {"violated": "is violated", "undecided": "is undecided; a longer simulation may decide it"}


def capitalised(text: str) -> str:
    """Capitalise the first letter. Unlike `str.capitalize`, this leaves the others as they are."""
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    """Give a phrase a capital letter and a full stop."""
    return capitalised(text).removesuffix(".") + "."


def listed(phrases: Sequence[str]) -> str:
    """Join phrases as in "one, two and three"."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def constraints_name(problem: BaseProblem) -> str:
    """Name the kinds of constraint that the problem has, such as "service levels and targets"."""
    kinds = {"service levels": problem.service_levels, "targets": problem.targets}
    return " and ".join(name for name, constraints in kinds.items() if constraints) or "constraints"


def describe_problem(problem: BaseProblem) -> str:
    """Summarise a problem in one line, such as "4 servers, 2 waiting places, 288 periods of 5min, 9 prices"."""
    periods = counted(problem.horizon, "period")
    parts = [*problem.description.summary, f"{periods} of {problem.clock.period}" if problem.clock else periods]
    if problem.description.stations:
        parts += [counted(len(problem.menus), "control")] if problem.menus else []
    elif not problem.is_open_loop:
        parts += [counted(len(menu), action_word(problem, control)) for control, menu in problem.menus.items()]
    if problem.cycles > 1:
        parts.append("a repeating cycle")
    return ", ".join(parts)


def describe_run(solution: Solution) -> str:
    """Say how long a method ran, and whether it failed to converge."""
    ending = "" if solution.converged else ", not converged"
    return f"{counted(solution.iterations, 'iteration')} in {solution.seconds:.2f} s{ending}"


def describe_error(evaluation: Evaluation) -> str:
    """Say how precise an evaluation's value is."""
    if evaluation.episodes is None:
        return "exact" if evaluation.by == "exact" else "a QPLEX estimate, of unknown error"
    episodes = counted(evaluation.episodes, "episode")
    if not evaluation.standard_error:
        return f"the same in all {episodes}"
    return f"{_describe_interval(evaluation.interval, evaluation.confidence, evaluation.value)}, {episodes}"


def _describe_interval(interval: tuple[float, float], confidence: float, like: float) -> str:
    return f"{100 * confidence:g}% interval {number(interval[0], like)} to {number(interval[1], like)}"


def describe_baseline(problem: BaseProblem, gain: Gain) -> str:
    """Name the policy that a gain is measured against."""
    if gain.over == "today":
        return "today's policy"
    if gain.fixed_action_value is None:
        return "the best fixed settings"
    kind = "constant number of" if "servers" in problem.menus else "flat"
    return f"the best {kind} {action_word(problem)}, {action_text(problem, gain.fixed_action_value)}"


def describe_relative_gain(problem: BaseProblem, gain: Gain) -> str:
    """Such as "+4.0% over today's policy". The percentage is left out unless the baseline's value is positive."""
    over = f"over {describe_baseline(problem, gain)}"
    return f"{gain.value / gain.baseline.value:+z.1%} {over}" if gain.baseline.value > 0 else over


def describe_gain(problem: BaseProblem, gain: Gain) -> str:
    """Describe a gain in full, with the baseline's value and a confidence interval."""
    interval = _describe_interval(gain.interval, CONFIDENCE, gain.baseline.value)
    return f"{describe_relative_gain(problem, gain)}, worth {number(gain.baseline.value)}; {interval}"


def method_warnings(assessment: Assessment) -> list[str]:
    """Warn if the method did not converge, left a message, or estimated its own value badly."""
    solution, evaluation = assessment.solution, assessment.evaluation
    if solution is None:
        return []
    remarks = [] if solution.converged else [f"{solution.method} did not converge"]
    if solution.message:
        remarks.append(solution.message)
    warnings = [": ".join(remarks)] if remarks else []
    discrepancies = estimate_warnings(solution.method, solution.value, evaluation)
    if not discrepancies and "gain_over_qplex" in solution.details:
        outcome = "so the policy was refined on the true system"
        discrepancies = estimate_warnings("QPLEX", solution.details["qplex_value"], evaluation, outcome)
    return warnings + discrepancies


def estimate_warnings(source: str, estimate: float, evaluation: Evaluation, outcome: str = "") -> list[str]:
    """Warn if the `estimate` by `source` is far from the evaluation. An `outcome` replaces the usual advice."""
    if not is_far_out(estimate, evaluation):
        return []
    truth = "simulated" if evaluation.episodes else evaluation.by
    size = f"{abs(estimate / evaluation.value - 1):.1%} " if evaluation.value else ""
    side = "above" if estimate > evaluation.value else "below"
    return [
        f"the {source} estimate, {number(estimate)}, is {size}{side} the {truth} value, {number(evaluation.value)}; "
        + (outcome or f"where they differ, trust the {truth} one")
    ]


def verdict_warnings(evaluation: Evaluation) -> list[str]:
    """Warn of each constraint that is not shown to be met, and of a cycle that did not reach its steady state."""
    source = ", by an estimate" if evaluation.by == "qplex" else ""
    verdicts = [(f"service level {level.description}", level.verdict) for level in evaluation.service_levels]
    verdicts += [(f"target ({target.description})", target.verdict) for target in evaluation.targets]
    warnings = [f"the {name} {_VERDICT_WARNINGS[verdict]}{source}" for name, verdict in verdicts if verdict != "met"]
    if not evaluation.settled:
        warnings.append(NO_STEADY_STATE)
    return warnings
