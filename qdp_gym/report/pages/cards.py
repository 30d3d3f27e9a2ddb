"""The headline figures at the top of a page."""

from collections.abc import Iterator
from typing import NamedTuple

from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import words_of
from qdp_gym.report.text.units import duration, money, percent, rate_of, rounded
from qdp_gym.results.evaluation import Evaluation


class Card(NamedTuple):
    """One headline `figure`, with a `label` above it and a `note` below."""

    label: str
    figure: str
    note: str


def value_card(problem: BaseProblem, value: float, note: str) -> Card:
    """Show a `value` over the horizon as what is earned, or spent, by the day or week."""
    rate = rate_of(problem)
    verb = "Costs" if value < 0 else "Earns"
    return Card(f"{verb} {rate.per}", money(problem, abs(value) * rate.factor), note)


def gain_card(problem: BaseProblem, gain: float, note: str) -> Card:
    """Show a `gain` over the horizon by the day or week."""
    rate = rate_of(problem)
    return Card(f"Gain {rate.per}", money(problem, gain * rate.factor, signed=True), note)


def wait_and_loss_cards(problem: BaseProblem, evaluation: Evaluation) -> Iterator[Card]:
    """Show the mean wait and the shares who are turned away or abandon, where the evaluation has them."""
    metrics = evaluation.metrics
    rate = rate_of(problem)
    customers = words_of(problem).customers
    if metrics.get("mean_wait"):
        note = f"{percent(metrics['waited_share'])} of {customers} wait" if "waited_share" in metrics else ""
        yield Card("Mean wait", duration(problem, metrics["mean_wait"]), note)
    if "blocked_share" in metrics:
        note = f"{rounded(metrics['blocked'] * rate.factor)} {customers} {rate.per}" if "blocked" in metrics else ""
        yield Card("Turned away", percent(metrics["blocked_share"]), note)
    if metrics.get("abandoned_share"):
        yield Card("Abandon", percent(metrics["abandoned_share"]), f"of {customers}")
