"""The cheapest plan that a guide says will do, by a sequence of integer programs.

A *guide* maps the servers by period to the terms of the limits (`Limits.terms`), always with the same answer. Around a
plan, it is tried with more and with fewer servers in each period; periods far enough apart are tried together. Those
slopes make a linear model of every bound, in which HiGHS chooses all the duties at once. The radius of the model
shrinks until no change of one server a period helps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.families.staffing.constraints import Limits
from qdp_gym.families.staffing.milp import Effort
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.roster import Program, Roster

Guide = Callable[[Ints], Floats]

_GAP, _WIDEST_GAP, _NODES = 2e-4, 0.05, 60
_ALMOST_A_SERVER = 0.9  # a gap that will do, in server-periods
_ROUGHLY = 8, 3  # times the gap, without shifts and with
_TRIES, _LIFTS, _MOST_STEPS = 6, 8, 30
_MOST_BEFORE, _MOST_AFTER = 4, 9
_MOST_REMOVALS_TRIED = 100
_OPTIMISM = 0.8  # a removal is tried if this share of its predicted effect is within the aims
_NEGLIGIBLE = 1e-3  # a change in a scaled bound
_RESTLESSNESS = 1e-3  # the cost of moving one server, so that ties go to the plan that the model knows best


class Reach(NamedTuple):
    """Each of `trials` has the periods that are changed together, and the one of them that each period answers to."""

    trials: list[tuple[Ints, Ints]]

    @classmethod
    def of(cls, problem: StaffingProblem) -> Self:
        """A period's servers matter to earlier arrivals who wait for them, and to later ones while services last."""
        waits = [problem.periods(target.within or target.mean_wait or 0) for target in problem.targets]
        before = math.ceil(min(max([1, *waits, *problem._periods_until_covered[problem.arrivals > 0]]), _MOST_BEFORE))
        after = min(math.ceil(2 * problem.service.mean(problem.clock)) + 1 + (problem.patience is None), _MOST_AFTER)
        periods, repeats, trials = np.arange(problem.horizon), problem.cycles > 1, []
        blocks = np.array_split(periods, max(problem.horizon // (before + 1 + after), 1))
        for place in range(len(blocks[0])):
            changed = np.array([block[place] for block in blocks if place < len(block)])
            reached = (periods + before) % problem.horizon if repeats else np.maximum(periods + before, changed[0])
            trials.append((changed, changed[changed.searchsorted(reached, "right") - 1]))
        return cls(trials)


class Descent:
    def __init__(self, problem: StaffingProblem, roster: Roster, limits: Limits, reach: Reach, guide: Guide) -> None:
        self._problem, self._roster, self._limits, self._reach, self._guide = problem, roster, limits, reach, guide
        self._fewest = problem._fewest_servers

    def scaled(self, people: Ints) -> Floats:
        """[bound], by the guide."""
        return np.asarray(self._limits.bounds @ self._guide(self._roster.servers(people)).ravel())

    def descend(
        self, people: Ints, aims: Floats, spread: float, steps: int = _MOST_STEPS, roughly: bool = False
    ) -> Ints:
        """A cheaper plan with `scaled` at most `aims`, or else one that is nearer to them.

        The first radius is `spread` times the square root of each period's servers. `roughly` spares HiGHS the
        last few servers, which a guide that is not yet corrected cannot judge.
        """
        if self._roster.is_long:
            return self.lifted(people, aims)
        for _ in range(steps):
            radius = np.maximum(np.round(spread * np.sqrt(self._roster.servers(people))), 1).astype(np.int64)
            before = self._merit(people, aims)
            slack = _ROUGHLY[self._roster.has_shifts] if roughly or radius.max() > 1 else 1
            gap = min(max(_GAP, _ALMOST_A_SERVER / max(self._roster.servers(people).sum(), 1)) * slack, _WIDEST_GAP)
            people = self._step(people, aims, radius, gap)
            if self._merit(people, aims)[0] > 0.7 * before[0]:
                people = self.lifted(people, aims)
            after = self._merit(people, aims)
            if after[0] < 0.9 * before[0] or after[1] < before[1] * (1 - gap):
                continue
            if radius.max() == 1:
                break
            spread /= 3
        return people

    def pruned(self, people: Ints, aims: Floats) -> Ints:
        """Take people off their duties one at a time, the most expensive first, while no bound rises past its aim.

        The linear model only picks the candidates. The guide itself judges each, so none is missed for want of
        linearity, or because HiGHS stopped short.
        """
        roster, slopes, trials = self._roster, self._slopes_down(people), 0
        aims = np.maximum(aims, self.scaled(people))
        for duty in np.argsort(-roster.costs, kind="stable"):
            while roster.can_spare(people, duty) and trials < _MOST_REMOVALS_TRIED:
                fewer = people - (np.arange(len(people)) == duty)
                predicted = slopes @ (roster.servers(people) - roster.servers(fewer))
                if (roster.servers(fewer) < self._fewest).any() or (
                    self.scaled(people) + _OPTIMISM * predicted > aims + _NEGLIGIBLE
                ).any():
                    break
                trials += 1
                if (self.scaled(fewer) > aims + _NEGLIGIBLE).any():
                    break
                people = fewer
        return people

    def own_slopes(self, people: Ints) -> Floats:
        """[bound]: the most that one server fewer in any one period adds."""
        return np.asarray(abs(self._slopes_down(people)).max(axis=1).toarray()).ravel()

    def _slopes_down(self, people: Ints) -> Any:
        servers = self._roster.servers(people)
        return self._slopes(servers, -np.clip(servers - self._fewest, 0, 1))

    def _merit(self, people: Ints, aims: Floats) -> tuple[float, float]:
        return float(np.maximum(self.scaled(people) - aims, 0).sum()), float(self._roster.costs @ people)

    def _step(self, people: Ints, aims: Floats, radius: Ints, gap: float) -> Ints:
        """The model's choice, if it is better. Where the guide contradicts the model, the model is corrected."""
        model = _Model(self._roster, self._roster.servers(people), radius, self._fewest, self._slopes)
        base, floor, best = self.scaled(people), self._fewest, people
        error = np.zeros_like(base)
        for attempt in range(_TRIES):
            chosen = model.cheapest(aims - base - error, floor, gap)
            if chosen is None:
                break
            best = min(best, chosen, key=lambda plan: self._merit(plan, aims))
            servers, actual = self._roster.servers(chosen), self.scaled(chosen)
            found = actual - base - model.change(servers)
            surprises = (actual > aims) & (found > error + 1e-9)
            if not surprises.any() or self._merit(best, aims) <= (0, float(self._roster.costs @ chosen)):
                break
            error = np.where(surprises, found + 1e-4, error)
            if attempt:  # from here on mend only, or each try would bring surprises of its own
                floor = np.where(model.touching(surprises), self._fewest, servers)
        return best

    def lifted(self, people: Ints, aims: Floats) -> Ints:
        """Ever more servers where a bound is passed: one more may make no difference, as just after a deep cut."""
        roster, best, lifted = self._roster, people, people
        for doubling in range(_LIFTS):
            if not self._merit(best, aims)[0]:
                break
            servers, passed = roster.servers(lifted), self.scaled(lifted) > aims
            short = self._problem._deferred((passed @ self._limits.bounds).reshape(-1, len(servers)).any(axis=0)) > 0
            wanted = servers + short * (2**doubling + (doubling > 1) * servers // 2)
            lifted = roster.cover(
                np.minimum(wanted, roster.most_servers.clip(max=4 * servers.max() + 4)), gap=0.01
            ).people
            if (roster.servers(lifted) == servers).all():
                break
            best = min(best, lifted, key=lambda plan: self._merit(plan, aims))
        return best if self._merit(best, aims)[0] < 0.7 * self._merit(people, aims)[0] else people

    def _slopes(self, servers: Ints, steps: Ints) -> Any:
        """Sparse [bound, period]: the change for each server, on the way to `steps` more of them."""
        base, columns = self._guide(servers), []
        for changed, answers_to in self._reach.trials:
            tried = servers.copy()
            tried[changed] += steps[changed]
            slopes = (self._guide(tried) - base) * (steps[answers_to] != 0) / np.maximum(abs(steps[answers_to]), 1)
            places = np.arange(base.size), np.tile(answers_to, len(base))
            slopes[abs(slopes) < 1e-4 * ~self._limits.overall[:, None]] = 0
            columns.append(sparse.csr_array((slopes.ravel(), places), shape=(base.size, len(servers))))
        return self._limits.bounds @ sum(columns)


class _Model:
    """Servers go up, down, or beyond the radius: shifts may bring more than are wanted, and those gain nothing."""

    def __init__(
        self, roster: Roster, centre: Ints, radius: Ints, fewest: Ints, slopes: Callable[[Ints, Ints], Any]
    ) -> None:
        self._roster, self._centre = roster, centre
        self._ups, self._downs = np.minimum(radius, roster.most_servers - centre), np.clip(centre - fewest, 0, radius)
        up, self._down = slopes(centre, self._ups), slopes(centre, -self._downs)
        # Going up and down at once must gain nothing. Within a radius of 1, a row forbids it.
        wide = sparse.diags_array(((radius > 1) & (self._downs > 0)).astype(float))
        self._up = up + (-up - self._down).maximum(0) @ wide
        self._beyond = up.maximum(-self._down).maximum(0)

    def change(self, servers: Ints) -> Floats:
        moved = servers - self._centre
        ups = np.clip(moved, 0, self._ups)
        return np.asarray(
            self._up @ ups + self._down @ np.maximum(-moved, 0) + self._beyond @ np.maximum(moved - ups, 0)
        )

    def touching(self, bounds: Bools) -> Bools:
        """[period]: whether it bears on any of these."""
        return np.asarray(bounds @ (abs(self._up) + abs(self._down)) > 0)

    def cheapest(self, room: Floats, floor: Ints, gap: float) -> Ints | None:
        """The cheapest plan whose `change` is at most `room` or, failing that, one that passes it least."""
        horizon, bounds = len(floor), len(room)
        one, none = sparse.eye_array(horizon), sparse.csr_array((horizon, bounds))
        moves = sparse.hstack([one, -one, one, none])
        rows = sparse.vstack(
            [
                sparse.hstack([self._up, self._down, self._beyond, -sparse.eye_array(bounds)]),
                sparse.hstack([one, one, 0 * one, none]),
                -moves,
            ]
        )
        room = np.concatenate([room, np.maximum(self._ups, self._downs), self._centre - floor])
        costs = np.concatenate([np.full(3 * horizon, _RESTLESSNESS), np.full(bounds, 100 * self._roster.penalty)])
        for excess in (0, np.inf):
            most = np.concatenate(
                [self._ups, self._downs, np.full(horizon, self._centre.max() + 1), np.full(bounds, excess)]
            )
            program = Program(self._centre, moves, rows, room, costs, most, np.arange(len(most)) < 3 * horizon)
            if (people := self._roster.cheapest(program, Effort(gap, _NODES))) is not None:
                return people
        return None
