"""Lookahead on QDP's sigma, which is a value function in disguise, and on that sigma fitted to the true system."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.features import required, supports
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.simulation.stepped import Corrected
from qdp_gym.solver.control_variates import evaluation_of, guide_for, is_worthwhile
from qdp_gym.solver.optimise import NEGLIGIBLE_IN_QDP, qdp
from qdp_gym.solver.refinement.simulations import Simulations
from qdp_gym.solver.refinement.value_fitting import Visits, refit, visit

_CHECK_WORK, _MOST_EPISODES = 2e6, 8000
_FITS = 2
_CLEARLY_WORSE = 3.0  # standard errors
_UNREACHED = 1e-200


@supports("cycles", "levels", "service levels", needs=["lookahead policy"], because="use qdp")
def qdp_lookahead(
    problem: TabularProblem,
    run: Run,
    *,
    information: Literal["remaining", "elapsed"] = "remaining",
    confidence: Annotated[float, Field(ge=LEAST_CONFIDENCE, le=MOST_CONFIDENCE)] = CONFIDENCE,
    episodes: Annotated[int, Field(ge=100, le=10**12)] | None = None,
    mend: bool = True,
) -> Solution:
    """One exact step ahead of the qdp policy, seeing remaining or elapsed service times."""
    run.refuse_policy_class()
    kind = required(problem.engines.lookahead, problem, "lookahead policy").load()
    kind._require_memory(problem, information)
    ahead_of = partial(kind, problem, information=information)
    if problem.service_levels:
        from qdp_gym.solver.constrained.priced import solve_by_prices

        return solve_by_prices(problem, run, ahead_of, confidence, episodes)
    inner = Run(run.method, seed=run.seed, workers=run.workers, progress=run.progress)
    run._offer(inner._so_far)
    base = qdp(problem, inner, mend=mend)
    run._offer(lambda: base.policy)
    run.episodes += base.episodes
    run.record(base.value, lambda: base.policy)
    trials = Simulations(problem, run)
    played = _candidates(trials, base.policy, ahead_of, mend and is_worthwhile(problem))

    # QPLEX cannot value a policy that sees service times; and where QPLEX is far off, so is sigma.
    tally = trials.play(played, _CHECK_WORK, _MOST_EPISODES)
    results = [evaluation_of(problem, each, tally, CONFIDENCE, index) for index, each in enumerate(played)]
    best = 1 + int(np.argmax([result.value for result in results[1:]]))
    gain, error = results[best].value - results[0].value, tally.difference_error(best, 0)
    details = {"standard_error": results[best].standard_error, "gain_over_qdp": gain, "gain_error": error}
    remarks = [] if base.converged else [base.message]  # any other is about a value that is not the one returned
    if gain < -_CLEARLY_WORSE * error - 1e-9 * abs(results[0].value):
        remarks.append("lookahead simulated worse than the qdp policy, so that policy is returned")
        policy, value = base.policy, results[0].value
        details["standard_error"] = results[0].standard_error
    else:
        policy, value = played[best].policy, results[best].value
        run.record(value, lambda: policy)
    return run.finish(policy, value, converged=base.converged, message="; ".join(remarks), details=details)


def _candidates(
    trials: Simulations, base: CountPolicy, ahead_of: Callable[[Floats], Any], fit: bool
) -> list[Corrected]:
    """The count policy, lookahead on QPLEX's sigma and, if it is to be `fit`, lookahead on a fitted one."""
    problem = trials.problem
    guide = guide_for(problem, base._by_experts(problem), NEGLIGIBLE_IN_QDP)
    residuals, policy = guide.residuals(), ahead_of(_blended(guide.sigmas, guide.masses))
    played = [Corrected(base, residuals), Corrected(policy, residuals)]
    if not fit:
        return played
    residuals, sees_all = guide.residuals(), policy.information == "remaining" and len(guide.sigmas) == 1

    def choose(met: Visits, q: Floats) -> Ints:
        return q.argmax(axis=1) if sees_all else met.actions

    for _ in range(_FITS):
        refit(problem, residuals, visit(trials, residuals, policy, problem.reported_periods.start), choose)
        policy = ahead_of(_blended(residuals.sigmas, guide.masses))
    return [played[0], Corrected(played[1].policy, residuals), Corrected(policy, residuals)]


def _blended(sigmas: Floats, masses: Floats) -> Floats:
    """One sigma from those of the levels. No policy is told the level, but the count hints at it.

    So each difference, between labels or between successive counts, is the levels' mean given that count. A mean of the
    values themselves would let a policy think that it raises the level by admitting more.
    """
    if len(sigmas) == 1:
        return np.asarray(sigmas[0])
    shares, lasts = (masses + _UNREACHED) / (masses + _UNREACHED).sum(axis=0), sigmas[..., -1]
    steps = (shares * np.diff(lasts, prepend=0)).sum(axis=0)
    return np.asarray(steps.cumsum(axis=1)[..., None] + np.einsum("ktz,ktzl->tzl", shares, sigmas - lasts[..., None]))
