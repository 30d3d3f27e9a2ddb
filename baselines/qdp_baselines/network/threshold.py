"""Threshold policies, tuned by simulation.

Each control watches the count at one station. It has one setting while the count is low, and steps through its menu to
a more cautious one as the count nears a threshold. Trunk reservation is the case that admits everyone below the
threshold and nobody from it on.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import qdp_gym as qdp
from qdp_baselines.network.fixed import screen_settings
from qdp_baselines.network.search import Screening, controls_by_caution, controls_of
from qdp_baselines.selection import Choice, Episodes, select

_LEADERS = 5
_SCREENING_SHARE = 20  # the default episodes of an evaluation, over those of a screening
_GRID = (0.7, 0.85, 1.0)  # the first thresholds to try, as shares of a station's servers


class _Rule(NamedTuple):
    """One control's rule. `quiet` and `busy` count the entries of its menu from the most cautious."""

    station: int
    threshold: int  # the count from which the setting is `busy`
    ramp: int  # so many counts below the threshold, and at any lower count, it is `quiet`
    quiet: int
    busy: int


@qdp.supports("network", "cycles", "levels", "service levels", "targets")
def threshold(
    problem: qdp.NetworkProblem,
    run: qdp.Run,
    *,
    episodes: Episodes | None = None,
    leader_episodes: Episodes | None = None,
) -> qdp.Solution:
    """For each control, a threshold on the count at one station, as in trunk reservation; tuned by simulation."""
    run.refuse_policy_class()
    usual = problem.workload.default_episodes
    episodes = episodes or max(usual // _SCREENING_SHARE, 50)
    rules = _Rules(problem)
    fixed = screen_settings(problem, run, episodes)
    screening = Screening(problem, run, rules.policy, episodes)
    start = rules.constant(max((score.choice for score in fixed.scores), key=fixed.merit))
    screening.climb(start, rules.afresh, rules.thresholds, rules.ramps, rules.settings)
    return select(problem, run, screening.scores, rules.policy, rules.describe, _LEADERS, leader_episodes or usual)


class _Rules:
    """The policies of a network that have a `_Rule` for each control, and the neighbourhoods of a rule."""

    def __init__(self, problem: qdp.NetworkProblem) -> None:
        self._problem = problem
        self._controls = controls_of(problem)
        self._orders = controls_by_caution(problem)
        # A buffer can be as good as endless, and a table cannot.
        self._places = [min(station.capacity, 4 * station.most_servers + 100) for station in problem.stations]

    def constant(self, positions: Choice) -> Choice:
        ranks = [order.index(position) for order, position in zip(self._orders, positions, strict=True)]
        return tuple(_Rule(0, 1, 1, rank, rank) for rank in ranks)

    def policy(self, rules: Choice) -> qdp.ControlTablePolicy:
        counts = np.arange(max((rule.threshold for rule in rules), default=0) + 1)
        actions = np.zeros((1, len(rules), len(counts)), dtype=np.int64)
        for control, rule in enumerate(rules):
            ranks = np.interp(counts, [rule.threshold - rule.ramp, rule.threshold], [rule.quiet, rule.busy])
            actions[0, control] = np.take(self._orders[control], ranks.round().astype(int))
        names = [self._problem.stations[rule.station].name for rule in rules]
        sees = dict(zip(self._problem.controls, names, strict=True))
        return qdp.ControlTablePolicy.from_actions(self._problem, actions, sees)

    def describe(self, rules: Choice) -> dict[str, Any]:
        described = {}
        for control, order, rule in zip(self._controls, self._orders, rules, strict=True):
            settings = {"quiet": control.menu[order[rule.quiet]], "busy": control.menu[order[rule.busy]]}
            described[control.name] = rule._asdict() | settings | {"station": self._problem.stations[rule.station].name}
        return {"rules": described}

    def afresh(self, control: int, rule: _Rule) -> Iterator[_Rule]:
        """A coarse grid of thresholds at every station, for the whole menu and for each side of the rule."""
        most = len(self._orders[control]) - 1
        ends = sorted({(most, 0), (rule.quiet, 0), (most, rule.busy)})
        for station, places in enumerate(self._places):
            servers = self._problem.stations[station].most_servers
            for count in sorted(
                {*(max(round(share * servers), 1) for share in _GRID), (servers + places + 1) // 2, places}
            ):
                yield from (_Rule(station, count, max(servers // 8, 1), *pair) for pair in ends if pair[0] > pair[1])

    def thresholds(self, control: int, rule: _Rule) -> Iterator[_Rule]:
        for step in (-4, -2, -1, 1, 2, 4):
            if rule.quiet != rule.busy and 0 < rule.threshold + step <= self._places[rule.station] + rule.ramp:
                yield rule._replace(threshold=rule.threshold + step)

    def ramps(self, control: int, rule: _Rule) -> Iterator[_Rule]:
        """Other widths of the ramp, with either its end or its middle where it was."""
        for ramp in sorted({1, rule.ramp // 2, rule.ramp - 1, rule.ramp + 1, 2 * rule.ramp, 4 * rule.ramp} - {0}):
            if rule.quiet - rule.busy > 1 and ramp <= self._places[rule.station]:
                yield rule._replace(ramp=ramp)
                yield rule._replace(ramp=ramp, threshold=max(rule.threshold + (ramp - rule.ramp + 1) // 2, 1))

    def settings(self, control: int, rule: _Rule) -> Iterator[_Rule]:
        yield from (rule._replace(quiet=rank) for rank in range(rule.busy, len(self._orders[control])))
        yield from (rule._replace(busy=rank) for rank in range(rule.quiet + 1))
