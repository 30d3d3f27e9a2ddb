"""The backward pass of one policy at several levels of demand, over a horizon or in the long run of a cycle.

Each level has its own sigma. Q is the levels' mean given the count, so that mass * Q is the gradient of their sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.station.qplex.kernels import new_pulling
from qdp_gym.families.station.qplex.passes import Course, Passes, Rewards, readable
from qdp_gym.numerics.steady_state import relative_turn

_UNREACHED_MASS = 1e-200  # so that a count that no level reaches weighs them by their probabilities
_ROUGH_TOLERANCE = 1e-4
_FORGOTTEN = 1e-3  # of the most that sigma has varied
_PERIODS_PER_LOOK = 8
_TURNS_TO_FORGET = 2


class Level(NamedTuple):
    probability: float
    passes: Passes
    course: Course


@dataclass(frozen=True, eq=False)
class Courses:
    """Where `policy` leads at each level."""

    levels: Sequence[Level]
    policy: Floats

    @cached_property
    def usual_states(self) -> list[Floats]:
        return [np.einsum("tz,tzl->zl", course.mass, course.xi) / len(course.mass) for *_, course in self.levels]

    @cached_property
    def shares(self) -> Floats:
        """P(level | count): [level, period, count]."""
        masses = np.array([level.probability * (level.course.mass[:-1] + _UNREACHED_MASS) for level in self.levels])
        return np.asarray(masses / masses.sum(axis=0))


class Backward:
    """For one thread. An objective is given as `Rewards` for each level."""

    def __init__(self, courses: Courses) -> None:
        self.levels, self.policy, self._courses = courses.levels, courses.policy, courses
        self._scratch = new_pulling(self.levels[0].passes.queue)

    def q(self, rewards: Sequence[Rewards], greedy: bool = False, tolerance: float = 0.0) -> Floats:
        """[period, count, action]."""
        return self._mixed(self._settled(rewards, greedy, 2, tolerance)[0])

    def sigma(self, rewards: Sequence[Rewards], greedy: bool) -> Floats:
        """[t = 0..T, count, label], weighted by the levels' probabilities. In a cycle, up to a constant."""
        _, sigmas = self._settled(rewards, greedy, len(self.policy) + 1, 0.0)
        return np.asarray(np.tensordot([level.probability for level in self.levels], sigmas, 1))

    def brief_q(self, rewards: Sequence[Rewards], period: int) -> Floats:
        """Q, but for a constant in each period, where all rewards are of this `period`'s usage and its next count.

        It is taken to be 0 from where the state no longer foretells them.
        """
        qs = np.zeros((len(self.levels), *self.policy.shape))
        for index, (own, q) in enumerate(zip(rewards, qs, strict=True)):
            if not self._add_brief_q(index, own, period, q):
                return self.q(rewards, tolerance=_ROUGH_TOLERANCE)
        return self._mixed(qs)

    def _settled(self, rewards: Sequence[Rewards], greedy: bool, kept: int, tolerance: float) -> tuple[Floats, Floats]:
        """Each level's Q, and the last `kept` of its sigmas."""
        periods, (_, passes, course) = len(self.policy), self.levels[0]
        qs = np.empty((len(self.levels), *self.policy.shape))
        sigmas = np.empty((len(self.levels), kept, *course.xi.shape[1:]))

        def turn(later: Floats) -> tuple[Floats, None]:
            for sigma, own, values in zip(sigmas, rewards, later, strict=True):
                sigma[periods % kept] = values + own.of_count[-1, :, None]
            if greedy and len(self.levels) > 1:
                self._sweep_together(rewards, sigmas, qs)
            else:
                self._step(self.policy, rewards, range(periods), sigmas, qs, greedy)
            return sigmas[:, 0], None

        nothing = np.zeros_like(sigmas[:, 0])
        if not passes.repeats:
            turn(nothing)
        else:
            # A sweep on labels that belong to another policy need not settle; a forward pass will judge it.
            tolerance = max(tolerance, passes.tolerance_of_values)
            relative_turn(turn, nothing, tolerance, passes.most_turns, greedy, patient=not greedy)
        return qs, sigmas

    def _step(
        self, policy: Floats, rewards: Sequence[Rewards], span: range, sigmas: Floats, qs: Floats, greedy: bool = False
    ) -> None:
        for (_, passes, course), own, sigma, q in zip(self.levels, rewards, sigmas, qs, strict=True):
            passes.backward(self._scratch, course, policy, own, span, sigma, q, greedy)

    def _sweep_together(self, rewards: Sequence[Rewards], sigmas: Floats, qs: Floats) -> None:
        """No policy is told the level, so all take the action that is best on their mean."""
        policy, pure = self.policy.copy(), np.eye(self.policy.shape[2])
        view = readable(policy)
        for period in reversed(range(len(policy))):
            self._step(view, rewards, range(period, period + 1), sigmas, qs)
            best = pure[np.einsum("kz,kza->za", self._courses.shares[:, period], qs[:, period]).argmax(axis=1)]
            if (best != policy[period]).any():
                policy[period] = best
                self._step(view, rewards, range(period, period + 1), sigmas, qs)

    def _add_brief_q(self, index: int, rewards: Rewards, period: int, q: Floats) -> bool:
        """One level's. False if a cycle remembers for too many turns."""
        _, passes, course = self.levels[index]
        sigma, periods = np.empty((2, *course.xi.shape[1:])), len(q)
        sigma[(period + 1) % 2] = rewards.of_count[period + 1, :, None]
        span, found, most = range(period, period + 1), q, 0.0
        for turn in range(_TURNS_TO_FORGET + 1):
            while span:
                passes.backward(self._scratch, course, self.policy, rewards, span, sigma, found)
                if turn:
                    q[span.start : span.stop] += found[span.start : span.stop]
                variation = self._variation(index, span.start, sigma[span.start % 2])
                if variation < _FORGOTTEN * (most := max(most, variation)):
                    return True
                span = range(max(span.start - _PERIODS_PER_LOOK, 0), span.start)
            if not passes.repeats:
                return True
            sigma[periods % 2] = sigma[0]
            span, found = range(max(periods - _PERIODS_PER_LOOK, 0), periods), np.empty_like(q)
            rewards = Rewards(rewards.row, *(readable(np.zeros(table.shape)) for table in rewards[1:]))
        return False

    def _variation(self, index: int, t: int, sigma: Floats) -> float:
        """The mean deviation over the states of time t, and over the usual ones, to which a switch might lead."""
        course = self.levels[index].course
        weights = (course.mass[t, :, None] * course.xi[t] + self._courses.usual_states[index]) / 2
        return float(np.vdot(weights, np.abs(sigma - np.vdot(weights, sigma))))

    def _mixed(self, qs: Floats) -> Floats:
        return np.asarray(qs[0] if len(qs) == 1 else np.einsum("ktz,ktza->tza", self._courses.shares, qs))
