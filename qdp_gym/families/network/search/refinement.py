"""Refinement of QPLEX's policy on the true system, in few enough dimensions for a simulation to rank the choices.

QPLEX takes the stations, and the customers at each, to be independent. That mostly misjudges the congestion which one
more customer causes. So each control is given a *price* on the customers whom it admits. A vector of prices gives the
policy that is greedy for QPLEX's Q-values less those prices, and coordinate search finds the best vector. The best
fixed setting of the controls competes with the result.
"""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.qplex.engine import NetworkPass
from qdp_gym.families.network.search.evaluators import Evaluator
from qdp_gym.families.network.search.tables import NetworkTables, Ranking
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import best_of

# The changes in a price that each sweep tries, in both directions. The unit is QPLEX's typical change in value for each
# customer admitted, when an action changes.
_PRICE_STEPS = ((0.1, 0.3, 0.9), (0.05, 0.15))
_LEAST_GAIN = 2e-3  # the share of revenue plus costs that a simulation need not detect
_TIE = 1e-6  # the share of the range of Q by which another action must be better than QPLEX's own


def refined_policy(tables: NetworkTables, optimum: RestrictedPass, evaluator: Evaluator) -> Floats:
    """The best policy [period, expert, action] that is found. It is the `optimum`'s unless another does better."""
    cells = cast(NetworkPass, optimum.cells)
    roughly_best = partial(evaluator.best, least_gain=_LEAST_GAIN * cells.turnover)
    table = _repriced(tables, optimum, roughly_best)
    setting = tables.best_setting(tables.commonest(cells.policy, cells.mass), roughly_best)

    # Fixed settings are told apart precisely only while they compete with the table.
    incumbent, is_beaten = tables.policy(table), False

    def best_challenger(fixed: Sequence[ControlTablePolicy]) -> int:
        nonlocal is_beaten
        winner = evaluator.best([incumbent, *fixed])
        is_beaten = winner > 0
        return max(winner - 1, 0)

    setting = tables.best_setting(setting, best_challenger)
    return tables.fixed(setting) if is_beaten else table


def _repriced(tables: NetworkTables, optimum: RestrictedPass, best: Ranking) -> Floats:
    model, cells = tables.restricted, cast(NetworkPass, optimum.cells)
    q = model.backward(optimum)
    volumes = []
    for control, own in enumerate(tables.model.passes.experts):
        admitted = tables.model.admissions_q(cells, control)
        is_own = np.zeros(cells.mass.shape)
        is_own[:, own] = 1
        weights = model.blocks.total(cells.mass * is_own)
        volume = model.block_means(optimum, admitted)
        if spread := (weights * np.ptp(volume, axis=2)).sum():
            volumes.append(volume * (weights * np.ptp(q, axis=2)).sum() / spread)
    first = q = q + _TIE * np.ptp(q, axis=2).max() * optimum.policy

    def greedy(scores: Floats) -> Floats:
        return cells.policy if scores is first else model.blocks.expand(best_of(scores))

    for steps in _PRICE_STEPS:
        before = q
        for volume in volumes:
            candidates = [q, *(q + sign * step * volume for step in steps for sign in (-1, 1))]
            q = candidates[best([tables.policy(greedy(each)) for each in candidates])]
        if q is before:
            break
    return greedy(q)
