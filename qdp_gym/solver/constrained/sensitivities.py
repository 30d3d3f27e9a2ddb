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
        in_a_row = experts * forward.policy.shape[2] + np.array([actions, present_actions])
        values = np.empty((len(constraints), *in_a_row.shape))
        for own, constraint in zip(values, constraints.tolist(), strict=True):
            offsets, q = self._q(constraint)
            own[:] = q.take(offsets.take(periods) + in_a_row)
        effects = (values[:, 0] - values[:, 1]).T
        scales = self._surrogate.ratios[constraints] / self._surrogate.limits[constraints]
        return np.asarray(effects * forward.mass[periods, experts, None] * scales)

    def _q(self, constraint: int) -> tuple[Ints, Floats]:
        """The flat index of each period's row, and Q [row, expert, action]. Dropped periods share a row of zeros."""
        if constraint in self._cache:
            return self._cache[constraint]
        q = self._surrogate.measure_q(self._forward, constraint)
        sizes = np.einsum("te,te->t", self._forward.mass, np.abs(q[..., 0] - q[..., q.shape[2] // 2]))
        sizes += np.einsum("te,te->t", self._forward.mass, np.abs(q[..., 0] - q[..., -1]))
        kept = sizes > _NEGLIGIBLE * sizes.max()
        offsets = np.cumsum(kept) * kept * q[0].size
        kept_q = np.concatenate([np.zeros_like(q[:1]), q[kept]])
        if kept_q.nbytes <= self._free_bytes:
            self._cache[constraint] = offsets, kept_q
            self._free_bytes -= kept_q.nbytes
        return offsets, kept_q
