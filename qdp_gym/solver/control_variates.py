"""A control variate for a policy's value: the martingale of Bellman residuals under QPLEX's value function.

Let V be the mean of QPLEX's value function sigma over the customers in service, and Q the exact mean of a period's
reward plus the next V. Along an episode, V(start) plus the sum of Q - V has the policy's true value as its mean,
whatever V is. The nearer V is to the policy's own values, the less that sum varies. Users call this `by="corrected"`.
A lookahead policy whose value function was fitted to the true system has that as its V.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.seeds import derive_seed
from qdp_gym.exact.sizes import TYPICAL_CYCLES_TO_CONVERGE
from qdp_gym.policy.base import Policy
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.lookahead import BaseLookahead
from qdp_gym.policy.second_order import NO_LAGS
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import is_supported, required, supports
from qdp_gym.problem.tabular import TabularProblem, as_tabular
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.sampler import REWARD, Batch, sampler_of
from qdp_gym.simulation.stepped import ControlVariate, Corrected, Residuals, stepped_player
from qdp_gym.simulation.tally import Tally
from qdp_gym.solver.model import model_of, pass_work

_NEGLIGIBLE = 1e-12  # a probability that QPLEX may drop
_PILOT_EPISODES = 400  # to find the count policy that resembles another kind of policy
_MOST_PREPARATION = 1e9  # in the units of `pass_work`; about a second
_ROUNDING = 1e-10  # the least standard error, as a share of revenue plus costs


class ValueFunctions(NamedTuple):
    """QPLEX's evaluation of one policy at each level of demand."""

    problem: TabularProblem
    sigmas: Floats  # [level, t = 1..T, state, label]
    values: Floats  # [level]
    masses: Floats  # [level, t = 1..T, state]: the joint probability of the level and the state

    def residuals(self, lags: Ints = NO_LAGS) -> Residuals:
        """The family's engine that sums Bellman residuals under these value functions."""
        engine = required(self.problem.engines.residuals, self.problem, "control variates")
        return cast(Residuals, engine(self.problem, self.sigmas, self.values, lags))


def value_functions(problem: TabularProblem, policy: Floats, negligible: float = _NEGLIGIBLE) -> ValueFunctions:
    """Evaluate `policy` [period, expert, action] by QPLEX."""
    sigmas, values, masses = [], [], []
    for probability, scenario in problem.demand_scenarios:
        model = model_of(scenario, negligible)
        forward = model.forward(policy)
        sigmas.append(model.label_values(forward))
        values.append(forward.objective)
        masses.append(probability * forward.count_pmf[1:])
    return ValueFunctions(problem, np.array(sigmas), np.array(values), np.array(masses))


@supports("cycles", "levels", "service levels", "targets", needs=["control variates"], because='use by="simulation"')
def corrected(problem: BaseProblem, policy: Policy, seed: int) -> Corrected:
    """What to simulate in place of `policy`, in order to use the control variate.

    QPLEX evaluates only count policies. Any other is approximated by its frequencies of actions in a pilot simulation,
    unless it has a fitted value function of its own.
    """
    if problem.engines.control_variate:
        return Corrected(policy, problem.engines.control_variate(problem, policy, seed))
    problem = as_tabular(problem)
    if isinstance(policy, BaseLookahead) and (own := _own_residuals(problem, policy)):
        return Corrected(policy, own)
    frequencies = policy.probabilities if isinstance(policy, CountPolicy) else _action_counts(problem, policy, seed)
    return Corrected(policy, value_functions(problem, _pooled(problem, frequencies)).residuals())


def _own_residuals(problem: TabularProblem, policy: BaseLookahead[Any]) -> Residuals | None:
    """The residuals of the policy's second-order value function, if it is one for this problem's only level."""
    if not policy.pair_weights.size or len(problem.demand_scenarios) > 1 or policy.problem != problem:
        return None
    uniform = CountPolicy.uniform(problem)._by_experts(problem)
    residuals = value_functions(problem, uniform).residuals(policy.lags)
    labels = residuals.sigmas.shape[3]
    if policy.lags[-1] >= labels:
        return None
    own = slice(None if problem.cycles > 1 else -1)  # for there to be no bias, the terminal reward must stay
    residuals.sigmas[0, own] = policy._sigma[own].take(range(labels), axis=2, mode="clip")
    residuals.pair_weights[0, own] = policy.pair_weights[own]
    return residuals


def is_worthwhile(problem: BaseProblem) -> bool:
    """Whether the problem has Bellman residuals that take no more than about a second to prepare."""
    if not (problem.engines.residuals and is_supported(corrected, problem)):
        return False
    problem = as_tabular(problem)
    cycles = TYPICAL_CYCLES_TO_CONVERGE if problem.cycles > 1 else 1
    return pass_work(problem) * (1 + problem.policy_shape[2] / cycles) <= _MOST_PREPARATION


def evaluation_of(problem: BaseProblem, played: Policy, tally: Tally, confidence: float, index: int = 0) -> Evaluation:
    """The evaluation of the policy at `index` in a tally.

    If it was `played` with a control variate, the revenue and the costs share the adjustment in proportion to their
    sizes, so that they still add up to the value.
    """
    plain = tally.evaluation(problem, confidence, index)
    if not isinstance(played, Corrected):
        return plain
    value = float(mean_returns(tally)[index])
    turnover = abs(plain.revenue) + sum(map(abs, plain.costs.values()))
    share = (value - plain.revenue + sum(plain.costs.values())) / (turnover or np.inf)
    costs = {name: cost - share * abs(cost) for name, cost in plain.costs.items()}
    error = float(np.hypot(plain.standard_error, _ROUNDING * turnover))
    return replace(
        plain, by="corrected", value=value, standard_error=error, revenue=value + sum(costs.values()), costs=costs
    )


def mean_returns(tally: Tally) -> Floats:
    """The mean return of each policy in a tally."""
    return np.array(tally.money[:, REWARD] / tally.episodes, dtype=np.float64)


def watch_episodes(
    problem: BaseProblem,
    policy: Policy,
    watch: Callable[[Batch, int, int], None],
    seed: int,
    episodes: int,
    warm_up: int,
) -> None:
    """Simulate `policy`, and call `watch(batch, periods played, period)` once each period's actions are chosen."""
    play = stepped_player(problem, sampler_of(problem), Corrected(policy, _Watcher(watch)))
    play(np.uint64(seed), range(episodes), warm_up)


@dataclass(frozen=True)
class _Watcher(ControlVariate):
    """Takes the place of a control variate, in order to see each period."""

    watch: Callable[[Batch, int, int], None]

    def add(self, batch: Batch, now: int, period: int, totals: Floats) -> None:
        self.watch(batch, now, period)


def _action_counts(problem: TabularProblem, policy: Policy, seed: int) -> Floats:
    """How often `policy` takes each action in a pilot simulation, [period, state, action]."""
    counts = np.zeros(problem.policy_shape)

    def count(batch: Batch, now: int, period: int) -> None:
        states = problem.state_numbers(batch.observe(period, len(batch.keys)))
        np.add.at(counts[period], (states, batch.actions), 1)

    watch_episodes(problem, policy, count, derive_seed(seed, "pilot"), _PILOT_EPISODES, problem.reported_periods.start)
    return counts


def _pooled(problem: TabularProblem, frequencies: Floats) -> Floats:
    """Probabilities [period, expert, action]. An expert that was never visited acts as the nearest that was."""
    pooled = problem.state_table.sum_by_expert(frequencies)
    if problem.cycles > 1 and problem.description.state_labels:
        # Neighbours in a list of states may be unrelated, and copying one could make a state absorbing.
        pooled[~pooled.any(axis=2)] = 1
    experts = np.arange(pooled.shape[1])
    for period in np.flatnonzero(pooled.sum(axis=2).min(axis=1) == 0):
        visited = np.flatnonzero(pooled[period].any(axis=1))
        midpoints = (visited[1:] + visited[:-1]) / 2
        pooled[period] = pooled[period, visited[np.searchsorted(midpoints, experts)]]
    return np.asarray(pooled / pooled.sum(axis=2, keepdims=True))
