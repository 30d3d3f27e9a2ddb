"""A piecewise linear model of the constraints around a plan, and the integer program that optimises within it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym.families.staffing.milp import Effort
from qdp_gym.families.staffing.roster import Roster, ServerModel
from qdp_gym.families.staffing.search.settings import DESCENT


class Linearisation:
    """The change in the scaled ratios as each period's servers move from a centre, within a `radius` [period].

    There are three slopes for each period: up, down, and up beyond the radius. The last is needed because shifts may
    bring more servers than are wanted, and the model credits those with no improvement.

    Args:
        roster: What can be bought.
        people: The plan, [start]. Its servers are the centre.
        radius: The trust region, [period].
        fewest: The fewest servers allowed, [period].
        slopes: From servers and signed steps to a sparse matrix [constraint, period] of changes per server moved.
    """

    def __init__(
        self, roster: Roster, people: Ints, radius: Ints, fewest: Ints, slopes: Callable[[Ints, Ints], Any]
    ) -> None:
        self._roster = roster
        self._people = people
        self._centre = centre = roster.servers(people)
        self._most_up = np.minimum(radius, roster.most_servers - centre)
        self._most_down = np.clip(centre - fewest, 0, radius)
        up_slopes = slopes(centre, self._most_up)
        self._down_slopes = slopes(centre, -self._most_down)
        # Moving up and down at once must gain nothing, so the model is made convex. At radius 1, a row forbids it.
        is_wide = sparse.diags_array(((radius > 1) & (self._most_down > 0)).astype(float))
        self._up_slopes = up_slopes + (-up_slopes - self._down_slopes).maximum(0) @ is_wide
        self._beyond_slopes = up_slopes.maximum(-self._down_slopes).maximum(0)

    def change(self, servers: Ints) -> Floats:
        """The predicted change from the centre, [constraint]."""
        moved = servers - self._centre
        up = np.clip(moved, 0, self._most_up)
        down = np.maximum(-moved, 0)
        beyond = np.maximum(moved - up, 0)
        return np.asarray(self._up_slopes @ up + self._down_slopes @ down + self._beyond_slopes @ beyond)

    def periods_affecting(self, constraints: Bools) -> Bools:
        """Whether each period's servers affect any of these constraints."""
        return np.asarray(constraints @ (abs(self._up_slopes) + abs(self._down_slopes)) > 0)

    def cheapest(self, slack: Floats, fewest: Ints, gap: float) -> Ints | None:
        """The cheapest plan whose `change` is at most `slack` or, failing that, one that exceeds it least.

        It has at least the `fewest` servers [period]. The result is None if HiGHS finds no plan at all.
        """
        # The variables are each period's moves up, down and beyond, and then each constraint's violation.
        horizon, constraints = len(fewest), len(slack)
        identity = sparse.eye_array(horizon, format="csr")  # SciPy stacks matrices far faster if all are CSR
        no_violations = sparse.csr_array((horizon, constraints))
        moves = sparse.hstack([identity, -identity, identity, no_violations])
        violations = sparse.eye_array(constraints, format="csr")
        changes = sparse.hstack([self._up_slopes, self._down_slopes, self._beyond_slopes, -violations])
        distances = sparse.hstack([identity, identity, 0 * identity, no_violations])
        rows = sparse.vstack([changes, distances, -moves])
        row_limits: Floats = np.concatenate([slack, np.maximum(self._most_up, self._most_down), self._centre - fewest])
        costs = np.repeat([DESCENT.move_cost, 100 * self._roster.penalty], [3 * horizon, constraints])
        most_moves = np.concatenate([self._most_up, self._most_down, np.full(horizon, self._centre.max() + 1)])
        is_move = np.arange(len(costs)) < len(most_moves)
        for most_violation in (0, np.inf):
            most = np.concatenate([most_moves, np.full(constraints, most_violation)])
            model = ServerModel(self._centre, moves, rows, row_limits, costs, most, is_integer=is_move)
            people = self._roster.cheapest(model, Effort(gap, DESCENT.nodes), self._people)
            if people is not None:
                return people
        return None
