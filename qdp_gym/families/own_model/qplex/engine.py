"""A model's QPLEX engine: its passes, with Lagrange multipliers (`prices`) on its service levels."""

from dataclasses import dataclass, replace

import numpy as np
from typing_extensions import override

from qdp_gym._support.arrays import Floats
from qdp_gym.families.own_model.amounts import rewarded_by
from qdp_gym.families.own_model.measures import summarise
from qdp_gym.families.own_model.memoryless import constant_hazard, without_services
from qdp_gym.families.own_model.model import QplexModel
from qdp_gym.families.own_model.tables import Means
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.solver.general.base import Flow
from qdp_gym.solver.model import ProblemModel


@dataclass(frozen=True, eq=False)
class ConstrainedFlow(Flow):
    """A forward pass with the measures that the service levels constrain, as the solver's `ProblemPass` describes."""

    count_pmf: Floats  # [t = 0..T, state]
    measures: Floats  # [service level * T + t - 1]: the probability of its states


class ModelQplex(ProblemModel):
    """A model's `ProblemModel`. Its passes drop nothing that could matter, so `negligible` is not used."""

    def __init__(self, model: QplexModel, negligible: float) -> None:
        self.problem = model
        self._passes = self._labelled = model._passes
        # In a cycle, geometric durations have hundreds of labels, which change nothing but sigma.
        if model.cycles > 1 and model.most_in_service and (hazard := constant_hazard(model._tables, repeats=True)):
            self._passes = replace(self._passes, tables=without_services(model._tables, hazard))
        self._exceeding = model.state_table.violations.astype(np.float64)

    @property
    @override
    def shape(self) -> tuple[int, int, int]:
        return self.problem.shape

    @override
    def forward(self, policy: Floats) -> ConstrainedFlow:
        flow = self._passes.forward(policy)
        pmf = np.einsum("tzl->tz", flow.distributions)
        return ConstrainedFlow(
            **vars(flow), count_pmf=pmf, measures=np.einsum("ktz,tz->kt", self._exceeding, pmf[1:]).ravel()
        )

    @override
    def backward(self, forward: ConstrainedFlow, greedy: bool = False, prices: Floats | None = None) -> Floats:
        return self._passes.backward(forward, greedy, self._state_rewards(prices))[0]

    @override
    def measure_q(self, forward: ConstrainedFlow, limit: int) -> Floats:
        level, period = divmod(limit, self.shape[0])
        last = self.shape[0] if self._passes.repeats else period + 1
        state_rewards = np.zeros((last + 1, self._exceeding.shape[2]))
        state_rewards[period + 1] = self._exceeding[level, period]
        tables = self._passes.tables
        no_rewards = rewarded_by(tables, None)._replace(terminal_reward=np.zeros_like(tables.terminal_reward))
        return replace(self._passes, tables=no_rewards, extra=None).backward(forward, False, state_rewards)[0]

    @override
    def label_values(self, forward: ConstrainedFlow, prices: Floats | None = None, greedy: bool = False) -> Floats:
        flow = forward if self._passes is self._labelled else self._labelled.forward(forward.policy)
        return self._labelled.backward(flow, greedy, self._state_rewards(prices))[1][1:]

    @override
    def estimate(self, policy: Floats) -> Evaluation:
        tables = self._labelled.tables
        passes = replace(self._labelled, experts=np.arange(len(tables.sizes)))
        (reward, mu), settled = passes.distributions(policy)
        pmf = mu.sum(axis=2)
        departed = (mu[:-1, :, 0] @ tables.sizes).sum()
        started = (pmf[1:] @ tables.sizes).sum() - (mu[:-1, :, 1:].sum(axis=2) @ tables.sizes).sum()
        extra = passes.distribution_reward(policy, mu)
        measures = passes.totals(policy, mu, list(self.problem._measures.values()))
        means = Means(reward, extra, started, departed, measures)
        return summarise(self.problem, "qplex", pmf, means, settled=settled)

    def _state_rewards(self, prices: Floats | None) -> Floats | None:
        if prices is None:
            return None
        charges = np.einsum("kt,ktz->tz", prices.reshape(self._exceeding.shape[:2]), self._exceeding)
        return -np.pad(charges, ((1, 0), (0, 0)))
