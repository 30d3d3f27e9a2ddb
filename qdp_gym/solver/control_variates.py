"""QPLEX corrected by simulation.

Let V be the mean of sigma over the customers in service, and Q the exact mean of a period's reward plus the next V.
Along an episode, V(start) + the sum of Q - V has the policy's true value as its mean, whatever V is. The nearer V is to
the policy's own values, the less that sum varies.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.seeds import derive_seed
from qdp_gym.exact.sizes import TYPICAL_CYCLES_TO_CONVERGE
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import is_supported, required, supports
from qdp_gym.problem.tabular import TabularProblem, as_tabular
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.sampler import REWARD, Batch, sampler_of
from qdp_gym.simulation.stepped import Corrected, Residuals, stepped_player
from qdp_gym.simulation.tally import Tally
from qdp_gym.solver.model import model_of, pass_work

_NEGLIGIBLE = 1e-12
_PILOT_EPISODES = 400
_MOST_PREPARATION = 1e9
_ROUNDING = 1e-10  # of the money that changes hands


class Guide(NamedTuple):
    """What QPLEX makes of a policy at each level of demand."""

    problem: TabularProblem
    sigmas: Floats  # [level, t = 1..T, state, label]
    values: Floats  # [level]
    masses: Floats  # [level, t = 1..T, state]: the probability of both

    def residuals(self) -> Residuals:
        return cast(
            Residuals,
            required(self.problem.engines.residuals, self.problem, "control variates")(
                self.problem, self.sigmas, self.values
            ),
        )


@supports("cycles", "levels", "service levels", "targets", needs=["control variates"], because='use by="simulation"')
def corrected(problem: BaseProblem, policy: Policy, seed: int) -> Corrected:
    """What to simulate in place of `policy`. One that is no count policy is first watched, on a stream of its own."""
    problem = as_tabular(problem)
    usage = policy.probabilities if isinstance(policy, CountPolicy) else _watched(problem, policy, seed)
    return Corrected(policy, guide_for(problem, _pooled(problem, usage)).residuals())


def is_worthwhile(problem: BaseProblem) -> bool:
    """Whether corrected values can be had, and take no more than about a second to prepare."""
    if not is_supported(corrected, problem):
        return False
    problem = as_tabular(problem)
    turns = TYPICAL_CYCLES_TO_CONVERGE if problem.cycles > 1 else 1
    return pass_work(problem) * (1 + problem.policy_shape[2] / turns) <= _MOST_PREPARATION


def guide_for(problem: TabularProblem, policy: Floats, negligible: float = _NEGLIGIBLE) -> Guide:
    """Of a `policy` [period, expert, action]."""
    parts = []
    for probability, level in problem.demand_scenarios:
        forward = (model := model_of(level, negligible)).forward(policy)
        parts.append((model.label_values(forward), forward.objective, probability * forward.count_pmf[1:]))
    return Guide(problem, *map(np.array, zip(*parts, strict=True)))


def evaluation_of(problem: BaseProblem, played: Policy, tally: Tally, confidence: float, index: int = 0) -> Evaluation:
    """If what was `played` is corrected, revenue and costs share the correction by their sizes, so as to add up."""
    plain, value = tally.evaluation(problem, confidence, index), float(mean_returns(tally)[index])
    if not isinstance(played, Corrected):
        return plain
    turnover = abs(plain.revenue) + sum(map(abs, plain.costs.values()))
    share = (value - plain.revenue + sum(plain.costs.values())) / (turnover or np.inf)
    costs = {name: cost - share * abs(cost) for name, cost in plain.costs.items()}
    error = float(np.hypot(plain.standard_error, _ROUNDING * turnover))
    return replace(
        plain, by="corrected", value=value, standard_error=error, revenue=value + sum(costs.values()), costs=costs
    )


def mean_returns(tally: Tally) -> Floats:
    """[policy]."""
    return np.array(tally.money[:, REWARD] / tally.episodes, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class _Watcher:
    """Stands in for residuals, and counts [period, state, action]."""

    usage: Floats

    def add(self, batch: Batch, now: int, period: int, totals: Floats) -> None:
        states = batch.observe(period, len(totals))[:, 1].astype(np.int64)
        np.add.at(self.usage[period], (states, batch.actions), 1)


def _watched(problem: TabularProblem, policy: Policy, seed: int) -> Floats:
    watcher: Any = _Watcher(np.zeros(problem.policy_shape))
    play = stepped_player(problem, sampler_of(problem), Corrected(policy, watcher))
    play(np.uint64(derive_seed(seed, "pilot")), range(_PILOT_EPISODES), problem.reported_periods.start)
    return np.asarray(watcher.usage)


def _pooled(problem: TabularProblem, usage: Floats) -> Floats:
    """Probabilities [period, expert, action]. An expert that was never met does as the nearest that was."""
    pooled = problem.state_table.sum_by_expert(usage)
    experts = np.arange(pooled.shape[1])
    for period in np.flatnonzero(pooled.sum(axis=2).min(axis=1) == 0):
        met = np.flatnonzero(pooled[period].any(axis=1))
        pooled[period] = pooled[period, met[np.searchsorted((met[1:] + met[:-1]) / 2, experts)]]
    return np.asarray(pooled / pooled.sum(axis=2, keepdims=True))
