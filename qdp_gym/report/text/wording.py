"""Results in sentences, the same in a terminal and on a page."""

from qdp_gym._support.words import counted as counted
from qdp_gym.harness.assessment import Assessment, Gain, is_far_out
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import action_word
from qdp_gym.report.text.units import action_text
from qdp_gym.report.text.units import number as number
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.solution import Solution

SOURCES = {"simulation": "Simulation", "corrected": "Simulation", "qplex": "QPLEX estimate", "exact": "Exact"}
UNSETTLED = (
    "the cycle had not settled, so these figures are not those of the long run, and no limit counts as met; "
    "the queue may grow without end"
)

_LONGEST_LABEL = 30


def shortened(label: str) -> str:
    """Short enough for a plot. The end is kept, as that is where the names of files differ."""
    return label if len(label) <= _LONGEST_LABEL else "..." + label[3 - _LONGEST_LABEL :]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def sentence(text: str) -> str:
    return capitalised(text).removesuffix(".") + "."


def limits_name(problem: BaseProblem) -> str:
    kinds = {"service levels": problem.service_levels, "targets": problem.targets}
    return " and ".join(filter(kinds.get, kinds)) or "limits"


def describe_problem(problem: BaseProblem) -> str:
    periods = counted(problem.horizon, "period") + (f" of {problem.clock.period}" if problem.clock else "")
    menus = [counted(len(menu), action_word(problem, control)) for control, menu in problem.menus.items()]
    parts = [*problem.description.summary, periods, *([] if problem.is_open_loop else menus)]
    return ", ".join(parts + (["a repeating cycle"] if problem.cycles > 1 else []))


def describe_run(solution: Solution) -> str:
    ending = "" if solution.converged else ", not converged"
    return f"{counted(solution.iterations, 'iteration')} in {solution.seconds:.2f} s{ending}"


def describe_error(evaluation: Evaluation) -> str:
    if evaluation.episodes is None:
        return "exact" if evaluation.by == "exact" else "a QPLEX estimate, of unknown error"
    if not evaluation.standard_error:
        return f"the same in all {counted(evaluation.episodes, 'episode')}"
    interval = describe_interval(evaluation.interval, evaluation.confidence, evaluation.value)
    return f"{interval}, {counted(evaluation.episodes, 'episode')}"


def describe_interval(interval: tuple[float, float], confidence: float, like: float) -> str:
    return f"{100 * confidence:g}% interval {number(interval[0], like)} to {number(interval[1], like)}"


def describe_rival(problem: BaseProblem, gain: Gain) -> str:
    if gain.fixed_action_value is None:
        return "today's policy"
    return f"the best flat {action_word(problem)}, {action_text(problem, gain.fixed_action_value)}"


def gain_share(gain: Gain) -> str:
    """Such as "+4.0% ", or nothing where a share would mislead."""
    return f"{gain.value / gain.rival.value:+z.1%} " if gain.rival.value > 0 else ""


def describe_gain(problem: BaseProblem, gain: Gain) -> str:
    worth, interval = number(gain.rival.value), describe_interval(gain.interval, CONFIDENCE, gain.rival.value)
    return f"{gain_share(gain)}over {describe_rival(problem, gain)}, worth {worth}; {interval}"


def method_warnings(assessment: Assessment) -> list[str]:
    """What casts doubt on the way that a solution was found."""
    if (solution := assessment.solution) is None:
        return []
    remarks = [] if solution.converged else [f"{solution.method} did not converge"]
    remarks += [solution.message] if solution.message else []
    said = [": ".join(remarks)] if remarks else []
    doubts = estimate_warnings(solution.method, solution.value, assessment.evaluation)
    if not doubts and "gain_over_qplex" in solution.details:
        mended = "so the policy was mended against the true system"
        doubts = estimate_warnings("QPLEX", solution.details["qplex_value"], assessment.evaluation, mended)
    return said + doubts


def estimate_warnings(source: str, estimate: float, evaluation: Evaluation, outcome: str = "") -> list[str]:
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
    endings = {"violated": "is violated", "undecided": "is undecided; a longer simulation may settle it"}
    source = ", by an estimate" if evaluation.by == "qplex" else ""
    limits = [(f"service level {each.description}", each.verdict) for each in evaluation.service_levels]
    limits += [(f"target ({each.description})", each.verdict) for each in evaluation.targets]
    said = [f"the {name} {endings[verdict]}{source}" for name, verdict in limits if verdict in endings]
    return said + [UNSETTLED] * (not evaluation.settled)
