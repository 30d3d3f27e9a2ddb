"""A model's exact engine."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError
from qdp_gym.exact.dynamics import Dynamics, Period, Replay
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


class ModelDynamics(Dynamics):
    """A model's `Dynamics`. With geometric durations, the state is a Markov chain by itself.

    A period's flows are its part of the `Means`.
    """

    def __init__(self, model: QplexModel, information: Information, exactly: bool) -> None:
        needs_times = exactly or model._distribution_reward
        self._hazard = None if needs_times else constant_hazard(model._tables, model.cycles > 1)
        if information == "count" and self._hazard is None:
            reason = 'the state is a Markov chain only with geometric durations; use "elapsed" or "remaining"'
            raise ProblemError(reason, "information")
        self._model = model
        self.information: Information = information if self._hazard is None else "count"
        self._states = FullStates(model._tables.sizes, model._tables.start.shape[1])

    @property
    @override
    def size(self) -> int:
        return len(self._model.states) if self.information == "count" else self._states.size

    @property
    @override
    def memory(self) -> int:
        _, states, actions = self._model.policy_shape
        space = self._states.space
        tables = self._model._tables
        by_rank = 0 if self.information == "count" else space.ranks * (states * (2 * actions + 2) + 5 * space.longest)
        return 8 * int(by_rank + 4 * tables.rows[0].size + 3 * len(tables.targets))

    @property
    @override
    def state_costs(self) -> Floats:
        costs = np.zeros((self._model.horizon + 1, self._model.policy_shape[1]))
        costs[-1] -= self._model._tables.terminal_reward
        return costs

    @override
    def build(self) -> Period:
        if self._hazard is not None:
            return StatePeriod(self._model._tables, list(self._model._measures.values()), self._hazard)
        return ServicePeriod(self._model, self._states, self.information)

    @override
    def evaluation(self, count_pmf: Floats, period_flows: Floats, replays: Sequence[Replay]) -> Evaluation:
        means = Means.of(np.sum(period_flows, axis=0))
        return summarise(self._model, "exact", count_pmf, means, settled=all(each.converged for each in replays))

    @property
    @override
    def summaries(self) -> NDArray[Any]:
        return self._model.state_features

    @override
    def policy(self, actions: NDArray[Any]) -> StoredPolicy:
        if (layout := self._model._layout).allowed is not None:  # an action that is not allowed ties with one that is
            states = np.arange(self.size) if self.information == "count" else self._states.counts
            actions = layout.substitutes.astype(actions.dtype)[states, actions]
        if self.information == "count":
            return CountPolicy.from_actions(self._model, actions)
        return StatePolicy.from_actions(self._model, actions, information=self.information)

    @override
    def actions(self, policy: Policy) -> NDArray[Any] | None:
        return policy.actions if isinstance(policy, StatePolicy) else None
