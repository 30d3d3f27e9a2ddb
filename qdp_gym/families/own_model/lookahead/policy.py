"""The one-step lookahead policy of a user's own model."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.ages import labels_by_entry
from qdp_gym.families.own_model.lookahead import kernels
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.policy.lookahead import SECOND_ORDER_AXES, SECOND_ORDER_KEYS, BaseLookahead
from qdp_gym.policy.observations import Information
from qdp_gym.policy.second_order import centred_shares


class ModelLookahead(BaseLookahead[QplexModel]):
    """Looks one step ahead under a model's tables. Ties go to the first action in the model's `caution_order`."""

    kind = "model-lookahead"
    _layouts: ClassVar = {
        ("period", "state", "remaining time"): ("problem", "label_values"),
        SECOND_ORDER_AXES: SECOND_ORDER_KEYS,
    }

    def _look_ahead(self, rows: Ints) -> tuple[Ints, Floats]:
        if "next values" not in self._cache:
            self._cache["next values"] = self._next_values()
        q = kernels.q_values(self.problem._tables, self._cache["next values"], rows)
        q[~self.problem.allowed_actions[rows[:, 1]]] = -np.inf
        order = np.array(self.problem.caution_order)
        return order[q[:, order].argmax(axis=1)], q

    def _values(self, observations: ArrayLike) -> Floats:
        """Return the first-order values [N] of observations at t = 1..T. At T they are the terminal reward."""
        rows = self._read(observations)
        cells = np.asarray(observations)[:, 0].astype(np.int64) - 1, rows[:, 1]
        if (cells[0] < 0).any():
            raise ProblemError("values begin at t = 1", "observations")
        fresh, by_entry = self._value_terms()
        return np.asarray(fresh[cells] + np.einsum("nk,nk->n", by_entry[cells], rows[:, 2:]))

    def _value_terms(self) -> tuple[Floats, Floats]:
        """Return, for t = 1..T, each state's value if every service were new, and what a customer in h[k] adds."""
        tables = self.problem._tables
        fresh = np.einsum("tzl,tl->tz", self._sigma, tables.durations)
        excess = (self._sigma - fresh[..., None]) / np.maximum(tables.sizes, 1)[:, None]
        labels = (self._labels(t + 1) for t in range(len(fresh)))
        return fresh, np.array([by_label @ pmfs.T for by_label, pmfs in zip(excess, labels, strict=True)])

    def _next_values(self) -> kernels.NextStateValues:
        tables = self.problem._tables
        fresh, by_entry = self._value_terms()
        hazards = np.array([self._labels(t)[:, 0].copy() for t in range(len(fresh))])
        shares = [
            self._labels(t + 1) @ centred_shares(self.lags, len(durations), durations)
            for t, durations in enumerate(tables.durations)
        ]
        # A customer who stays moves down one entry of h, or up with elapsed times. One who would wrap round must leave.
        shift = 1 if self.information == "remaining" else -1
        staying = np.concatenate([np.roll(by_entry, shift, axis=2), self.pair_weights], axis=2)
        return kernels.NextStateValues(hazards, fresh, staying, (1 - hazards[..., None]) * np.roll(shares, shift, 1))

    def _labels(self, t: int) -> Floats:
        """As `labels_by_entry`. In a cycle, time t is taken to be so late that no service from the start is left."""
        tables = self.problem._tables
        return labels_by_entry(tables, t + (tables.durations.size if self.problem.cycles > 1 else 0), self.information)

    @staticmethod
    def _load_problem(content: Any) -> QplexModel:
        return QplexModel._from_content(content)

    @staticmethod
    def _require_memory(problem: QplexModel, information: Information, labels: int | None = None) -> None:
        states, labels = problem._tables.start.shape
        rows = problem._tables.rows[0].size
        require_memory(8 * labels * (4 * problem.horizon * states + rows + 2 * labels), "a lookahead policy")
