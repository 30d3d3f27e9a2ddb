"""A plan's people and paid hours, as sentences."""

from qdp_gym._support.words import counted
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.labour import Labour
from qdp_gym.policy.recurrence import DAY
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import Words, words_of
from qdp_gym.report.text.units import HOUR, percent, rate_of, rounded
from qdp_gym.results.evaluation import Evaluation


def labour_of(problem: BaseProblem, policy: Policy) -> Labour | None:
    """The people behind a policy, if it is a staffing plan."""
    return policy._labour(problem) if isinstance(policy, StoredPolicy) else None


def hours(problem: BaseProblem, periods: float) -> float:
    """Convert so many periods over the horizon to hours, over the span that totals are quoted for."""
    return periods * _period_seconds(problem) / HOUR * rate_of(problem).factor


def headcount(problem: BaseProblem, labour: Labour) -> int | None:
    """The people who work the plan. That is known only where each shift needs another person, as within a day."""
    return labour.shifts if labour.shifts and problem.horizon * _period_seconds(problem) <= DAY else None


def service_level(problem: BaseProblem, evaluation: Evaluation) -> tuple[str, str] | None:
    """The share who are answered in time, and the words for that time, if a target sets one."""
    within = next((target.within for target in problem.targets if target.within is not None), None)
    if within is None or "answered_share" not in evaluation.metrics:
        return None
    length = within if isinstance(within, str) else f"{rounded(within * _period_seconds(problem))}s"
    return percent(evaluation.metrics["answered_share"]), f"answered within {length}"


def roster_summary(problem: BaseProblem, labour: Labour, evaluation: Evaluation) -> str:
    """State the people, the paid hours and the service level."""
    fewest, most = int(labour.at_work.min()), int(labour.at_work.max())
    if people := headcount(problem, labour):
        staff = f"Roster {_people(problem, people)}"
    elif labour.shifts:
        staff = f"Roster {counted(labour.shifts, 'shift')}, with up to {_people(problem, most)} at work at once"
    else:
        staff = f"Have {'' if fewest == most else f'from {fewest:,} to '}{_people(problem, most)} at work"
    summary = f"{staff}, for {rounded(hours(problem, labour.paid_periods))} paid hours {rate_of(problem).per}."
    if level := service_level(problem, evaluation):
        summary += f" Then {level[0]} of {words_of(problem).customers} are {level[1]}."
    return summary


def shrinkage_statement(labour: Labour) -> str:
    """Say what the plan allows for the time in which people are at work and not serving."""
    if not labour.shrinkage:
        return "No shrinkage is allowed for: everyone at work is taken to be serving, or ready to serve, all the time."
    return f"This allows for {100 * labour.shrinkage:g}% shrinkage: the share of those at work who are not serving."


def _people(problem: BaseProblem, count: int) -> str:
    words = words_of(problem)
    return (Words(servers="people") if words.servers == Words().servers else words)._counted(count, "servers")


def _period_seconds(problem: BaseProblem) -> float:
    return problem.clock.length.total_seconds() if problem.clock else HOUR
