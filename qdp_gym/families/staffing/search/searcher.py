"""Descend on QPLEX, correct it by simulation, and verify on fresh random numbers.

QPLEX misjudges what one server does by some tenths of it, which decides the last server of each period. So where
episodes are cheap, the last steps are guided by a small fixed sample instead.
"""

import math
from functools import cache

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.parallel import ordered_map
from qdp_gym._support.seeds import derive_seed
from qdp_gym._support.time_limits import check_time
from qdp_gym.families.staffing.constraints import Limits
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.correction import Correction
from qdp_gym.families.staffing.search.descent import Descent, Guide, Reach
from qdp_gym.families.staffing.search.qplex import Estimate
from qdp_gym.families.staffing.simulation.engine import StaffingSampler
from qdp_gym.families.staffing.simulation.measures import mean_records
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.simulation.tally import joined
from qdp_gym.solver.constrained.verification import Verifier

_CUSTOMERS, _MOST_CUSTOMERS = 3e8, 1.2e9  # in a verification: as a rule, and where more make the plan cheaper
_FEWEST_EPISODES, _USUAL_EPISODES = 1000, 100_000
_CHEAP_CUSTOMERS, _MOST_CHEAP_EPISODES = 6e6, 30_000  # however small the verification, the search may sample these
_TRIALS_IN_A_CHEAP_SAMPLE = 6
_WORTHWHILE_SAVING = 2.5e-3  # of the cost, for each doubling of the episodes
_FEWEST_TO_GUIDE = 150  # episodes; with fewer, their noise is worse than QPLEX's error
_FEWEST_TO_CORRECT = 100
_PARTS = 8  # of a guiding sample, for threads to share
_QPLEX_DRIFT = 0.2
_CHANCE_TO_FAIL, _GAMBLE = 0.25, 0.6  # of a verification
_HOPE = 1.5  # standard errors
_NOT_WORTH_LOWERING = 0.1  # of its limit: a measure this low that is still undecided needs episodes, not servers
_WORTH_A_GAMBLE = 1e-3  # of the cost
_SECOND_LOOK = 4  # times the episodes, for a cover: it has the servers of a plan that has passed
_ROUNDS, _ATTEMPTS, _PRUNINGS = 4, 6, 3
_SECONDS_TO_COVER = 1.0  # for a run that is cut short


class Searcher:
    """`guide` says what guided the last steps: "qplex" or "simulation". QPLEX's corrections serve every `solve`."""

    def __init__(self, problem: StaffingProblem, run: Run, episodes: int | None) -> None:
        self._problem, self._run, self._limits, self.guide = problem, run, Limits.of(problem), "qplex"
        self._sizes, self._reach = [episodes] if episodes else _sizes(problem), Reach.of(problem)
        self._episodes, self._warm_up, self.advice, self._has_offered_feasible = self._sizes[0], 0, "", False
        self._cheap = int(min(_CHEAP_CUSTOMERS / _episode_work(problem), _MOST_CHEAP_EPISODES))
        self._qplex = self._remembered(Estimate(problem)), Correction(self._limits, _QPLEX_DRIFT)

    def solve(
        self, roster: Roster, start: Ints, verifier: Verifier, fallback: bool = False
    ) -> tuple[StaffingPlan, Evaluation]:
        """With `fallback`, `start` is put to verification rather than any dearer plan."""
        self._roster, self._verifier, self._people = roster, verifier, start
        self._follow(*self._qplex)
        self._offer(self._plan(), seems_feasible=fallback)
        if not roster.is_long:
            self._approach()
            self._polish()
            while self._grow():
                self._polish()
        tried = []
        for attempt in range(_ATTEMPTS):
            falls_back = fallback and roster.costs @ self._people >= roster.costs @ start
            if falls_back:
                self._people, fallback = start, False
            plan, verification = self._verify()
            if falls_back and verification.verdict == "undecided":
                plan, verification = self._verify(_SECOND_LOOK)
            if verification.verdict == "met":
                return self._cheapened(plan, verification)
            tried.append((plan, verification))
            if attempt + 1 == _ATTEMPTS or not self._mend(verification, attempt):
                break
        seeming = [(plan, result) for plan, result in tried if _seems_feasible(result)]
        return max(seeming, key=lambda pair: pair[1].value, default=tried[-1])

    def _cheapened(self, plan: StaffingPlan, verification: Evaluation) -> tuple[StaffingPlan, Evaluation]:
        """From a verified plan, try one bolder descent, and then remove whoever can clearly be spared."""
        costs, best = self._roster.costs, self._people
        self._correction.learn(self._descent.scaled(best), verification)
        for attempt in range(1 + _PRUNINGS):
            if attempt == 0:
                self._people = self._descend(self._aims(chance_to_fail=_GAMBLE), 1)
            else:
                self._people = self._descent.pruned(best, self._aims())
            if costs @ self._people < (1 - _WORTH_A_GAMBLE) * (costs @ best):
                cheaper, outcome = self._verify()
                self._correction.learn(self._descent.scaled(self._people), outcome)
                if outcome.verdict == "met":
                    plan, verification, best = cheaper, outcome, self._people
            self._people = best
        self.advice = self._cost_of_margin()
        return plan, verification

    def _cost_of_margin(self) -> str:
        """A message, if the caller's `episodes` are so few that a verification of the usual size would pass less."""
        costs, usual = self._roster.costs, _sizes(self._problem)[0]
        if self._episodes >= usual or not costs @ self._people:
            return ""
        saving = 1 - costs @ self._descent.pruned(self._people, self._aims(usual)) / (costs @ self._people)
        advice = f"the margin that {self._episodes:,} episodes need is about {saving:.0%} of the cost"
        return f"{advice}: raise the option episodes" if saving >= 0.01 else ""

    def _approach(self) -> None:
        """Long steps on QPLEX, corrected by small samples until the plan stays near the last of them."""
        self._people = self._descent.descend(self._people, self._aims(), spread=1, roughly=True)
        for _ in range(_ROUNDS):
            self._correct(1 / 32)
            self._people = self._descent.descend(self._people, self._aims(), spread=0.3, roughly=True)
            if not self._correction.is_stale(self._descent.scaled(self._people)):
                break

    def _verify(self, times: int = 1) -> tuple[StaffingPlan, Evaluation]:
        plan = self._plan()
        verification = self._verifier.verify(plan, times * self._episodes)
        if verification.verdict == "met":
            self._offer(plan, seems_feasible=True)
        return plan, verification

    def _polish(self) -> None:
        """Sample half as many episodes as verification will, in two parts, and descend after each.

        The larger part is of a hopeful plan, so that a server whose need is in doubt is judged without it.
        """
        guiding = max(self._episodes // (10 * len(self._reach.trials)), self._cheap // _TRIALS_IN_A_CHEAP_SAMPLE)
        self.guide = "simulation" if guiding >= _FEWEST_TO_GUIDE else "qplex"
        if self.guide == "simulation":
            self._follow(self._sampled(guiding), Correction(self._limits, guiding**-0.5))
        self._correct(1 / 8)
        doubts = self._correction.doubts(self._descent.own_slopes(self._people))
        self._people = self._descend(self._aims() + _HOPE * doubts, 3)
        self._correct(3 / 8)
        self._people = self._descend(self._aims(), 1)

    def _grow(self) -> bool:
        """Take a larger verification, if its narrower margin makes the plan enough cheaper."""
        costs = self._roster.costs
        for size in self._sizes[self._sizes.index(self._episodes) + 1 :]:
            cheaper = self._descend(self._aims(size), 1)
            if costs @ cheaper < (1 - _WORTHWHILE_SAVING * math.log2(size / self._episodes)) * (costs @ self._people):
                self._episodes, self._people = size, cheaper
                return True
        return False

    def _mend(self, verification: Evaluation, attempt: int) -> bool:
        """Descend again after a failure. After two, only add servers. Returns whether to try again."""
        descent, before, standing = self._descent, self._people, verification._bounds
        self._correction.learn(descent.scaled(before), verification)
        aims = self._aims()
        failing = (standing.upper > standing.limits) & (standing.values > _NOT_WORTH_LOWERING * standing.limits)
        if not failing.any():
            return False
        if attempt:
            aims = np.where(failing, np.minimum(aims, descent.scaled(before)) - descent.own_slopes(before) / 10, aims)
        self._people = descent.lifted(before, aims) if attempt > 1 else self._descend(aims, 2 + attempt)
        stuck = (self._people == before).all() and (descent.scaled(before) > aims).any()
        return not (stuck and (attempt or verification.verdict == "violated"))

    def _descend(self, aims: Floats, steps: int) -> Ints:
        """`steps` limits a guide that simulates, whose every step costs a fifth of a verification."""
        if self.guide == "qplex":
            return self._descent.descend(self._people, aims, spread=0.2)
        return self._descent.descend(self._people, aims, spread=0, steps=steps)

    def _correct(self, share: float) -> None:
        plan = self._plan()
        sample = self._verifier.sample(plan, max(int(share * max(self._episodes, self._cheap)), _FEWEST_TO_CORRECT))
        self._correction.learn(self._descent.scaled(self._people), sample)
        self._warm_up = sample.warm_up
        self._run.record(sample.value, lambda: plan)
        self._offer(plan, seems_feasible=_seems_feasible(sample))

    def _offer(self, plan: StaffingPlan, seems_feasible: bool) -> None:
        """For a run that is cut short, keep the latest plan that seems to meet the targets, or else the latest."""
        problem = self._problem

        def with_shifts() -> StaffingPlan:
            roster = Roster.of(problem)
            return StaffingPlan._of(problem, roster, roster.cover(plan.servers, seconds=_SECONDS_TO_COVER).people)

        if seems_feasible or not self._has_offered_feasible:
            self._has_offered_feasible = seems_feasible
            self._run._offer(with_shifts if problem.shifts and not plan.shifts else lambda: plan)

    def _aims(self, episodes: int | None = None, chance_to_fail: float = _CHANCE_TO_FAIL) -> Floats:
        slopes = self._descent.own_slopes(self._people)
        return self._correction.aims(episodes or self._episodes, self._verifier.next_risk, slopes, chance_to_fail)

    def _plan(self) -> StaffingPlan:
        return StaffingPlan._of(self._problem, self._roster, self._people)

    def _follow(self, guide: Guide, correction: Correction) -> None:
        self._descent = Descent(self._problem, self._roster, self._limits, self._reach, guide)
        self._correction = correction

    def _sampled(self, episodes: int) -> Guide:
        """Every plan gets the latest sample's warm-up, as finding its own would cost more than the trial."""
        run, sampler, warm_up = self._run, StaffingSampler(self._problem), self._warm_up
        seed, size = np.uint64(derive_seed(run.seed, "guide")), math.ceil(episodes / _PARTS)
        parts = [range(episodes)[first : first + size] for first in range(0, episodes, size)]

        def records(servers: Ints) -> Floats:
            run.episodes += episodes
            play = sampler.plan_player(StaffingPlan(servers))
            totals = ordered_map(lambda part: play(seed, part, warm_up), parts, run.workers)
            return mean_records(self._problem, joined(list(totals)).sums)

        return self._remembered(records)

    def _remembered(self, records: Guide) -> Guide:
        @cache
        def terms(key: bytes) -> Floats:
            check_time()
            return self._limits.terms(records(np.frombuffer(key, dtype=np.int64).copy()))

        return lambda servers: terms(servers.tobytes())


def _seems_feasible(sample: Evaluation) -> bool:
    return bool((sample._bounds.values <= sample._bounds.limits).all())


def _episode_work(problem: StaffingProblem) -> float:
    """In customers. A period costs as much as some eight of them."""
    return problem.workload.episode_cost(problem.workload.services + 8 * problem.horizon, min(problem.cycles, 2))


def _sizes(problem: StaffingProblem) -> list[int]:
    """The numbers of episodes that a verification may have."""
    work = _episode_work(problem)
    usual = max(int(float(f"{min(_CUSTOMERS / work, _USUAL_EPISODES):.2g}")), _FEWEST_EPISODES)
    return [usual] + [times * usual for times in (4, 16) if times * usual * work <= _MOST_CUSTOMERS]
