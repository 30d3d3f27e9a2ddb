"""Constraints for policies that QPLEX cannot evaluate, such as lookahead policies, by stochastic dual ascent.

A shadow price on each constraint enters the value function, and so the policy. Each sample then moves the
logarithm of every price in proportion to its constraint's relative violation, on ever larger samples. Step sizes adapt
as in Rprop: they grow while a violation keeps its sign, and shrink when it changes.

The count policy is found first. It gives the first prices, and it is returned unless a better policy passes
verification. Both use the same verifier, so that the guarantee covers both.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.base import Policy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.loop import Candidate, Failure, Optimiser, optimise_and_verify
from qdp_gym.solver.constrained.margins import Margins, MarginSettings
from qdp_gym.solver.constrained.method import solve_constrained
from qdp_gym.solver.constrained.settings import REFITTING, PriceSettings
from qdp_gym.solver.constrained.tables import SMALLEST_LIMIT, StateTables
from qdp_gym.solver.constrained.tabular_search import TabularSearch
from qdp_gym.solver.constrained.verification import Verifier
from qdp_gym.solver.quadratic_values import QuadraticLookahead

_NOT_BETTER = "no lookahead policy that earns more passed verification, so the qdp policy is returned"
_LEAST_REPAIR_STEP = 0.5  # on the logarithm of a price
_ROUNDS_ON_NEW_STATES = 6  # later fits keep their states, so that only a change of the prices changes the policy
_WORK_OF_A_DRAW = 2  # in the units of `decision_cost`
_TYPICAL_TARGET_PRICE = 0.25  # for a customer lost or a period of waiting, as a share of the largest amount for one


def solve_by_prices(
    problem: TabularProblem, run: Run, policy_of: Callable[[Floats], Policy], confidence: float, episodes: int | None
) -> Solution:
    """Find a verified policy of the kind that `policy_of` builds from sigma [t = 1..T, state, remaining time - 1]."""
    search = TabularSearch(StateTables(problem, None), run, confidence, randomized=False)
    base, dual = solve_constrained(search, randomized=False, episodes=episodes)
    run._offer(lambda: base.policy)

    settings, surrogate = search.settings, search.surrogate
    margins = _margins(problem, search.verifier, base, episodes, settings.margins, settings.prices)
    margins.plan(dual.elasticity)
    binding = dual.multipliers[dual.multipliers > 0]
    typical = binding.mean() if len(binding) else abs(base.value) / search.money_unit / 100 / len(margins.limits)
    pricing = _Pricing(
        dual.multipliers / surrogate.limits,
        typical / np.maximum(margins.tightened_limits, SMALLEST_LIMIT),
        lambda prices: policy_of(search.money_unit * surrogate.greedy_sigma(dual.optimum, prices)),
        search.money_unit,
    )
    return _better_of(problem, run, base, pricing, margins, settings.prices)


def solve_by_refitting(
    problem: BaseProblem,
    run: Run,
    base: Solution,
    lookahead: QuadraticLookahead,
    confidence: float,
    episodes: int | None,
) -> Solution:
    """Find a verified policy by fitting `lookahead` again at each set of prices. `base` is the solution of qdp."""
    verifier = Verifier(problem, run, confidence)
    verifier.attempts = base.details["attempts"]
    usual = MarginSettings()
    draws = max(problem.workload.episode_cost(cycles=1), usual.fewest_draws)
    settings = replace(REFITTING, slowness=problem.horizon * lookahead.model.decision_cost / (_WORK_OF_A_DRAW * draws))
    margins = _margins(problem, verifier, base, episodes, usual, settings)
    margins.plan(elasticity=0.0)
    first, typical = np.zeros(problem.constraint_count), np.full(problem.constraint_count, lookahead.model.money_unit)
    if base.shadow_prices is not None:
        first[: problem.limits.size] = base.shadow_prices.ravel()
    typical[problem.limits.size :] *= _TYPICAL_TARGET_PRICE
    lookahead.model = lookahead.model.priced(first)
    lookahead.improve()
    fits = chain(repeat(lookahead.improve, _ROUNDS_ON_NEW_STATES), repeat(lookahead.refit))

    def policy_at(prices: Floats) -> Policy:
        lookahead.model = lookahead.model.priced(prices)
        return next(fits)()

    return _better_of(problem, run, base, _Pricing(first, typical, policy_at, 1.0), margins, settings)


class _Pricing(NamedTuple):
    """The `first` and `typical` prices [constraint], in multiples of `money_unit`, and the policy at any prices."""

    first: Floats
    typical: Floats
    policy_at: Callable[[Floats], Policy]
    money_unit: float


def _margins(
    problem: BaseProblem,
    verifier: Verifier,
    base: Solution,
    episodes: int | None,
    settings: MarginSettings,
    prices: PriceSettings,
) -> Margins:
    assert base.verification is not None
    smaller_budget = replace(settings, most_draws=settings.most_draws / prices.slowness)
    return Margins(problem, verifier, base.verification, episodes, smaller_budget)


def _better_of(
    problem: BaseProblem, run: Run, base: Solution, pricing: _Pricing, margins: Margins, settings: PriceSettings
) -> Solution:
    """The policy that dual ascent finds, if it passes verification and earns more than `base`; or else `base`."""
    assert base.verification is not None
    optimiser = _PriceOptimiser(run, settings, margins, pricing, base.verification)
    found = optimise_and_verify(optimiser, margins, settings.loop).accepted
    if found is None or found.verification.verdict != "met" or found.verification.value < base.value:
        return run._adopt(base, _NOT_BETTER)
    verification = found.verification
    of_levels = found.candidate.point[: problem.limits.size].reshape(problem.limits.shape)
    return run.finish(
        found.candidate.policy,
        verification.value,
        verification=verification,
        shadow_prices=of_levels * pricing.money_unit if of_levels.size else None,
        details={
            "standard_error": verification.standard_error,
            "gain_over_qdp": verification.value - base.value,
            "gain_error": float(np.hypot(verification.standard_error, base.verification.standard_error)),
            "confidence": margins.verifier.confidence,
            "attempts": margins.verifier.attempts,
        },
    )


class _PriceOptimiser(Optimiser[Floats]):
    """A point is the prices [constraint].

    The latest sample takes the place of a surrogate. At first that is the count policy's verification.
    """

    def __init__(
        self, run: Run, settings: PriceSettings, margins: Margins, pricing: _Pricing, sample: Evaluation
    ) -> None:
        self._run = run
        self._settings = settings
        self._margins = margins
        self._policy_at = pricing.policy_at
        self._sample = sample
        self._prices = pricing.first
        self._offsets = settings.offset * pricing.typical
        self._step_sizes = np.full(len(self._prices), settings.first_step)
        self._violations = np.zeros(len(self._prices))
        self._repair: int | None = None  # the number of the repair that is under way, from 0
        self._is_stage_done = False

    @override
    def current(self) -> Candidate[Floats]:
        policy, sample = self._policy_at(self._prices), self._sample
        return Candidate(self._prices, policy, sample.value, sample._bounds.values, self._margins.episodes)

    @override
    def sample_sizes(self, failures: int) -> Iterator[int]:
        if not failures:
            for share, most_samples in self._settings.schedule:
                for _ in range(most_samples):
                    yield self._episodes(share)
                    if self._is_stage_done:
                        break
        for repair in range(self._settings.repairs):
            self._repair = repair
            yield self._episodes(self._settings.repair_share)
            if self._is_stage_done:
                break

    @override
    def correct(self, candidate: Candidate[Floats], sample: Evaluation, is_verification: bool) -> None:
        self._sample = sample
        if not is_verification:
            self._run.record(sample.value, lambda: candidate.policy)

    @override
    def optimise(self, limits: Floats, failure: Failure | None) -> bool:
        limits = np.maximum(limits, SMALLEST_LIMIT)
        if failure:
            self._raise_prices(limits, self._settings.repair_growth**2)
        elif self._repair is None:
            before = self._prices + self._offsets
            self._adapt_steps(limits)
            self._move_prices(self._step_sizes * self._violations)
            self._is_stage_done = bool(np.allclose(before, self._prices + self._offsets))
        else:
            self._is_stage_done = self._is_worth_verifying(limits)
            if not self._is_stage_done:
                self._raise_prices(limits, self._settings.repair_growth**self._repair)
        return True

    @override
    def relax(self, verified: Candidate[Floats], round_number: int) -> Sequence[Candidate[Floats]]:
        return []

    def _episodes(self, share: float) -> int:
        episodes = share * max(self._margins.episodes, self._margins.cheap_episodes)
        return max(int(episodes), self._settings.fewest_episodes)

    def _is_worth_verifying(self, limits: Floats) -> bool:
        """Whether the sample leaves at least half of the allowance for sampling error, to within a standard error."""
        halfway = (limits + self._margins.limits_with_margin(caution=0.0)) / 2
        return bool((self._sample._bounds.values <= halfway + self._standard_errors(limits)).all())

    def _standard_errors(self, limits: Floats) -> Floats:
        return np.asarray(np.sqrt(limits * self._margins.dispersions / (self._sample.episodes or 1)))

    def _adapt_steps(self, limits: Floats) -> None:
        """Update the relative violations from the sample, and the step sizes from their signs."""
        settings, measures = self._settings, self._sample._bounds.values
        violations = np.clip(measures / limits - 1, -1, 1)
        is_significant = np.abs(measures - limits) > self._standard_errors(limits)
        growth = np.where(is_significant, settings.step_growth, 1.0)
        factors = np.where(violations * self._violations < 0, settings.step_shrinkage, growth)
        self._step_sizes = np.clip(self._step_sizes * factors, *settings.step_range)
        self._violations = violations

    def _raise_prices(self, limits: Floats, factor: float) -> None:
        """Take a long step on the violated constraints, and lower no price."""
        self._adapt_steps(limits)
        self._move_prices(factor * np.maximum(self._step_sizes, _LEAST_REPAIR_STEP) * np.maximum(self._violations, 0))

    def _move_prices(self, log_steps: Floats) -> None:
        self._prices = np.maximum((self._prices + self._offsets) * np.exp(log_steps) - self._offsets, 0)
