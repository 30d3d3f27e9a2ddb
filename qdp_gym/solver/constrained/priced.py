"""Service levels for policies that QPLEX cannot value, such as lookahead's.

A price on each limit enters sigma, and so the policy. Simulation then moves each price by its limit's excess, on ever
larger samples. The count policy is found first. It gives the opening prices, and it is the answer unless a better
policy passes verification, by the same verifier, so that the guarantee covers both.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.policy.base import Policy
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.solver.constrained.margins import Margins
from qdp_gym.solver.constrained.method import Method
from qdp_gym.solver.constrained.settings import Pricing, settings_for
from qdp_gym.solver.constrained.verification import Verifier

_NOT_BETTER = "no lookahead policy that earns more passed verification, so the qdp policy is returned"


def solve_by_prices(
    problem: TabularProblem, run: Run, policy_of: Callable[[Floats], Policy], confidence: float, episodes: int | None
) -> Solution:
    """`policy_of` takes sigma [t = 1..T, state, remaining time - 1]."""
    method = Method(problem, run, False, Verifier(problem, run, confidence), settings_for(problem))
    base = method.solve(episodes)
    run._offer(lambda: base.policy)
    assert base.verification is not None
    found = _Prices(method, policy_of, base.verification, episodes, method.settings.pricing).search()
    if found is None or found[1].value < base.value:
        message = "; ".join(filter(None, [base.message, _NOT_BETTER]))
        return run.finish(
            base.policy,
            base.value,
            converged=base.converged,
            message=message,
            verification=base.verification,
            shadow_prices=base.shadow_prices,
            details=base.details,
        )
    policy, verification, prices = found
    details = {
        "standard_error": verification.standard_error,
        "gain_over_qdp": verification.value - base.value,
        "gain_error": float(np.hypot(verification.standard_error, base.verification.standard_error)),
        "confidence": confidence,
        "attempts": method.verifier.attempts,
    }
    shadow_prices = prices.reshape(problem.limits.shape) * method.unit
    return run.finish(
        policy, verification.value, verification=verification, shadow_prices=shadow_prices, details=details
    )


class _Prices:
    """Arrays are [limit]. A price is the value, in plain units, of a unit of probability."""

    def __init__(
        self,
        method: Method,
        policy_of: Callable[[Floats], Policy],
        pilot: Evaluation,
        episodes: int | None,
        settings: Pricing,
    ) -> None:
        self._method, self._policy_of, self._settings = method, policy_of, settings
        sampling = replace(method.settings.sampling, most_draws=method.settings.sampling.most_draws / settings.slowness)
        self._margins = Margins(method.problem, method.verifier, pilot, episodes, sampling)
        self._margins.plan(method.loss_per_margin)
        self._aims = np.maximum(self._margins.aims(), 1e-24)
        self._prices = method.multipliers / method.surrogate.aims
        binding = method.multipliers[method.multipliers > 0]
        typical = binding.mean() if len(binding) else abs(pilot.value) / method.unit / 100 / len(self._aims)
        self._floor = settings.floor * typical / self._aims  # lets a price of 0 grow by a factor too
        self._steps = np.full(len(self._aims), settings.first_step)
        self._excess = np.zeros(len(self._aims))

    def search(self) -> tuple[Policy, Evaluation, Floats] | None:
        settings, margins, verifier = self._settings, self._margins, self._method.verifier
        for share, rounds in settings.schedule:
            for _ in range(rounds):
                if self._adjust(self._sample(share), lowering=True):
                    break
        for _ in range(settings.attempts):
            for repair in range(settings.repairs):
                sample = self._sample(settings.repair_share)
                if self._may_pass(sample):
                    break
                self._adjust(sample, lowering=False, boost=settings.boost**repair)
            policy = self._policy()
            verification = verifier.verify(policy, margins.episodes)
            if verification.verdict == "met":
                return policy, verification, self._prices
            if not (failing := margins.failing(verification)).any():
                break
            self._aims = margins.tightened(self._aims, failing)
            self._adjust(verification, lowering=False, boost=settings.boost**2)
        return None

    def _policy(self) -> Policy:
        method = self._method
        return self._policy_of(method.unit * method.surrogate.greedy_sigma(method.optimum, self._prices))

    def _sample(self, share: float) -> Evaluation:
        policy, episodes = self._policy(), max(self._margins.episodes, self._margins.cheap) * share
        sample = self._method.verifier.sample(policy, max(int(episodes), self._settings.fewest_episodes))
        self._method.run.record(sample.value, lambda: policy)
        return sample

    def _may_pass(self, sample: Evaluation) -> bool:
        """Whether nothing is nearer to its limit than the room that the aims leave for noise."""
        return bool(
            (sample._bounds.values <= (self._aims + self._margins.aims(room=0.0)) / 2 + self._noise(sample)).all()
        )

    def _noise(self, sample: Evaluation) -> Floats:
        return np.asarray(np.sqrt(self._aims * self._margins.dispersions / (sample.episodes or 1)))

    def _adjust(self, sample: Evaluation, lowering: bool, boost: float = 1.0) -> bool:
        """Move the prices, and say whether they were still. A step grows while its excess keeps its sign."""
        settings, values = self._settings, sample._bounds.values
        excess = np.clip(values / self._aims - 1, -1, 1)
        clear = np.abs(values - self._aims) > self._noise(sample)
        factors = np.where(excess * self._excess < 0, settings.shrinking, np.where(clear, settings.growth, 1.0))
        self._steps, self._excess = np.clip(self._steps * factors, *settings.step_range), excess
        moves = self._steps * excess if lowering else boost * np.maximum(self._steps, 0.5) * np.maximum(excess, 0)
        old, self._prices = self._prices, np.maximum((self._prices + self._floor) * np.exp(moves) - self._floor, 0)
        return bool(np.allclose(old + self._floor, self._prices + self._floor))
