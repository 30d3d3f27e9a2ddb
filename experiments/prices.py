"""A pure policy's prices, where they matter."""

import numpy as np

import qdp_gym as qdp
from experiments.steps import Actions


def price_table(problem: qdp.Problem, actions: Actions) -> np.ndarray:
    """[period, count], with NaN in the cells that no policy reaches and those where nobody could be admitted."""
    uniform = qdp.CountPolicy.uniform(problem)
    mass = qdp.evaluate(problem, uniform, "qplex").count_pmf[:-1]
    matters = np.abs(qdp.policy_gradient(problem, uniform)).max(axis=2) > 1e-12 * mass
    return np.where(matters, np.take(problem.action_values, actions), np.nan)


def is_monotone(prices: np.ndarray) -> bool:
    """Whether no price falls as the count rises."""
    return not (np.diff(prices, axis=1) < 0).any()
