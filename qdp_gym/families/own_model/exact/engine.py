"""A model's exact engine."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.exact.dynamics import Period
from qdp_gym.exact.ranking import FullStates
from qdp_gym.exact.state_policy import StatePolicy
from qdp_gym.families.own_model.exact.services import ServicePeriod
from qdp_gym.families.own_model.measures import summarise
from qdp_gym.families.own_model.memoryless import StatePeriod, constant_hazard
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.families.own_model.tables import Means
from qdp_gym.policy.base import Policy, StoredPolicy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.results.evaluation import Evaluation


class ModelDynamics:
    """With geometric durations the state is a Markov chain by itself. A period's usage is its part of the `Means`."""

    def __init__(self, model: QplexModel, information: Information, exactly: bool) -> None:
        self._hazard = None if exactly or model._distribution_reward else constant_hazard(model._tables)
        if information == "count" and self._hazard is None:
            reason = 'the state is a Markov chain only with geometric durations; use "elapsed" or "remaining"'
            raise ProblemError(reason, "information")
        self._model = model
        self.information: Information = information if self._hazard is None else "count"
        self._states = FullStates(model._tables.sizes, model._tables.start.shape[1])

    @property
    def size(self) -> int:
        return len(self._model.states) if self.information == "count" else self._states.size

    @property
    def memory(self) -> int:
        (_, states, actions), space, tables = self._model.policy_shape, self._states.space, self._model._tables
        by_rank = 0 if self.information == "count" else space.ranks * (states * (2 * actions + 2) + 5 * space.longest)
        return 8 * int(by_rank + 4 * tables.rows[0].size + 3 * len(tables.targets))

    @property
    def state_costs(self) -> Floats:
        costs = np.zeros((self._model.horizon + 1, self._model.policy_shape[1]))
        costs[-1] -= self._model._tables.terminal_reward
        return costs

    def build(self) -> Period:
        if self._hazard is not None:
            return StatePeriod(self._model._tables, self._hazard)
        return ServicePeriod(self._model, self._states, self.information)

    def evaluation(self, count_pmf: Floats, usages: Floats, replay: object = None) -> Evaluation:
        return summarise(self._model, "exact", count_pmf, Means(*np.sum(usages, axis=0)))

    def policy(self, actions: NDArray[Any]) -> StoredPolicy:
        if self.information == "count":
            return CountPolicy.from_actions(self._model, actions)
        return StatePolicy.from_actions(self._model, actions, information=self.information)

    def actions(self, policy: Policy) -> NDArray[Any] | None:
        return policy.actions if isinstance(policy, StatePolicy) else None
