"""The first-order effect on each constraint's usage of switching the action of one period and expert."""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.memory import cache_budget
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.restricted import RestrictedPass

_NEGLIGIBLE = 1e-3  # a period is dropped if a constraint is this much less sensitive to it than to some other


class Sensitivities:
    """Each measure's Q-values at one policy, computed when first needed. They serve for nearby policies too.

    The effect of an action fades with time, so a measure's Q-values are kept only for the periods that it depends on.
    """

    def __init__(self, surrogate: Surrogate, forward: RestrictedPass) -> None:
        self._surrogate = surrogate
        self._forward = forward
        self._cache: dict[int, tuple[Ints, Floats]] = {}
        self._free_bytes = 4 * cache_budget()

    def effects(self, forward: RestrictedPass, switches: tuple[Ints, Ints, Ints], constraints: Ints) -> Floats:
        """The changes in usage [switch, constraint], for switches (period, expert, action) away from a pure policy."""
        periods, experts, actions = switches
        present_actions = forward.policy[periods, experts].argmax(axis=1)
        effects = np.empty((len(periods), len(constraints)))
        for column, constraint in enumerate(constraints.tolist()):
            rows, q = self._q(constraint)
            effects[:, column] = q[rows[periods], experts, actions] - q[rows[periods], experts, present_actions]
        scales = self._surrogate.ratios[constraints] / self._surrogate.limits[constraints]
        return np.asarray(effects * forward.mass[periods, experts, None] * scales)

    def _q(self, constraint: int) -> tuple[Ints, Floats]:
        """Each period's row, and Q [row, expert, action]. Row 0 is zero, and serves the periods that are dropped."""
        if constraint in self._cache:
            return self._cache[constraint]
        q = self._surrogate.measure_q(self._forward, constraint)
        sizes = np.einsum("te,te->t", self._forward.mass, np.abs(q[..., 0] - q[..., q.shape[2] // 2]))
        sizes += np.einsum("te,te->t", self._forward.mass, np.abs(q[..., 0] - q[..., -1]))
        kept = sizes > _NEGLIGIBLE * sizes.max()
        rows = np.cumsum(kept) * kept
        kept_q = np.concatenate([np.zeros_like(q[:1]), q[kept]])
        if kept_q.nbytes <= self._free_bytes:
            self._cache[constraint] = rows, kept_q
            self._free_bytes -= kept_q.nbytes
        return rows, kept_q
