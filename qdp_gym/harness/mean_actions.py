"""What a policy does on average, for reports to chart."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.seeds import derive_seed
from qdp_gym.harness.budget import quick_episodes, state_count
from qdp_gym.policy.base import Policy, information_of
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.menus import as_numbers
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import features_of
from qdp_gym.results.evaluation import Evaluation
from qdp_gym.simulation.simulator import Simulator

_MOST_WATCHED = 2000  # episodes


def mean_actions(problem: BaseProblem, policy: Policy, evaluation: Evaluation | None = None) -> dict[str, Floats]:
    """For each control, the mean of its value [period, state], which is NaN where it was not observed.

    A problem without a table of states has one column, for all of them. A value that is no number counts as its
    position in the menu.
    """
    menus = {name: as_numbers(menu) for name, menu in problem.menus.items()}
    if isinstance(policy, CountPolicy):
        return {name: policy.probabilities @ menu for name, menu in menus.items()}
    if evaluation and menus.keys() <= evaluation.by_period.keys():
        return {name: evaluation.by_period[name][:, None] for name in menus}
    episodes, seed = min(quick_episodes(problem, policy), _MOST_WATCHED), derive_seed(0, "report")
    simulator = Simulator(problem, episodes, information=information_of(policy), seed=seed)
    cells = problem.horizon, state_count(problem)
    totals, visits = np.zeros((len(menus), *cells)), np.zeros(cells)
    observations, rng, reported = simulator.reset(), np.random.default_rng(seed), problem.reported_periods
    act = policy.begin() if hasattr(policy, "begin") else policy.act
    features = features_of(problem)
    shape = episodes, *(problem.action_space.shape or ())
    for now in range(reported.stop):
        actions = np.reshape(act(observations, rng), shape).astype(np.int64)
        seen = tuple(np.minimum(numbered(features, observations)[:, :2].astype(np.int64), np.subtract(cells, 1)).T)
        observations = simulator.step(actions).observations
        if now >= reported.start:
            np.add.at(visits, seen, 1)
            for total, menu, positions in zip(totals, menus.values(), actions.reshape(episodes, -1).T, strict=True):
                np.add.at(total, seen, menu[positions])
    return dict(zip(menus, totals / np.where(visits, visits, np.nan), strict=True))
