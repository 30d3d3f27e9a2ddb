"""Refinement of QPLEX's policy on the true system, in few enough dimensions for a simulation to rank the choices.

QPLEX takes the stations, and the customers at each, to be independent. That mostly misjudges congestion. So its
objective is corrected by a factor on the costs of congestion and, for each control, by a price on the customers whom
it admits. Each correction gives the policy that is greedy for the corrected Q-values, and coordinate search finds the
best. The best fixed setting of the controls competes with the result.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.network.policy import ControlTablePolicy
from qdp_gym.families.network.qplex.engine import NetworkPass
from qdp_gym.families.network.search.evaluators import Evaluator
from qdp_gym.families.network.search.tables import NetworkTables, Ranking
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import advantages, best_of

_STEPS = (-0.4, -0.1, 0.1, 0.4)  # that are tried along each direction of correction
_MOST_SWEEPS = 3
_LEAST_GAIN = 2e-3  # the share of revenue plus costs that a simulation need not detect
_TIE = 1e-6  # the share of the range of Q by which another action must be better than QPLEX's own


def refined_policy(tables: NetworkTables, optimum: RestrictedPass, evaluator: Evaluator) -> Floats:
    """The best policy [period, expert, action] that is found. It equals the `optimum`'s unless another does better."""
    cells = cast(NetworkPass, optimum.cells)
    roughly_best = partial(evaluator.best, least_gain=_LEAST_GAIN * cells.turnover)
    table = _corrected(tables, optimum, roughly_best)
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


def _corrected(tables: NetworkTables, optimum: RestrictedPass, best: Ranking) -> Floats:
    model = tables.restricted
    q = model.backward(optimum)
    directions = list(_directions(tables, optimum, q))
    # Where the objective is far from linear, Q can favour a switch that the ascent rightly did not make. Counting that
    # gain as a loss keeps the policy of a small correction near the optimum.
    q = _TIE * np.ptp(q, axis=2).max() * optimum.policy - np.abs(advantages(optimum, q))
    table = optimum.cells.policy
    for _ in range(_MOST_SWEEPS):
        has_moved = False
        for direction in directions:
            scores = [q + step * direction for step in _STEPS]
            challengers = [model.blocks.expand(best_of(each)) for each in scores]
            if winner := best([tables.policy(each) for each in (table, *challengers)]):
                q, table, has_moved = scores[winner - 1], challengers[winner - 1], True
        if not has_moved:
            break
    return table


def _directions(tables: NetworkTables, optimum: RestrictedPass, q: Floats) -> Iterator[Floats]:
    """The change in Q from doubling the costs of congestion, and from a unit of each control's price.

    That unit is QPLEX's typical change in value for each customer admitted, when the control's action changes.
    """
    model, cells = tables.restricted, cast(NetworkPass, optimum.cells)
    yield -model.block_means(optimum, tables.model.costs_q(cells))
    for control, own in enumerate(tables.model.passes.experts):
        mass = np.zeros(cells.mass.shape)
        mass[:, own] = cells.mass[:, own]
        weights = model.blocks.total(mass)
        admitted = model.block_means(optimum, tables.model.admissions_q(cells, control))
        if spread := (weights * np.ptp(admitted, axis=2)).sum():
            yield -admitted * (weights * np.ptp(q, axis=2)).sum() / spread
