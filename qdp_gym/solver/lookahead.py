"""The method qdp-lookahead: one step of lookahead on a value function that is fitted, starting from the qdp policy.

With a table of states, it tries QPLEX's sigma and a sigma that is fitted to the true system, and keeps whichever
simulates better. Without one, the value function is that of `quadratic_values.py`. QPLEX cannot evaluate a policy that
sees service times, so the result is compared with the qdp policy by simulation.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from qdp_gym._support.arrays import Floats, Ints, tail_sums
from qdp_gym.policy.count import CountPolicy
from qdp_gym.policy.observations import Information
from qdp_gym.policy.second_order import choose_lags
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import UnsupportedError, required, supports
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.results.evaluation import CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Solution
from qdp_gym.simulation.stepped import Corrected
from qdp_gym.simulation.tally import Tally
from qdp_gym.solver.control_variates import corrected, evaluation_of, is_worthwhile, mean_returns, value_functions
from qdp_gym.solver.optimise import NEGLIGIBLE_IN_QDP, qdp
from qdp_gym.solver.quadratic_values import QuadraticLookahead, affordable_episodes
from qdp_gym.solver.refinement.simulations import SIGNIFICANT, Simulations
from qdp_gym.solver.refinement.value_fitting import Visits, fit_sigma, sample_visits

_CHECK_WORK = 2e6  # random draws in the simulation that compares the policies
_MOST_EPISODES = 8000  # in that simulation
_FITS = 2  # rounds of simulating the lookahead policy and fitting the value function to its states
_QUADRATIC_FITS = 4  # a quadratic is right only near the states that it was fitted to, and these move further
_CLOSE_CONTEST = 4  # a network's policies that are not clearly apart are compared again, on so many times the episodes
_UNREACHED = 1e-200  # added to probabilities, so that the levels count equally in a state that none reaches


@supports("cycles", "levels", "service levels", "targets", needs=["lookahead policy"], because="use qdp")
def qdp_lookahead(
    problem: BaseProblem,
    run: Run,
    *,
    information: Literal["remaining", "elapsed"] = "remaining",
    confidence: Annotated[float, Field(ge=LEAST_CONFIDENCE, le=MOST_CONFIDENCE)] = CONFIDENCE,
    episodes: Annotated[int, Field(ge=100, le=10**12)] | None = None,
    mend: bool = True,
) -> Solution:
    """One step of lookahead on a fitted value function, seeing remaining or elapsed service times."""
    run.refuse_policy_class()
    solve = _on_quadratic_values if problem.engines.one_step else _on_sigma
    return solve(problem, run, information, confidence, episodes, mend)


def _on_sigma(
    problem: BaseProblem, run: Run, information: Information, confidence: float, episodes: int | None, mend: bool
) -> Solution:
    """For a problem with a table of states."""
    problem = as_tabular(problem)
    if problem.targets:
        raise UnsupportedError("qdp-lookahead cannot take targets: use qdp. It takes them only in a network")
    policy_type = required(problem.engines.lookahead, problem, "lookahead policy").load()
    policy_type._require_memory(problem, information)
    lookahead_on = partial(policy_type, problem, information=information)
    if problem.service_levels:
        from qdp_gym.solver.constrained.priced import solve_by_prices

        return solve_by_prices(problem, run, lookahead_on, confidence, episodes)
    base = _count_solution(problem, run, mend=mend)
    simulations = Simulations(problem, run)
    played = _candidates(simulations, base.policy, lookahead_on, mend and is_worthwhile(problem))
    return _best_of(problem, run, base, played, simulations.play(played, _CHECK_WORK, _MOST_EPISODES))


def _on_quadratic_values(
    problem: BaseProblem, run: Run, information: Information, confidence: float, episodes: int | None, mend: bool
) -> Solution:
    """For a problem with a `one_step` engine."""
    model = required(problem.engines.one_step, problem, "lookahead policy")(problem, information)
    base = _count_solution(problem, run, confidence=confidence, episodes=episodes, mend=mend)
    if all(len(menu) == 1 for menu in problem.menus.values()):
        return run._adopt(base, "there is nothing to choose, so the qdp policy is returned")
    simulations = Simulations(problem, run)
    lookahead = QuadraticLookahead(simulations, model, base.policy)
    if problem.constraint_count:
        from qdp_gym.solver.constrained.priced import solve_by_refitting

        return solve_by_refitting(problem, run, base, lookahead, confidence, episodes)
    # A round can do worse, as fitted value iteration need not converge. Of near ties, take the latest.
    rounds = [lookahead.improve() for _ in range(_QUADRATIC_FITS)]
    trial = simulations.sample(rounds, affordable_episodes(problem, model, share=0.5))
    values = mean_returns(trial)
    errors = np.array([trial.difference_error(int(values.argmax()), index) for index in range(len(rounds))])
    policy = rounds[np.flatnonzero(values >= values.max() - errors)[-1]]
    residuals = None
    with suppress(UnsupportedError):
        residuals = corrected(problem, policy, run.seed).residuals
    played = [Corrected(each, residuals) if residuals else each for each in (base.policy, policy)]
    affordable = affordable_episodes(problem, model)
    tally = simulations.sample(played, affordable)
    if np.diff(mean_returns(tally))[0] < SIGNIFICANT * tally.difference_error(1, 0):
        tally = simulations.sample(played, _CLOSE_CONTEST * affordable)
    return _best_of(problem, run, base, played, tally, worse_by=1.0)


def _count_solution(problem: BaseProblem, run: Run, **options: Any) -> Solution:
    """Solve by qdp, as a part of this run."""
    inner = Run(run.method, seed=run.seed, workers=run.workers, executor=run.executor, progress=run.progress)
    run._offer(inner._so_far)
    base = qdp(problem, inner, **options)
    run._offer(lambda: base.policy)
    run.episodes += base.episodes
    run.record(base.value, lambda: base.policy)
    return base


def _best_of(
    problem: BaseProblem, run: Run, base: Solution, played: Sequence[Any], tally: Tally, worse_by: float = 3.0
) -> Solution:
    """The best of the policies `played` after the `base` one, unless it loses by `worse_by` standard errors."""
    results = [evaluation_of(problem, each, tally, CONFIDENCE, index) for index, each in enumerate(played)]
    best = 1 + int(np.argmax([result.value for result in results[1:]]))
    gain = results[best].value - results[0].value
    error = tally.difference_error(best, 0)
    details = {"standard_error": results[best].standard_error, "gain_over_qdp": gain, "gain_error": error}
    remarks = [] if base.converged else [base.message]  # any other message is about the count policy's value
    if gain < -worse_by * error - 1e-9 * abs(results[0].value):
        remarks.append("lookahead simulated worse than the qdp policy, so that policy is returned")
        policy, value = base.policy, results[0].value
        details["standard_error"] = results[0].standard_error
    else:
        policy, value = played[best], results[best].value
        policy = policy.policy if isinstance(policy, Corrected) else policy
        run.record(value, lambda: policy)
    return run.finish(policy, value, converged=base.converged, message="; ".join(remarks), details=details)


def _candidates(
    simulations: Simulations, base: CountPolicy, lookahead_on: Callable[..., Any], fit: bool
) -> list[Corrected]:
    """The count policy, lookahead on QPLEX's sigma and, if it is to be `fit`, lookahead on a fitted one."""
    problem = simulations.problem
    qplex = value_functions(problem, base._by_experts(problem), NEGLIGIBLE_IN_QDP)
    residuals = qplex.residuals()
    unfitted = lookahead_on(_mixed_over_levels(qplex.sigmas, qplex.masses))
    count_policy = Corrected(base, residuals)
    if not fit:
        return [count_policy, Corrected(unfitted, residuals)]

    sees_full_state = unfitted.information == "remaining" and len(qplex.sigmas) == 1

    def choose(visits: Visits, q: Floats) -> Ints:
        return q.argmax(axis=1) if sees_full_state else visits.actions

    fitted_residuals = None
    fitted = unfitted
    for _ in range(_FITS):
        visits = sample_visits(simulations, residuals, fitted, problem.reported_periods.start)
        fitted_residuals = fitted_residuals or qplex.residuals(_lags_for(visits, residuals.sigmas.shape[3]))
        fit_sigma(problem, fitted_residuals, visits, choose)
        fitted = lookahead_on(
            _mixed_over_levels(fitted_residuals.sigmas, qplex.masses),
            lags=fitted_residuals.lags,
            pair_weights=np.einsum("ktz,ktzb->tzb", _posterior(qplex.masses), fitted_residuals.pair_weights),
        )
    return [count_policy, Corrected(unfitted, fitted_residuals), Corrected(fitted, fitted_residuals)]


def _lags_for(visits: list[Visits], labels: int) -> Ints:
    """Bands of lags that suit the mean committed occupancy of the visited states."""
    histogram = np.array([each.rows[:, 2:].mean(axis=0) for each in visits]).mean(axis=0)
    return choose_lags(tail_sums(histogram)[1:labels])


def _posterior(masses: Floats) -> Floats:
    """The probability of each level of demand, given the period and the state."""
    return np.asarray((masses + _UNREACHED) / (masses + _UNREACHED).sum(axis=0))


def _mixed_over_levels(sigmas: Floats, masses: Floats) -> Floats:
    """One sigma from those of the levels of demand. No policy observes the level, but the count is evidence of it.

    So each difference, between labels or between successive counts, is averaged over the levels given that count. An
    average of the values themselves would credit a policy with raising the level by admitting more.
    """
    if len(sigmas) == 1:
        return np.asarray(sigmas[0])
    posterior = _posterior(masses)
    last_labels = sigmas[..., -1]
    between_counts = (posterior * np.diff(last_labels, prepend=0)).sum(axis=0)
    between_labels = np.einsum("ktz,ktzl->tzl", posterior, sigmas - last_labels[..., None])
    return np.asarray(between_counts.cumsum(axis=1)[..., None] + between_labels)
