"""Plan as if durations were geometric with the same mean (paper, Section 5.3.3).

The count is then a Markov chain, and Bellman's equations give its optimum. Service levels make the objective nonlinear
in the distribution of the count, so with them the same chain is climbed by penalised Q-ascent.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

import qdp_gym as qdp
from qdp_baselines.bellman import caveats


def memoryless(
    problem: qdp.Problem,
    run: qdp.Run,
    *,
    learning_rate: PositiveFloat = 1.0,
    penalty: NonNegativeFloat = 100.0,
    exponent: Annotated[float, Field(ge=1)] = 1.0,
    max_iterations: NonNegativeInt = 5000,
) -> qdp.Solution:
    """The best count policy if service were geometric. The options apply only where there are service levels."""
    run.refuse_policy_class()
    pmfs = problem.service.pmfs()
    mean = 1 + float(pmfs.mean(axis=0) @ np.arange(pmfs.shape[1]))
    chain = qdp.ExactChain(
        problem.replace(service={"geometric": {"mean": mean}}, start={"count": problem.start.present}), "count"
    )
    assumption = f"the value assumes geometric service of mean {mean:.4g}"
    if not problem.service_levels:
        return run.finish(*chain.optimise(), message="; ".join([assumption, *caveats(problem)]))

    def for_problem(policy: qdp.CountPolicy) -> qdp.CountPolicy:
        return qdp.CountPolicy.from_probabilities(problem, policy.probabilities)

    ascent = qdp.maximise(
        PenalisedChain(chain, penalty, exponent),
        "q-ascent",
        learning_rate=learning_rate,
        max_iterations=max_iterations,
        callback=lambda iterate: run.record(iterate.value, lambda: for_problem(iterate.policy)),
        progress=False,
    )
    policy = for_problem(ascent.policy)
    message = "; ".join(filter(None, [assumption, ascent.message]))
    return run.finish(policy, chain.evaluate(policy).value, converged=ascent.converged, message=message)


@dataclass(frozen=True, eq=False)
class ChainPass:
    policy: np.ndarray
    objective: float
    mass: np.ndarray
    excess: np.ndarray  # [service level, t = 1..T]: how far its probability is above the limit


class PenalisedChain:
    """A chain on counts as a `qdp.Model`, whose objective is the value less `penalty * excess ** exponent`."""

    def __init__(self, chain: qdp.ExactChain, penalty: float, exponent: float) -> None:
        self.shape = chain.problem.policy_shape
        self._chain, self._penalty, self._exponent = chain, penalty, exponent
        self._exceeding = chain.counts > chain.problem.thresholds[..., None]
        self._limits = chain.problem.limits

    def forward(self, policy: np.ndarray) -> ChainPass:
        evaluation = self._chain.evaluate(qdp.CountPolicy(policy))
        excess = np.maximum([level.probabilities for level in evaluation.service_levels] - self._limits, 0)
        objective = evaluation.value - self._penalty * (excess**self._exponent).sum()
        return ChainPass(policy, objective, evaluation.count_pmf[:-1], excess)

    def backward(self, forward: ChainPass, greedy: bool = False) -> np.ndarray:
        chain, horizon = self._chain, self.shape[0]
        slopes = self._penalty * self._exponent * forward.excess ** (self._exponent - 1) * (forward.excess > 0)
        next_count_costs = np.einsum("kt,ktz->tz", slopes, self._exceeding)
        q, values = np.empty(self.shape), chain.terminal_values
        # A repeating cycle overwrites q from its last turn down to the middle one.
        for period in reversed(range(chain.problem.reported_periods.start, chain.periods)):
            t = period % horizon
            q[t] = chain.q_values(period, values - next_count_costs[t])
            values = q[t].max(axis=1) if greedy else np.vecdot(q[t], forward.policy[t])
        return q
