"""Policies that see the service times of a model, and look one exact step ahead."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints, as_floats, frozen
from qdp_gym._support.errors import ProblemError, naming
from qdp_gym._support.memory import require_memory
from qdp_gym.families.own_model.ages import labels_by_entry
from qdp_gym.families.own_model.lookahead import kernels
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.policy.base import StoredPolicy, accepts_one_observation
from qdp_gym.policy.formats.packing import packed, unpacked
from qdp_gym.policy.observations import (
    Information,
    as_service_time_information,
    read_observations,
    require_same_services,
)
from qdp_gym.problem.base import BaseProblem

_AXES = ("period", "state", "remaining time")


class ModelLookahead(StoredPolicy):
    """Takes the action with the best expected reward plus value of the next full state, under `problem`'s dynamics.

    A full state's value at time t + 1 is the mean of `label_values[t, z, l]` over its customers in service, where z is
    its state and l + 1 a customer's remaining time. With elapsed information, it is that mean's expectation.
    """

    kind = "model-lookahead"
    _layouts: ClassVar = {_AXES: ("problem", "label_values")}

    def __init__(self, problem: QplexModel, label_values: ArrayLike, *, information: Information = "remaining") -> None:
        super().__init__(len(problem.action_values), problem.model, problem.action_values)
        self.problem, self.information = problem, as_service_time_information(information)
        self._require_memory(problem, self.information)
        self.label_values, shape = frozen(as_floats(label_values, "label_values")), _value_shape(problem)
        if self.label_values.shape != shape:
            raise ProblemError(f"expected shape {shape}, got {self.label_values.shape}", "label_values")

    @staticmethod
    def _require_memory(problem: QplexModel, information: Information) -> None:
        (periods, states, labels), rows = _value_shape(problem), problem._tables.rows[0].size
        require_memory(8 * labels * (4 * periods * states + rows + 2 * labels), "a lookahead policy")

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.problem.policy_shape

    @accepts_one_observation
    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> Ints:
        order = np.array(self.problem.caution_order)
        return np.asarray(order[self._q_values(observations)[:, order].argmax(axis=1)])

    def check(self, problem: BaseProblem) -> None:
        super().check(problem)
        require_same_services(problem, self.problem._tables.sizes, self.label_values.shape[2])

    def _q_values(self, observations: ArrayLike) -> Floats:
        """[N, action]: the exact mean of the period's reward plus `_values` of the next observation."""
        return kernels.q_values(self.problem._tables, self._outlook, self._read(observations))

    def _values(self, observations: ArrayLike) -> Floats:
        """[N], for observations at t = 1..T. At T it is the terminal reward."""
        rows = self._read(observations)
        cells = np.asarray(observations)[:, 0].astype(np.int64) - 1, rows[:, 1]
        if (cells[0] < 0).any():
            raise ProblemError("values begin at t = 1", "observations")
        fresh, by_entry = self._worth
        return np.asarray(fresh[cells] + np.einsum("nk,nk->n", by_entry[cells], rows[:, 2:]))

    def _read(self, observations: ArrayLike) -> Ints:
        periods, states, labels = self.label_values.shape
        return read_observations(observations, periods, states - 1, labels, self.problem._tables.sizes)

    @cached_property
    def _worth(self) -> tuple[Floats, Floats]:
        """At t = 1..T: each state's value if every service were new, and what a customer in h[k] adds to that."""
        tables = self.problem._tables
        fresh = np.einsum("tzl,tl->tz", self.label_values, tables.durations)
        excess = (self.label_values - fresh[..., None]) / np.maximum(tables.sizes, 1)[:, None]
        labels = (labels_by_entry(tables, t + 1, self.information) for t in range(len(fresh)))
        return fresh, np.array([by_label @ pmfs.T for by_label, pmfs in zip(excess, labels, strict=True)])

    @cached_property
    def _outlook(self) -> kernels.Outlook:
        fresh, by_entry = self._worth
        hazards = [labels_by_entry(self.problem._tables, t, self.information)[:, 0].copy() for t in range(len(fresh))]
        # One who stays moves down an entry of h, or with elapsed times up. Whoever would wrap round is sure to leave.
        staying = np.roll(by_entry, 1 if self.information == "remaining" else -1, axis=2)
        return kernels.Outlook(np.array(hazards), fresh, staying)

    def _content(self) -> dict[str, Any]:
        return {"axes": _AXES, "problem": self.problem.to_dict(), "label_values": packed(self.label_values)}

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        with naming("problem"):
            problem = QplexModel._from_content(content["problem"])
        values = unpacked(content["label_values"], _value_shape(problem), np.dtype(np.float64), "label_values")
        return cls(problem, values, information=content["information"])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_worth", "_outlook")}


def _value_shape(problem: QplexModel) -> tuple[int, int, int]:
    states, labels = problem._tables.start.shape
    return problem.horizon, states, labels
