"""Staffing plans as an optimiser for the loop in `solver/constrained/loop.py`.

1. Long steps on QPLEX, corrected by small samples, come near the optimum. If the first of them saves little on a
   cover of a verified plan, that cover is verified at once.
2. Fine steps follow, on a sample average if that is affordable and the servers are not very many. Their samples have
   half as many episodes as a usual verification.
3. If a larger verification would make the plan enough cheaper, it is adopted, and one more fine step follows.

After a failed verification the optimiser descends again, and after repeated failures it only adds servers. After a
success it proposes a descent with a narrower margin, and then plans from which single people are pruned.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import cache

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.correction import BiasCorrection
from qdp_gym.families.staffing.search.descent import Descent
from qdp_gym.families.staffing.search.differences import Slopes
from qdp_gym.families.staffing.search.settings import BUDGET, DESCENT, MARGINS, PLAN
from qdp_gym.families.staffing.search.state import StaffingSearch
from qdp_gym.families.staffing.search.surrogates import PlanSurrogate, sample_average_surrogate
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.constrained.loop import Candidate, Failure, Optimiser
from qdp_gym.solver.constrained.margins import Margins
from qdp_gym.solver.constrained.verification import Verifier

# The first radius of a descent on QPLEX, as a multiple of the square root of each period's servers.
_FIRST_SPREAD = 1.0
_COARSE_SPREAD = 0.3
_FINE_SPREAD = 0.2

_SLOPE_SPREAD = 0.5  # in the same units: how far a sample average's slopes serve, which are expensive to renew


class _Phase(Enum):
    """The kind of descent that follows a sample."""

    COARSE = auto()
    OPTIMISTIC = auto()
    FINAL = auto()


class PlanOptimiser(Optimiser[Ints]):
    """A point is the people on each start of the `roster`. The search begins from `start`.

    If `start` covers a plan that has passed verification, it is verified in preference to any more expensive plan.

    Attributes:
        margins: The margin rule for the attempts of `verifier`.
    """

    def __init__(self, search: StaffingSearch, roster: Roster, start: Ints, verifier: Verifier, is_cover: bool) -> None:
        self._search = search
        self._roster = roster
        self._people = start
        self._descent = self._on_qplex = self._descent_on(search.qplex, slope_spread=0)
        self._correction = search.qplex_correction
        self._is_on_qplex = True
        self._phase = _Phase.COARSE
        self._untried_cover = start if is_cover else None
        self._is_on_cover = False
        self._proposed: set[bytes] = set()  # the less conservative plans so far

        plan = StaffingPlan._of(search.problem, roster, start)
        search.offer(plan, seems_feasible=is_cover)
        self._largest_sample = BUDGET.fewest_sample_episodes
        pilot = verifier.sample(plan, self._largest_sample)
        self._warm_up = pilot.warm_up
        self.margins = Margins(search.problem, verifier, pilot, search.requested, MARGINS)
        self.margins.request(search.episodes)

    @override
    def current(self) -> Candidate[Ints]:
        candidate = self._candidate(self._people)
        if self._is_on_cover:
            return replace(candidate, retry_episodes=PLAN.cover_retry * self.margins.episodes)
        return candidate

    @override
    def sample_sizes(self, failures: int) -> Iterator[int]:
        if not failures and not self._roster.is_long and self._first_descent():
            yield from self._coarse_steps()
            yield from self._fine_steps()
            while self._enlarge_verification():
                yield self._search.budget.sample(PLAN.exploring_share, self.margins.episodes)
        cover = self._untried_cover
        self._is_on_cover = False
        if cover is not None and self._roster.cost(self._people) >= self._roster.cost(cover):
            self._people = cover
            self._untried_cover = None
            self._is_on_cover = True

    @override
    def correct(self, candidate: Candidate[Ints], sample: Evaluation, is_verification: bool) -> None:
        plan = StaffingPlan._of(self._search.problem, self._roster, candidate.point)
        if not is_verification:
            self._warm_up = sample.warm_up
            self._search.offer(plan, seems_feasible(sample))
        elif sample.verdict == "met":
            self._search.offer(plan, seems_feasible=True)

        self._correction.learn(self._descent.predicted(candidate.point), sample)
        if not self._is_on_qplex:  # the search over shifts begins on QPLEX again
            self._search.qplex_correction.learn(self._on_qplex.predicted(candidate.point), sample)
        if sample.episodes and sample.episodes >= self._largest_sample:
            self._largest_sample = sample.episodes
            self.margins.learn(sample)
        self.margins.update(self._correction.precision(self._descent.largest_slopes(self._people)))

    @override
    def optimise(self, limits: Floats, failure: Failure | None) -> bool:
        scaled = self._correction.surrogate_limits(limits)
        if failure:
            return self._repair(scaled, failure)
        if self._phase is _Phase.COARSE:
            self._people = self._descent.descend(self._people, scaled, _COARSE_SPREAD, coarse=True)
        elif self._phase is _Phase.OPTIMISTIC:
            errors = self._correction.standard_errors(self._descent.largest_slopes(self._people))
            self._people = self._descended(scaled + PLAN.optimism * errors)
        else:
            self._people = self._descended(scaled)
        return True

    @override
    def relax(self, verified: Candidate[Ints], round_number: int) -> Sequence[Candidate[Ints]]:
        self._people = verified.point
        if round_number > PLAN.prunings:  # if the caller chose a small verification, find what the usual would save
            usual = self._search.budget.usual
            if self.margins.episodes >= usual:
                return []
            return [self._candidate(self._descent.pruned(self._people, self._surrogate_limits(episodes=usual)))]
        if round_number == 0:
            limits = self._surrogate_limits(caution=PLAN.relaxed_caution)
            people = self._descended(self._admitting(self._people, limits))
        else:
            people = self._descent.pruned(self._people, self._surrogate_limits())
        if people.tobytes() in self._proposed:  # a second attempt has less risk to spend, so is unlikely to pass
            return []
        self._proposed.add(people.tobytes())
        return [self._candidate(people)]

    def _first_descent(self) -> bool:
        """Descend on QPLEX with no margin. Returns False if even that saves little on a cover."""
        cover = self._untried_cover
        limits = self._correction.surrogate_limits(self.margins.limits)
        if cover is not None:
            limits = self._admitting(cover, limits)
        self._people = self._descent.descend(self._people, limits, _FIRST_SPREAD, coarse=True)
        cost = self._roster.cost
        if cover is not None and cost(self._people) >= (1 - PLAN.least_joint_saving) * cost(cover):
            self._people = cover
            return False
        return True

    def _coarse_steps(self) -> Iterator[int]:
        """Sample until a descent stays near the plan that was last sampled."""
        for _ in range(PLAN.coarse_rounds):
            yield self._search.budget.sample(PLAN.coarse_share, self.margins.episodes)
            if not self._correction.is_stale(self._descent.predicted(self._people)):
                break

    def _fine_steps(self) -> Iterator[int]:
        search, verification = self._search, self.margins.episodes
        episodes = search.budget.surrogate(verification, len(search.differences))
        if episodes and self._roster.servers(self._people).max() <= PLAN.most_servers_on_samples:
            surrogate = sample_average_surrogate(
                search.problem, search.constraints, search.run, episodes, self._warm_up
            )
            self._descent = self._descent_on(surrogate, _SLOPE_SPREAD)
            self._correction = BiasCorrection(search.constraints, relative_error=episodes**-0.5)
            self._is_on_qplex = False
            search.last_surrogate = "simulation"
        self._phase = _Phase.OPTIMISTIC
        yield search.budget.sample(PLAN.exploring_share, verification)
        self._phase = _Phase.FINAL
        yield search.budget.sample(PLAN.final_share, verification)

    def _enlarge_verification(self) -> bool:
        """Adopt a larger verification if its narrower margin saves enough, and return whether one did."""
        episodes = self.margins.episodes
        sizes = [size for size in self._search.budget.sizes if size > episodes]

        @cache
        def plan_for(size: int) -> Ints:
            return self._descended(self._surrogate_limits(episodes=size))

        for size in sizes:
            least_saving = BUDGET.saving_per_doubling * math.log2(size / episodes)
            enough = (1 - least_saving) * min(map(self._roster.cost, (self._people, plan_for(episodes))))
            # The largest size saves the most, so as a rule one descent rules them all out.
            if all(self._roster.cost(plan_for(each)) < enough for each in (sizes[-1], size)):
                self._people = plan_for(size)
                self._search.episodes = size
                self.margins.request(size)
                return True
        return False

    def _repair(self, limits: Floats, failure: Failure) -> bool:
        """Change the plan after a failure, and return whether it is worth verifying."""
        descent, before = self._descent, self._people
        predicted = descent.predicted(before)
        if failure.number > 1:  # insist on a change, by asking for a tenth of a server's worth of improvement
            improved = np.minimum(limits, predicted) - descent.largest_slopes(before) / 10
            limits = np.where(failure.constraints, improved, limits)
        if failure.number > 2:
            self._people = descent.increased(before, limits, _FIRST_SPREAD)
        else:
            self._people = self._descended(limits)
        is_stuck = (self._people == before).all() and (predicted > limits).any()
        return not is_stuck or (failure.number == 1 and failure.verification.verdict != "violated")

    def _descended(self, limits: Floats) -> Ints:
        """A fine descent. On a sample average it makes few steps, because each plan that it tries is simulated."""
        if self._is_on_qplex:
            return self._descent.descend(self._people, limits, _FINE_SPREAD)
        return self._descent.descend(self._people, limits, spread=0, steps=PLAN.sampled_steps)

    def _admitting(self, people: Ints, limits: Floats) -> Floats:
        """Raise the `limits` to admit a plan that is known to be feasible, whatever the surrogate says."""
        return np.asarray(np.maximum(limits, self._descent.predicted(people) + DESCENT.negligible_change))

    def _surrogate_limits(self, caution: float = 1.0, episodes: int | None = None) -> Floats:
        return self._correction.surrogate_limits(self.margins.limits_with_margin(caution, episodes))

    def _descent_on(self, surrogate: PlanSurrogate, slope_spread: float) -> Descent:
        search = self._search
        slopes = Slopes(search.differences, surrogate, slope_spread)
        return Descent(search.problem, self._roster, search.constraints, surrogate, slopes, self._record)

    def _record(self, people: Ints) -> None:
        problem, roster = self._search.problem, self._roster
        self._search.run.record(-roster.cost(people), lambda: StaffingPlan._of(problem, roster, people))

    def _candidate(self, people: Ints) -> Candidate[Ints]:
        return Candidate(
            point=people,
            policy=StaffingPlan._of(self._search.problem, self._roster, people),
            value=-self._roster.cost(people),
            measures=self._correction.measures(self._descent.predicted(people)),
            episodes=self.margins.episodes,
        )


def seems_feasible(sample: Evaluation) -> bool:
    """Whether every point estimate is within its limit."""
    return bool((sample._bounds.values <= sample._bounds.limits).all())
