"""What the steps of a constrained search over policy tables share: the surrogate, the verifier and the run."""

import numpy as np

from qdp_gym._support.errors import InfeasibleError
from qdp_gym.policy.base import Policy
from qdp_gym.problem.features import is_supported
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.results.run import Run
from qdp_gym.solver.constrained.infeasibility import infeasible_error
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.constrained.tables import PolicyTables
from qdp_gym.solver.constrained.verification import Verifier
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import best_of

_LEAST_ODDS = 0.05  # a run that is cut short takes the most cautious action with these odds, relative to the likeliest
_PILOTS_TO_GIVE_UP = 5  # the size of a sample that is to show infeasibility, as a multiple of a pilot sample


class TabularSearch:
    """Turns forward passes into policies, samples and progress reports, and detects infeasibility.

    Attributes:
        money_unit: The surrogate's unit of value.
        pilot_episodes: The size of the first sample.
    """

    def __init__(self, tables: PolicyTables, run: Run, confidence: float, randomized: bool) -> None:
        self.problem = tables.problem
        self.run = run
        self.verifier = Verifier(self.problem, run, confidence)
        self.settings = tables.settings
        self.pilot_episodes = self.settings.margins.fewest_episodes
        self.money_unit = tables.money_unit
        self.surrogate = Surrogate(tables)
        self._latest_feasible = self.surrogate.safest
        run._offer(lambda: self.policy(self._latest_feasible, make_pure=not randomized))

    def policy(self, forward: RestrictedPass, make_pure: bool = False) -> Policy:
        """The policy of a forward pass. With `make_pure`, a randomised one is rounded towards cautious actions."""
        theta = self.surrogate.guarded(forward)
        if make_pure:
            is_likely = theta >= _LEAST_ODDS * theta.max(-1, keepdims=True)
            theta = best_of(np.where(is_likely, -self.surrogate.crowding, -np.inf))
        return self.surrogate.tables.policy(self.surrogate.model.blocks.expand(theta))

    def sample(self, forward: RestrictedPass, episodes: int) -> Evaluation:
        """Simulate the policy of a forward pass, with no guarantee."""
        return self.verifier.sample(self.policy(forward), episodes)

    def observe(self, forward: RestrictedPass) -> None:
        """Record an iterate. The latest that is nearly feasible is returned if the run is cut short."""
        if self.surrogate.usage(forward).max() <= self.settings.lagrangian.nearly_feasible_usage:
            self._latest_feasible = forward
        self.run.record(forward.objective * self.money_unit, lambda: self.policy(forward))

    def value_scale(self, unconstrained: RestrictedPass) -> float:
        """About the most that the constraints can cost: what is lost by always taking the most cautious action."""
        safest = self.surrogate.safest
        scale = max(unconstrained.objective - safest.objective, abs(unconstrained.objective) / 100, 1e-9)
        if self.surrogate.usage(safest).max() > 1:  # that policy is infeasible, so it is no bound on the cost
            return max(scale, abs(unconstrained.objective), abs(safest.objective))
        return scale

    def is_clearly_infeasible(self, forward: RestrictedPass) -> bool:
        """Whether the surrogate puts this policy well outside a tightened limit."""
        return bool(self.surrogate.usage(forward).max() > self.settings.correction.infeasible_usage)

    def seems_infeasible(self, forward: RestrictedPass) -> bool:
        """Whether both this policy and the most cautious one are clearly infeasible."""
        return self.is_clearly_infeasible(forward) and self.is_clearly_infeasible(self.surrogate.safest)

    def raise_if_infeasible(self, forward: RestrictedPass) -> None:
        """Raise `InfeasibleError` if the problem `seems_infeasible`, and simulation agrees about both policies."""
        if not self.seems_infeasible(forward):
            return
        episodes = _PILOTS_TO_GIVE_UP * self.pilot_episodes
        samples = [self.sample(each, episodes) for each in (forward, self.surrogate.safest)]
        if all(sample.verdict == "violated" for sample in samples):
            nearest = min(samples, key=lambda sample: (sample._bounds.values - sample._bounds.limits).max())
            raise self.infeasible_error(nearest, proved=False)

    def raise_if_proved_infeasible(self) -> None:
        """Raise `InfeasibleError` if the family can prove that no policy meets the service levels."""
        problem, surrogate = self.problem, self.surrogate
        proof = problem.engines.infeasibility_proof
        suspects = surrogate.usage(surrogate.safest)[: problem.limits.size].reshape(problem.limits.shape) > 1
        if proof and is_supported(proof.load(), problem) and proof(problem, surrogate.model.blocks.actions, suspects):
            sample = self.sample(surrogate.safest, _PILOTS_TO_GIVE_UP * self.pilot_episodes)
            nearest = sample if sample.verdict == "violated" else surrogate.estimate(surrogate.safest)
            raise self.infeasible_error(nearest, proved=True)

    def infeasible_error(self, nearest: Evaluation, proved: bool) -> InfeasibleError:
        """The error to raise, given the evaluation of the policy that came `nearest` to feasibility."""
        return infeasible_error(self.problem, nearest, proved, restricted=not self.surrogate.model.is_unrestricted)
