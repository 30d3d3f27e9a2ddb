"""Service levels for policies that QPLEX cannot evaluate, such as lookahead policies, by stochastic dual ascent.

A shadow price on each constraint enters the value function sigma, and so the policy. Each sample then moves the
logarithm of every price in proportion to its constraint's relative violation, on ever larger samples. Step sizes adapt
as in Rprop: they grow while a violation keeps its sign, and shrink when it changes.

The count policy is found first. It gives the first prices, and it is returned unless a better policy passes
verification. Both use the same verifier, so that the guarantee covers both.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.base import Policy
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.loop import Candidate, Failure, Optimiser, optimise_and_verify
from qdp_gym.solver.constrained.margins import Margins
from qdp_gym.solver.constrained.method import DualSolution, solve_constrained
from qdp_gym.solver.constrained.tables import SMALLEST_LIMIT, StateTables
from qdp_gym.solver.constrained.tabular_search import TabularSearch

_NOT_BETTER = "no lookahead policy that earns more passed verification, so the qdp policy is returned"
_LEAST_REPAIR_STEP = 0.5  # on the logarithm of a price


def solve_by_prices(
    problem: TabularProblem, run: Run, policy_of: Callable[[Floats], Policy], confidence: float, episodes: int | None
) -> Solution:
    """Find a verified policy of the kind that `policy_of` builds from sigma [t = 1..T, state, remaining time - 1]."""
    search = TabularSearch(StateTables(problem, None), run, confidence, randomized=False)
    base, dual = solve_constrained(search, randomized=False, episodes=episodes)
    run._offer(lambda: base.policy)
    assert base.verification is not None

    settings = search.settings
    smaller_budget = replace(settings.margins, most_draws=settings.margins.most_draws / settings.prices.slowness)
    margins = Margins(problem, search.verifier, base.verification, episodes, smaller_budget)
    margins.plan(dual.elasticity)
    optimiser = _PriceOptimiser(search, margins, dual, policy_of, base.verification)
    found = optimise_and_verify(optimiser, margins, settings.prices.loop).accepted
    if found is None or found.verification.verdict != "met" or found.verification.value < base.value:
        return run.finish(
            base.policy,
            base.value,
            converged=base.converged,
            message="; ".join(filter(None, [base.message, _NOT_BETTER])),
            verification=base.verification,
            shadow_prices=base.shadow_prices,
            details=base.details,
        )
    verification = found.verification
    return run.finish(
        found.candidate.policy,
        verification.value,
        verification=verification,
        shadow_prices=found.candidate.point.reshape(problem.limits.shape) * search.money_unit,
        details={
            "standard_error": verification.standard_error,
            "gain_over_qdp": verification.value - base.value,
            "gain_error": float(np.hypot(verification.standard_error, base.verification.standard_error)),
            "confidence": confidence,
            "attempts": search.verifier.attempts,
        },
    )


class _PriceOptimiser(Optimiser[Floats]):
    """A point is the prices [constraint], in the surrogate's money per unit of probability.

    The latest sample takes the place of a surrogate. At first that is the count policy's verification.
    """

    def __init__(
        self,
        search: TabularSearch,
        margins: Margins,
        dual: DualSolution,
        policy_of: Callable[[Floats], Policy],
        sample: Evaluation,
    ) -> None:
        self._search = search
        self._settings = search.settings.prices
        self._margins = margins
        self._optimum = dual.optimum
        self._policy_of = policy_of
        self._sample = sample
        self._prices = dual.multipliers / search.surrogate.limits

        limits = np.maximum(margins.tightened_limits, SMALLEST_LIMIT)
        binding = dual.multipliers[dual.multipliers > 0]
        typical = binding.mean() if len(binding) else abs(sample.value) / search.money_unit / 100 / len(limits)
        self._offsets = self._settings.offset * typical / limits
        self._step_sizes = np.full(len(limits), self._settings.first_step)
        self._violations = np.zeros(len(limits))
        self._repair: int | None = None  # the number of the repair that is under way, from 0
        self._is_stage_done = False

    @override
    def current(self) -> Candidate[Floats]:
        sigma = self._search.money_unit * self._search.surrogate.greedy_sigma(self._optimum, self._prices)
        sample = self._sample
        return Candidate(
            self._prices, self._policy_of(sigma), sample.value, sample._bounds.values, self._margins.episodes
        )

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
            self._search.run.record(sample.value, lambda: candidate.policy)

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
