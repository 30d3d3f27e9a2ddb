"""A network's bottleneck as a sentence, and the flows between its stations."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.words import words_of
from qdp_gym.report.text.tables import Rows
from qdp_gym.report.text.units import percent, rate_of, rounded
from qdp_gym.report.text.wording import listed
from qdp_gym.results.bottleneck import RARELY
from qdp_gym.results.evaluation import Evaluation, PartEvaluation

_NOTABLE_HOLDING = 0.02  # the share of a station's servers' time, above which a report explains why it looks full


class Link(NamedTuple):
    """A way that customers take. `kind` is "arrive", "transfer", "overflow" or "leave", and None is the outside."""

    kind: str
    source: str | None
    destination: str | None


def mean_flows(problem: BaseProblem, evaluation: Evaluation) -> dict[Link, float]:
    """The customers who take each link, over the span that totals are quoted for. Some of them then find no place.

    Transfers are the completed services times the probabilities of routing.
    """
    classes = {each.name: each for each in problem.description.classes}
    flows: dict[Link, float] = defaultdict(float)
    from_outside = {name: evaluation.by_class[name].metrics["arrivals"] for name in classes}
    for name, each in classes.items():
        metrics = evaluation.by_class[name].metrics
        overflows = {station: metrics.get(f"overflowed_to {station}", 0.0) for station in each.overflow}
        for station, count in overflows.items():
            flows[Link("overflow", each.station, station)] += count
        shares = {station: count / (metrics["admitted"] or 1.0) for station, count in overflows.items()}
        for station, share in (shares | {each.station: 1 - sum(shares.values())}).items():
            finished = share * metrics["departed"]
            flows[Link("leave", station, None)] += finished * (1 - sum(each.next.values()))
            for following, probability in each.next.items():
                flows[Link("transfer", station, classes[following].station)] += finished * probability
                from_outside[following] -= finished * probability
    for name, each in classes.items():
        flows[Link("arrive", None, each.station)] += from_outside[name] * each.has_arrivals
    factor = rate_of(problem).factor
    return {link: count * factor for link, count in flows.items() if count > 1e-9}


def flow_rows(problem: BaseProblem, evaluation: Evaluation) -> Rows:
    """Tabulate the flows."""
    names = {
        "arrive": "from outside to {destination}",
        "transfer": "from {source} to {destination}",
        "overflow": "overflow from {source} to {destination}",
        "leave": "out from {source}",
    }
    flows = sorted(mean_flows(problem, evaluation).items(), key=lambda item: list(names).index(item[0].kind))
    rows = [[names[link.kind].format(**link._asdict()), rounded(count)] for link, count in flows]
    return [["flow", f"{words_of(problem).customers} {rate_of(problem).per}"], *rows]


def bottleneck_statement(problem: BaseProblem, evaluation: Evaluation) -> str:
    """Name the bottleneck, and any station that only looks full. It is empty unless there are several stations."""
    if len(problem.description.stations) < 2:
        return ""
    words = words_of(problem)
    name = evaluation.bottleneck
    if name is None:
        return f"There is no bottleneck: at every station, over {1 - RARELY:.1%} are served at once."
    station = evaluation.by_station[name]
    working = station.metrics["utilisation"] - held_share_of_time(station)
    statement = f"The bottleneck is {name}: its {words.servers} are serving {percent(working)} of the time."
    statement += "".join(_consequences(station, words.customers))
    others = {other: held_share_of_time(part) for other, part in evaluation.by_station.items() if other != name}
    holding = max(others, key=others.__getitem__)
    if others[holding] < _NOTABLE_HOLDING:
        return statement
    return (
        f"{statement} The {words.servers} at {holding} look busier than they are, because {percent(others[holding])} "
        f"of their time goes to holding {words.customers} who wait for a place further on."
    )


def held_share_of_time(station: PartEvaluation) -> float:
    """The share of its servers' time that a station spends holding customers whose service has ended."""
    return station.metrics["mean_held"] / station.metrics["servers"]


def _consequences(station: PartEvaluation, customers: str) -> Iterator[str]:
    """Yield sentences, each after a space, about those who find no free server."""
    metrics = station.metrics
    shares = {
        "are turned away": metrics["blocked_share"],
        "wait": metrics.get("waited_share", 0.0),
        "overflow": metrics["overflowed"] / metrics["arrivals"],
    }
    if notable := [f"{percent(share)} {verb}" for verb, share in shares.items() if share >= RARELY / 2]:
        yield f" Of its {customers}, {listed(notable)}."
    if (held := metrics.get("held_share", 0.0)) >= RARELY / 2:
        yield f" Of the transfers to it, {percent(held)} are held upstream."
