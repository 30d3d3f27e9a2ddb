"""How each load answers to a switch of one cell's action."""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.memory import cache_budget
from qdp_gym.solver.constrained.surrogate import Surrogate
from qdp_gym.solver.restricted import RestrictedPass

_FADED = 1e-3  # of a limit's greatest sensitivity to any period


class Sensitivities:
    """Each limit's Q at one policy, found when first needed. It serves for the policies near that one too.

    A queue forgets, so a limit's Q is kept only for the periods that it depends on.
    """

    def __init__(self, surrogate: Surrogate, forward: RestrictedPass) -> None:
        self._surrogate, self._forward = surrogate, forward
        self._known: dict[int, tuple[Ints, Floats]] = {}
        self._room = 4 * cache_budget()

    def effects(self, forward: RestrictedPass, switches: tuple[Ints, Ints, Ints], limits: Ints) -> Floats:
        """[switch, limit], for switches (period, expert, action) away from a pure policy."""
        periods, experts, actions = switches
        present, effects = forward.policy[periods, experts].argmax(axis=1), np.empty((len(periods), len(limits)))
        for column, limit in enumerate(limits.tolist()):
            rows, q = self._q(limit)
            effects[:, column] = q[rows[periods], experts, actions] - q[rows[periods], experts, present]
        scales = self._surrogate.ratios[limits] / self._surrogate.aims[limits]
        return np.asarray(effects * forward.mass[periods, experts, None] * scales)

    def _q(self, limit: int) -> tuple[Ints, Floats]:
        """Each period's row, and Q [row, expert, action]. Row 0 is for the periods that do not matter."""
        if limit in self._known:
            return self._known[limit]
        q = self._surrogate.measure_q(self._forward, limit)
        sizes = np.einsum("te,te->t", self._forward.mass, np.abs(q[..., 0] - q[..., q.shape[2] // 2]))
        sizes += np.einsum("te,te->t", self._forward.mass, np.abs(q[..., 0] - q[..., -1]))
        kept = sizes > _FADED * sizes.max()
        found = np.cumsum(kept) * kept, np.concatenate([np.zeros_like(q[:1]), q[kept]])
        if found[1].nbytes <= self._room:
            self._known[limit], self._room = found, self._room - found[1].nbytes
        return found
