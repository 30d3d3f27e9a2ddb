"""The cheapest plan that satisfies a surrogate's constraints, by a trust-region method with integer subproblems.

Around a plan, finite differences give a linear model of every constraint, in which HiGHS chooses the people on all the
shifts at once. The radius of the trust region shrinks until no change of one server a period helps.

A plan is given as `people` [start], as in `Roster`. `limits` [constraint] are always on the surrogate's scaled ratios.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.differences import Slopes
from qdp_gym.families.staffing.search.linearisation import Linearisation
from qdp_gym.families.staffing.search.settings import DESCENT
from qdp_gym.families.staffing.search.surrogates import PlanSurrogate

# Shares of the total violation that a change leaves.
_CLEAR_PROGRESS = 0.7  # a step that leaves more is followed by a repair, and a repair that leaves more is undone
_SOME_PROGRESS = 0.9  # after a step that leaves more, and saves nothing, the trust region shrinks

_SMALL_ADDITION = 3  # servers in a period, which the following steps can take back by themselves


class _Merit(NamedTuple):
    """Plans are compared by their total violation first, and then by their cost."""

    violation: float
    cost: float


class Descent:
    """The moves of the search, on one roster and one surrogate. `observe` sees the plan after each step."""

    def __init__(
        self,
        problem: StaffingProblem,
        roster: Roster,
        constraints: StaffingConstraints,
        surrogate: PlanSurrogate,
        slopes: Slopes,
        observe: Callable[[Ints], None],
    ) -> None:
        self._problem = problem
        self._roster = roster
        self._constraints = constraints
        self._surrogate = surrogate
        self._observe = observe
        self._slopes = slopes
        self._fewest = problem._fewest_servers

    def predicted(self, people: Ints) -> Floats:
        """The surrogate's scaled ratios, [constraint]."""
        return np.asarray(self._constraints.sums @ self._surrogate(self._roster.servers(people)).ravel())

    def descend(
        self, people: Ints, limits: Floats, spread: float, steps: int = DESCENT.most_steps, coarse: bool = False
    ) -> Ints:
        """A cheaper plan that is within the `limits`, or else one that is nearer to them.

        The first radius is `spread` times the square root of each period's servers, and at least 1. A `coarse` descent
        lets HiGHS leave the last few servers, which a surrogate that is barely corrected cannot judge.
        """
        if self._roster.is_long:
            return self.repaired(people, limits)
        for _ in range(steps):
            servers = self._roster.servers(people)
            radius = _radius(servers, spread)
            gap = self._gap(servers, coarse or radius.max() > 1)
            before = self._merit(people, limits)
            people = self._step(people, limits, radius, gap, self._fewest)
            if self._merit(people, limits).violation > _CLEAR_PROGRESS * before.violation:
                people = self.repaired(people, limits)
            self._observe(people)
            after = self._merit(people, limits)
            if after.violation < _SOME_PROGRESS * before.violation or after.cost < before.cost * (1 - gap):
                continue
            if radius.max() == 1:
                break
            spread /= 3
        return people

    def increased(self, people: Ints, limits: Floats, spread: float) -> Ints:
        """Add the servers that the linear model asks for, and remove none. What is still violated is `repaired`."""
        if not self._roster.is_long:
            servers = self._roster.servers(people)
            people = self._step(people, limits, _radius(servers, spread), self._gap(servers, coarse=False), servers)
        return self.repaired(people, limits)

    def repaired(self, people: Ints, limits: Floats) -> Ints:
        """Add servers where a limit is exceeded, in doubling numbers.

        One more may make no difference, and so show no slope. That happens just after a deep cut, when those who are
        still finishing their services far outnumber the servers. A large addition overshoots, so it is then pruned.
        """
        roster = self._roster
        best = latest = people
        for doubling in range(DESCENT.repair_doublings):
            if not self._merit(best, limits).violation:
                break
            servers = roster.servers(latest)
            violated_terms = (self.predicted(latest) > limits) @ self._constraints.sums
            is_short = self._problem._deferred(violated_terms.reshape(-1, len(servers)).any(axis=0)) > 0
            added = 2**doubling + (servers // 2 if doubling > 1 else 0)
            most = roster.most_servers.clip(max=4 * servers.max() + 4)
            latest = roster.cover(np.minimum(servers + is_short * added, most), gap=0.01).people
            if (roster.servers(latest) == servers).all():
                break
            best = min(best, latest, key=lambda plan: self._merit(plan, limits))
        has_helped = self._merit(best, limits).violation < _CLEAR_PROGRESS * self._merit(people, limits).violation
        if not has_helped:
            return people
        largest_addition = (roster.servers(best) - roster.servers(people)).max()
        return self.pruned(best, limits) if largest_addition > _SMALL_ADDITION else best

    def pruned(self, people: Ints, limits: Floats) -> Ints:
        """Remove people, the most expensive first, while no ratio rises past its limit.

        The number removed at once doubles after a success, and halves after a failure. The linear model only picks the
        candidates. The surrogate itself judges each, so none is missed because of nonlinearity, or because HiGHS
        stopped short of the optimum.
        """
        roster = self._roster
        slopes = self._slopes_down(people)
        limits = np.maximum(limits, self.predicted(people)) + DESCENT.negligible_change
        evaluations = 0
        for start in np.argsort(-roster.costs, kind="stable"):
            step = 1
            while (step := min(step, roster.spare(people, start))) and evaluations < DESCENT.most_removals:
                fewer = people - step * (np.arange(len(people)) == start)
                servers = roster.servers(fewer)
                rise = DESCENT.removal_optimism * (slopes @ (roster.servers(people) - servers))
                is_promising = (servers >= self._fewest).all() and (self.predicted(people) + rise <= limits).all()
                evaluations += bool(is_promising)
                if is_promising and (self.predicted(fewer) <= limits).all():
                    people = fewer
                    step *= 2
                else:
                    step //= 2
        return people

    def largest_slopes(self, people: Ints) -> Floats:
        """The most that one server fewer, in any one period, changes each scaled ratio: [constraint]."""
        return np.asarray(abs(self._slopes_down(people)).max(axis=1).toarray()).ravel()

    def _slopes_down(self, people: Ints) -> Any:
        servers = self._roster.servers(people)
        return self._slopes(servers, -np.clip(servers - self._fewest, 0, 1))

    def _merit(self, people: Ints, limits: Floats) -> _Merit:
        return _Merit(float(np.maximum(self.predicted(people) - limits, 0).sum()), self._roster.cost(people))

    def _gap(self, servers: Ints, coarse: bool) -> float:
        gap = max(DESCENT.least_gap, DESCENT.gap_in_servers / max(int(servers.sum()), 1))
        if coarse:
            gap *= DESCENT.coarse_factor_with_shifts if self._roster.has_shifts else DESCENT.coarse_factor
        return min(gap, DESCENT.widest_gap)

    def _step(self, people: Ints, limits: Floats, radius: Ints, gap: float, fewest: Ints) -> Ints:
        """The optimum of the linear model with at least the `fewest` servers [period], if it is better than `people`.

        Where that violates a constraint by more than predicted, the model is shifted by its error and solved again.
        """
        model = Linearisation(self._roster, people, radius, self._fewest, self._slopes)
        base = self.predicted(people)
        shifts = np.zeros_like(base)
        floor = fewest
        best = people
        for attempt in range(DESCENT.model_corrections):
            chosen = model.cheapest(limits - base - shifts, floor, gap)
            if chosen is None:
                break
            best = min(best, chosen, key=lambda plan: self._merit(plan, limits))
            servers = self._roster.servers(chosen)
            actual = self.predicted(chosen)
            errors = actual - base - model.change(servers)
            mispredicted = (actual > limits) & (errors > shifts + 1e-9)
            if not mispredicted.any() or self._merit(best, limits) <= _Merit(0, self._roster.cost(chosen)):
                break
            shifts = np.where(mispredicted, errors + 1e-4, shifts)
            if attempt:  # from now on remove no servers elsewhere, or each solution would have errors of its own
                floor = np.where(model.periods_affecting(mispredicted), fewest, servers)
        return best


def _radius(servers: Ints, spread: float) -> Ints:
    return np.asarray(np.maximum(np.round(spread * np.sqrt(servers)), 1), dtype=np.int64)
