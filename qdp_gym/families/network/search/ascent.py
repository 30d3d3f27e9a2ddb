"""The best policy under a network's QPLEX model, by exponentiated Q-ascent with momentum.

The greedy sweeps that serve a station overshoot here, because the controls all switch at once and the objective is far
from linear in them. Q-ascent reaches the same value, often in far fewer passes.
"""

from contextlib import suppress
from typing import cast

import numpy as np

from qdp_gym._support.errors import TooLargeError
from qdp_gym.families.network.problem import NetworkProblem
from qdp_gym.families.network.qplex.engine import NetworkPass
from qdp_gym.families.network.search.tables import NetworkTables
from qdp_gym.results.run import Run
from qdp_gym.solver.ascent import MomentumAscent, MomentumSettings
from qdp_gym.solver.restricted import RestrictedPass
from qdp_gym.solver.steps import AscentResult, advantages, best_of, regrets, softmax

_STEP = MomentumSettings(momentum=0.5, first_rate=1.5, rate_growth=1.7, halvings=4)
_MOST_STEPS = 40
_MOST_BRIEF_STEPS = 15
_TOLERANCE = 1e-3  # the share of the uniform policy's regret that may be left
_PATIENCE = 3  # the ascent also stops when so many steps together have gained less than that
_UNCONVERGED = 0.01  # regret that is left is reported if it is above this share of both that and the objective
_TIE = 1e-6  # logits that differ by less are equal, and then the more cautious action is taken
_FULL = 1e-3  # the probability at which the waiting places that are modelled count as too few


def qplex_optimum(problem: NetworkProblem, run: Run, randomized: bool) -> tuple[NetworkTables, AscentResult]:
    """The optimum within the run's policy class, on a model with enough waiting places, if memory allows."""
    tables = NetworkTables(problem, run.policy_class)
    optimum = _ascend(tables, run, randomized)
    with suppress(TooLargeError):
        while finer := tables.model.finer(cast(NetworkPass, optimum.forward.cells), _FULL):
            larger = NetworkTables(problem, run.policy_class, finer)
            tables, optimum = larger, _ascend(larger, run, randomized)
    return tables, optimum


def _ascend(tables: NetworkTables, run: Run, randomized: bool) -> AscentResult:
    model = tables.restricted
    distances = model.blocks.total(tables.distances(tables.most_cautious))
    tie_breaks = _TIE * distances / max(distances.max(), 1)

    def record(forward: RestrictedPass) -> None:
        policy = forward.policy if randomized else best_of(forward.policy - tie_breaks)
        run.record(forward.objective, lambda: tables.policy(model.blocks.expand(policy)))

    logits = np.zeros(model.shape)
    uniform = model.forward(softmax(logits))
    record(uniform)
    q = model.backward(uniform)
    first_regret = regrets(uniform, q).sum()
    ascent = MomentumAscent(model, logits, uniform, q, _STEP)
    objectives = [-np.inf] * _PATIENCE + [uniform.objective]
    for _ in range(_MOST_BRIEF_STEPS if tables.settings.brief else _MOST_STEPS):
        progress = objectives[-1] - objectives[-1 - _PATIENCE]
        if min(regrets(ascent.forward, q).sum(), progress) <= _TOLERANCE * first_regret:
            break
        ascent.step(q, lambda forward: forward.objective, slack=0.0)
        record(ascent.forward)
        objectives.append(ascent.forward.objective)
        q = model.backward(ascent.forward)

    # The logits remember early steps. Where Q disagrees with them at the end, either may round to the better policy.
    gains = advantages(ascent.forward, q)
    scores = ascent.logits, gains / (np.abs(gains).max() or 1.0)
    candidates = [model.forward(best_of(each - tie_breaks)) for each in scores] + [ascent.forward] * randomized
    best = max(candidates, key=lambda forward: forward.objective)
    if regrets(ascent.forward, q).sum() > _UNCONVERGED * max(first_regret, abs(best.objective)):
        return AscentResult(best, False, "Q-ascent stopped short of a local optimum of the QPLEX model")
    return AscentResult(best)
