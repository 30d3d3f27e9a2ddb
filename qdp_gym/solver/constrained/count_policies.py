"""Count policies on the corrected QPLEX surrogate, as an optimiser for the loop in `loop.py`.

An augmented Lagrangian finds the best randomised policy, which is corrected on samples of growing size. Unless the
caller allows a randomised policy, it is then rounded to a pure one, improved by local search, and corrected again.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.constrained.lagrangian import Lagrangian
from qdp_gym.solver.constrained.loop import Candidate, Failure, Optimiser, relative_gain
from qdp_gym.solver.constrained.margins import Margins
from qdp_gym.solver.constrained.switches import Locality, SwitchSearch
from qdp_gym.solver.constrained.tabular_search import TabularSearch
from qdp_gym.solver.restricted import RestrictedPass

# The samples of each stage, as divisors of the size of a verification.
_COARSE_DIVISORS = (64,)
_FINE_DIVISORS = (16,)
_LAST_RANDOMISED_DIVISORS = (2,)
_PURE_DIVISORS = (8,)  # no larger sample is needed: a first verification that fails serves as one


class CountPolicyOptimiser(Optimiser[RestrictedPass]):
    """Begins with a coarse optimum under the problem's own limits, from which it plans the `margins`.

    Attributes:
        optimum: The best randomised policy.
        multipliers: Its Lagrange multipliers on usage, [constraint].
        elasticity: The share of the value scale that is lost per share taken off the limits.
    """

    def __init__(
        self, search: TabularSearch, margins: Margins, unconstrained: RestrictedPass, randomized: bool
    ) -> None:
        self._search = search
        self._surrogate = search.surrogate
        self._settings = search.settings
        self._margins = margins
        self._randomized = randomized
        self._value_scale = search.value_scale(unconstrained)
        self._lagrangian = Lagrangian(self._surrogate, self._value_scale, self._settings.lagrangian)
        self._switch_search: SwitchSearch | None = None  # once there is one, the policy is pure
        self._looseness = self._settings.lagrangian.coarse_factor
        self._locality: int = Locality.GLOBAL
        self._outliers = 0  # among the samples of this stage
        self._was_outlier = False
        self._failures = 0
        self._upper_bound = np.inf  # on the objective of a policy with no margin

        self.multipliers = self._lagrangian.multipliers
        self.optimum = self._forward = self._improved(unconstrained, Locality.GLOBAL)
        search.raise_if_infeasible(self._forward)
        margins.learn(search.sample(self._forward, search.pilot_episodes // 4))
        self.elasticity = float(self.multipliers.sum()) / self._value_scale
        margins.plan(self.elasticity)
        self._surrogate.set_limits(margins.tightened_limits)

    @override
    def current(self) -> Candidate[RestrictedPass]:
        return self._candidate(self._forward)

    @override
    def sample_sizes(self, failures: int) -> Iterator[int]:
        if failures:
            return
        yield from self._stage(_COARSE_DIVISORS)
        self._looseness = 1.0 if self._randomized else self._settings.lagrangian.rounding_factor
        yield from self._stage(_FINE_DIVISORS)
        self.optimum = self._forward
        relative_margins = self._margins.limits / self._surrogate.limits - 1
        self._upper_bound = self.optimum.objective + float(self.multipliers @ relative_margins)
        if self._randomized:
            yield from self._stage(_LAST_RANDOMISED_DIVISORS)
        else:
            self._round()
            yield from self._stage(_PURE_DIVISORS)

    @override
    def correct(self, candidate: Candidate[RestrictedPass], sample: Evaluation, is_verification: bool) -> None:
        surrogate, forward = self._surrogate, candidate.point
        simulated = sample._bounds.values
        trials = (sample.episodes or 1) / np.maximum(self._margins.dispersions, 1e-12)
        if not is_verification:
            self._was_outlier = surrogate.is_outlier(forward, simulated, trials)
            inertia = self._outliers / surrogate.settings.most_outliers if self._was_outlier else 0.0
            surrogate.correct(forward, simulated, trials, inertia)
            if self._was_outlier:
                self._outliers += 1
                surrogate.shrink_slack_ratios(forward)
        elif sample.verdict != "met":
            surrogate.correct(forward, simulated, trials, inertia=min(self._failures / 2, 1))
            surrogate.shrink_slack_ratios(forward)
            self._failures += 1

    @override
    def optimise(self, limits: Floats, failure: Failure | None) -> bool:
        self._surrogate.set_limits(limits)
        if failure is None:
            self._forward = self._improved(self._forward, max(self._locality, self._outliers))
            self._search.raise_if_infeasible(self._forward)
            return True
        earlier = self._forward
        # Corrections hold only near the policy that was simulated, so the search moves less after each failure.
        self._forward = self._improved(earlier, Locality.NARROW + 1 + failure.number)
        return self._forward is not earlier or not self._search.is_clearly_infeasible(earlier)

    @override
    def relax(self, verified: Candidate[RestrictedPass], round_number: int) -> Sequence[Candidate[RestrictedPass]]:
        surrogate, margins = self._surrogate, self._margins

        def gains_notably(objective: float) -> bool:
            return relative_gain(objective, verified.value) >= self._settings.loop.least_gain

        if not gains_notably(self._upper_bound):
            return []
        verified_limits = surrogate.limits
        verified_multipliers = self.multipliers.copy()
        no_margin = np.maximum(margins.limits, verified_limits)
        partial_margins = [margins.limits_with_margin(caution) for caution in (0.0, 0.5)]
        forward = verified.point
        proposals = []
        for step, limits in enumerate([no_margin, *partial_margins, verified_limits]):
            surrogate.set_limits(limits)
            forward = self._improved(forward, Locality.WIDE if step else Locality.GLOBAL)
            if not gains_notably(forward.objective):
                break
            if (surrogate.measures(forward) <= surrogate.settings.feasible_usage * margins.limits).all():
                proposals.append(self._candidate(forward))
        surrogate.set_limits(verified_limits)
        self.multipliers = verified_multipliers
        return proposals

    def _stage(self, divisors: Sequence[int]) -> Iterator[int]:
        """The sizes of one stage's samples.

        An outlier shows that the correction has moved with the policy. So unless the sample is one of the largest, it
        is repeated after a more local search.
        """
        margins = self._margins
        self._outliers = 0
        for index, divisor in enumerate(divisors):
            self._locality = Locality.WIDE + index
            while True:
                verification_size = margins.episodes_with_slack(self._surrogate.measures(self._forward))
                yield max(max(verification_size, margins.cheap_episodes) // divisor, self._search.pilot_episodes // 10)
                if not self._was_outlier or self._outliers >= self._surrogate.settings.most_outliers or divisor <= 2:
                    break

    def _round(self) -> None:
        """Change from randomised policies to pure ones."""
        self._switch_search = SwitchSearch(
            self._surrogate,
            self.optimum,
            self.multipliers,
            self._value_scale,
            self._search.observe,
            self._settings.switches,
        )
        self._forward = self._switch_search.improve(self._switch_search.rounded(), Locality.GLOBAL)

    def _improved(self, start: RestrictedPass, locality: int) -> RestrictedPass:
        """A better policy under the surrogate as it now stands. The Lagrangian continues from its own last policy."""
        if self._switch_search:
            return self._switch_search.improve(start, locality)
        lagrangian = self._lagrangian
        lagrangian.optimise(self._search.observe, self._looseness)
        if self._looseness > 1 and self._search.seems_infeasible(lagrangian.forward):  # loose tolerances can cause that
            lagrangian.optimise(self._search.observe)
        return lagrangian.forward

    def _candidate(self, forward: RestrictedPass) -> Candidate[RestrictedPass]:
        return Candidate(forward, self._search.policy(forward), forward.objective, self._surrogate.measures(forward))
