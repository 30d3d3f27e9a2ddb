"""A count policy read off the exact optimum (paper, Section 5.1.2).

Going backwards from the terminal cost, each (t, z) takes the action that maximises the mean of Q(z, h, a) under the
optimal policy's distribution of h given z. The period before then continues with V(z, h) = Q(z, h, that action).
A repeating cycle has no end to start from. There the first pass goes back from the optimum's relative values, and
each further pass from those of the policy just extracted. The best of these policies is kept.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np

import qdp_gym as qdp
from qdp_baselines.bellman import caveats

_MOST_PASSES = 8  # over a repeating cycle


@qdp.supports(
    "cycles",
    "service levels",
    "targets",
    needs=["exact chain", "table of states"],
    because="it needs a Markov chain with a single count",
)
def extracted(
    problem: qdp.TabularProblem, run: qdp.Run, *, information: Literal["elapsed", "remaining"] | None = None
) -> qdp.Solution:
    """The count policy read off the optimum that sees elapsed times, or remaining times if the start gives those."""
    run.refuse_policy_class()
    try:
        chain = qdp.ExactChain(problem, information or "elapsed")
    except qdp.ProblemError:  # the start does not tell how long services have run
        chain = qdp.ExactChain(problem, information or "remaining")
    optimum = chain.optimum()
    pmfs = chain.long_run_distributions(optimum.policy)
    actions, values = _read_off(problem, chain, pmfs, chain.long_run_values(optimum.policy))
    policy = qdp.CountPolicy.from_actions(problem, actions)
    if problem.cycles == 1:
        return run.finish(policy, pmfs[0] @ values, message="; ".join(caveats(problem, True)))

    tried = {actions.tobytes(): policy}
    for _ in range(_MOST_PASSES - 1):
        actions, _ = _read_off(problem, chain, pmfs, chain.long_run_values(policy))
        if actions.tobytes() in tried:
            break
        policy = tried[actions.tobytes()] = qdp.CountPolicy.from_actions(problem, actions)
    policy, result = max(((each, chain.evaluate(each)) for each in tried.values()), key=lambda pair: pair[1].value)
    converged = optimum.settled and result.settled
    return run.finish(policy, result.value, converged=converged, message="; ".join(caveats(problem, converged)))


def _read_off(
    problem: qdp.TabularProblem, chain: qdp.ExactChain, pmfs: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The actions [period, count] of one cycle that ends with these `values`, and the values at its start."""
    horizon, counts, _ = problem.policy_shape
    firsts = chain.counts.searchsorted(np.arange(counts))
    # Where the optimum never has this count at this time, h is weighted as it is at other times, or else evenly.
    at_any_time = _or_else(pmfs.sum(axis=0), np.ones(len(chain.counts)), chain.counts)
    actions = np.empty((horizon, counts), dtype=np.int64)
    for period in reversed(range(horizon)):
        q = chain.q_values(chain.periods - horizon + period, values)
        weights = _or_else(pmfs[period], at_any_time, chain.counts)
        by_count = zip(np.split(weights, firsts[1:]), np.split(q, firsts[1:]), strict=True)
        scores = np.where(problem.allowed_actions, [weight @ rows for weight, rows in by_count], -np.inf)
        actions[period] = [_best(each, problem.caution_order) for each in scores]
        values = q[np.arange(len(q)), actions[period, chain.counts]]
    return actions, values


def _best(scores: np.ndarray, order: Sequence[int]) -> int:
    """The action with the highest score. A tie, to rounding, goes to the first in `order`."""
    best = scores.max()
    return next(action for action in order if scores[action] >= best - 1e-13 * abs(best))


def _or_else(weights: np.ndarray, fallback: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`weights`, with `fallback` for the states of each count that has none."""
    return np.where(np.bincount(counts, weights)[counts] > 0, weights, fallback)
