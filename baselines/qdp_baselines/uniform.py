"""The floor that every method should clear."""

from functools import singledispatch

import numpy as np
from numpy.typing import ArrayLike, NDArray

import qdp_gym as qdp


@qdp.supports("cycles", "levels", "service levels", "targets", "distribution rewards", needs=["feedback control"])
def uniform(problem: qdp.BaseProblem, run: qdp.Run) -> qdp.Solution:
    """Every allowed action equally likely, in every period."""
    policy = _uniform_policy(problem, run)
    # It learns nothing; this simulation only gives the solution a value to report.
    value = qdp.evaluate(problem, policy, episodes=10_000, seed=run.seed, workers=run.workers, progress=False).value
    return run.finish(policy, value)


class _UniformControls:
    """Picks each control's entry independently, from menus of these `sizes`."""

    information = "count"

    def __init__(self, sizes: list[int]) -> None:
        self._sizes = sizes

    def act(self, observations: ArrayLike, rng: np.random.Generator | None = None) -> NDArray[np.int64]:
        shape = *np.shape(observations)[:-1], len(self._sizes)
        return np.random.default_rng(rng).integers(self._sizes, size=shape)


@singledispatch
def _uniform_policy(problem: qdp.BaseProblem, run: qdp.Run) -> qdp.Policy:
    run.refuse_policy_class()
    return _UniformControls([len(menu) for menu in problem.menus.values()])


@_uniform_policy.register
def _uniform_table(problem: qdp.TabularProblem, run: qdp.Run) -> qdp.Policy:
    """A table can be saved, and is played by a compiled kernel."""
    if not run.policy_class:
        return qdp.CountPolicy.uniform(problem)
    blocks = run.policy_class.blocks(problem.policy_shape, problem.allowed_actions)
    return qdp.CountPolicy.from_probabilities(problem, blocks.expand(np.full(blocks.shape, 1 / blocks.shape[2])))


@_uniform_policy.register
def _uniform_tables(problem: qdp.NetworkProblem, run: qdp.Run) -> qdp.Policy:
    run.refuse_policy_class()
    sizes = np.array([len(menu) for menu in problem.menus.values()]).reshape(1, -1, 1, 1)
    return qdp.ControlTablePolicy.from_probabilities(problem, (np.arange(sizes.max(initial=1)) < sizes) / sizes)
