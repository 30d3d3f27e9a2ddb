"""The opening of the page about a staffing plan."""

from collections.abc import Iterator
from typing import NamedTuple

from qdp_gym.harness.assessment import Assessment
from qdp_gym.policy.labour import Labour
from qdp_gym.report.pages.cards import Card, gain_card, value_card, wait_and_loss_cards
from qdp_gym.report.text.roster import headcount, hours, roster_summary, service_level, shrinkage_statement
from qdp_gym.report.text.units import rate_of, rounded


class RosterOpening(NamedTuple):
    """The `summary` of a plan, the statement of its `shrinkage`, and its headline `cards`."""

    summary: str
    shrinkage: str
    cards: list[Card]


def roster_opening(assessment: Assessment, labour: Labour) -> RosterOpening:
    """The people, the paid hours and the service level come first. Money follows only if the problem states wages."""
    problem, judged = assessment.problem, assessment.judged
    cards = [
        *_labour_cards(assessment, labour),
        *wait_and_loss_cards(problem, judged),
        *_cost_cards(assessment, labour),
    ]
    return RosterOpening(roster_summary(problem, labour, judged), shrinkage_statement(labour), cards)


def _labour_cards(assessment: Assessment, labour: Labour) -> Iterator[Card]:
    problem, judged = assessment.problem, assessment.judged
    most = f"{labour.at_work.max():,}"
    if people := headcount(problem, labour):
        yield Card("People", f"{people:,}", f"up to {most} at work at once")
    else:
        yield Card("People", most, "the most at work at once")
    yield Card("Paid hours", rounded(hours(problem, labour.paid_periods)), rate_of(problem).per)
    if level := service_level(problem, judged):
        yield Card("Service level", *level)
    if judged.verdict:
        yield Card("Targets", judged.verdict, "in the model")


def _cost_cards(assessment: Assessment, labour: Labour) -> Iterator[Card]:
    problem, gain = assessment.problem, assessment.gain
    if labour.has_wages:
        yield value_card(problem, assessment.evaluation.value, "in wages")
    if gain is None or gain.over != "today":
        return
    note = "against today's plan" + (", which misses the targets" if gain.baseline.verdict == "violated" else "")
    if labour.has_wages:
        yield gain_card(problem, gain.value, note)
    else:
        yield Card("Hours saved" if gain.value >= 0 else "Hours added", rounded(hours(problem, abs(gain.value))), note)
