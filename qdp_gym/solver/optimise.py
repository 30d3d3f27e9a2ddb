"""The optimisers as methods: for any model, and for a problem through its QPLEX model."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, cast

from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.options import checked_options
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.policy.count import CountPolicy
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import FEATURES, required, supports
from qdp_gym.problem.tabular import as_tabular
from qdp_gym.results.evaluation import CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Iterate, Solution
from qdp_gym.solver.ascent import adaptive_ascent, plain_ascent
from qdp_gym.solver.model import NEGLIGIBLE_IN_A_REDUCED_MODEL, Model, has_expensive_passes, masks_of
from qdp_gym.solver.penalised import QueueModel, QueuePass
from qdp_gym.solver.refinement.method import refined
from qdp_gym.solver.refinement.simulations import Simulations
from qdp_gym.solver.restricted import RestrictedModel, RestrictedPass
from qdp_gym.solver.steps import AscentResult, Observer, best_of, regrets, with_irrelevant_actions_chosen
from qdp_gym.solver.sweeps import untuned_ascent

NEGLIGIBLE_IN_QDP = 1e-15  # a probability that QPLEX may drop

# The defaults of q-ascent.
_LEARNING_RATE = 1.0
_TOLERANCE = 1e-6
_MAX_ITERATIONS = 5000

NO_STEADY_STATE = "the queue did not reach a periodic steady state, so the value is not that of the long run"


@supports(*FEATURES, needs=["QPLEX model"])
def qdp(
    problem: BaseProblem,
    run: Run,
    *,
    randomized: bool = False,
    confidence: Annotated[float, Field(ge=LEAST_CONFIDENCE, le=MOST_CONFIDENCE)] = CONFIDENCE,
    episodes: Annotated[int, Field(ge=100, le=10**12)] | None = None,
    mend: bool = True,
) -> Solution:
    """QPLEX policy optimisation with nothing to tune; service levels are verified by simulation."""
    if problem.engines.search:
        options = {"randomized": randomized, "confidence": confidence, "episodes": episodes, "mend": mend}
        return cast(Solution, problem.engines.search(problem, run, **options))
    problem = as_tabular(problem)
    if problem.constraint_count:
        from qdp_gym.solver.constrained.method import solve_constrained
        from qdp_gym.solver.constrained.tables import StateTables
        from qdp_gym.solver.constrained.tabular_search import TabularSearch

        search = TabularSearch(StateTables(problem, run.policy_class), run, confidence, randomized)
        solution, _ = solve_constrained(search, randomized, episodes)
        return solution
    model = QueueModel(problem, negligible=NEGLIGIBLE_IN_QDP)
    if has_expensive_passes(problem):
        return _solve_reduced(model, run, randomized)
    solution = _untuned(model, run, randomized=randomized)
    return _refined(model, run, solution) if mend else solution


def _solve_reduced(model: QueueModel, run: Run, randomized: bool) -> Solution:
    """Optimise the problem's reduced model briefly, and evaluate the result on the full one."""
    reduced = QueueModel(model.problem.reduced(), negligible=NEGLIGIBLE_IN_A_REDUCED_MODEL)
    found = _solve(reduced, run, randomized, partial(untuned_ascent, randomized=randomized, brief=True))
    final = model.forward(found.policy._by_experts(model.problem))
    message = found.message if final.settled else NO_STEADY_STATE
    return run.finish(found.policy, final.value, converged=found.converged and final.settled, message=message)


def _refined(model: QueueModel, run: Run, solution: Solution) -> Solution:
    """The same solution if simulation bears QPLEX out, or else the result of refinement by policy iteration."""
    problem = model.problem
    policy = solution.policy

    def memoryless() -> CountPolicy:
        geometric = required(problem.engines.memoryless, problem, "memoryless model")(problem)
        simpler = QueueModel(geometric, negligible=NEGLIGIBLE_IN_QDP)
        return cast(CountPolicy, maximise(simpler, policy_class=run.policy_class, progress=False).policy)

    blocks = RestrictedModel(model, run.policy_class, masks_of(model)).blocks
    checked = refined(Simulations(problem, run), blocks, model.forward(policy._by_experts(problem)), memoryless)
    if checked is None:
        return run.finish(policy, solution.value, converged=solution.converged, message=solution.message)
    policy, found = checked
    details = {"qplex_value": solution.value, "standard_error": found.standard_error}
    messages = [solution.message] if solution.message else []
    if found.is_significant:
        details |= {"gain_over_qplex": found.gain, "gain_error": found.gain_error}
    else:
        messages.append(
            f"simulation refuted QPLEX's approximation, which gave {solution.value:z.6g}; no better policy was found, "
            f"and the value is this policy's {'simulated' if found.standard_error else 'exact'} one"
        )
    return run.finish(policy, found.value, converged=solution.converged, message="; ".join(messages), details=details)


@supports("cycles", "levels", "service levels", "distribution rewards", needs=["QPLEX model", "table of states"])
def q_ascent(
    problem: BaseProblem,
    run: Run,
    *,
    learning_rate: PositiveFloat = _LEARNING_RATE,
    tolerance: NonNegativeFloat = _TOLERANCE,
    max_iterations: NonNegativeInt = _MAX_ITERATIONS,
    adaptive: bool = False,
    penalty: NonNegativeFloat = 100.0,
    exponent: Annotated[float, Field(ge=1)] = 1.0,
    randomized: bool = False,
) -> Solution:
    """Exponentiated Q-ascent as the paper ran it; service levels are penalised, not verified."""
    return _ascent(
        QueueModel(problem, penalty=penalty, exponent=exponent),
        run,
        learning_rate=learning_rate,
        tolerance=tolerance,
        max_iterations=max_iterations,
        adaptive=adaptive,
        randomized=randomized,
    )


def maximise(
    model: Model,
    method: str = "qdp",
    *,
    policy_class: PolicyClass | None = None,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = True,
    **options: Any,
) -> Solution:
    """Optimise the policy of any model.

    Args:
        model: A `Model`, such as a `QueueModel`, a `QplexModel` or a `NonlinearMDP`.
        method: "qdp" or "q-ascent".
        policy_class: The policies to choose among, as for `solve`.
        callback: A function that is called with each `Iterate`, as for `solve`.
        progress: Whether to show a progress bar.
        **options: `randomized`, and for "q-ascent" also `learning_rate`, `tolerance`, `max_iterations` and `adaptive`.

    Returns:
        A `Solution`, whose policy's `probabilities` are [period, expert, action].

    Raises:
        ProblemError: `model` is not a model, or the method or an option is unknown or invalid.
    """
    optimisers: dict[str, Callable[..., Solution]] = {"qdp": _untuned, "q-ascent": _ascent}
    if method not in optimisers:
        raise unknown("method", method, optimisers)
    run = Run(method, policy_class=policy_class, callback=callback, progress=progress)
    return optimisers[method](model, run, **checked_options(optimisers[method], options))


def optimality_gap(model: Model, policy: CountPolicy | ArrayLike, policy_class: PolicyClass | None = None) -> Floats:
    """Measure how far a policy is from a local maximum, in each period and for each expert.

    The gap is the expert's probability times its best Q-value less its mean Q-value. It is 0 everywhere at a local
    maximum (the paper's Proposition 3). Its sum is the most that the objective could gain, to first order.

    Args:
        model: A `Model`.
        policy: A count policy, or probabilities [period, expert, action].
        policy_class: If given, the gap is by its blocks and among its actions.

    Returns:
        The gaps [period, expert], or [block of periods, block of experts].

    Raises:
        ProblemError: The policy has another shape than the model, or is not in the class.
    """
    restricted = RestrictedModel(model, policy_class, masks_of(model))
    probabilities = (policy if isinstance(policy, CountPolicy) else CountPolicy(policy)).probabilities
    if probabilities.shape != tuple(model.shape):
        raise ProblemError(f"the policy's shape is {probabilities.shape}, and the model needs {tuple(model.shape)}")
    forward = restricted.forward(restricted.blocks.contract(probabilities))
    return regrets(forward, restricted.backward(forward))


def _untuned(model: Model, run: Run, *, randomized: bool = False) -> Solution:
    return _solve(model, run, randomized, partial(untuned_ascent, randomized=randomized))


def _ascent(
    model: Model,
    run: Run,
    *,
    learning_rate: PositiveFloat = _LEARNING_RATE,
    tolerance: NonNegativeFloat = _TOLERANCE,
    max_iterations: NonNegativeInt = _MAX_ITERATIONS,
    adaptive: bool = False,
    randomized: bool = False,
) -> Solution:
    ascend = adaptive_ascent if adaptive else plain_ascent
    optimise = partial(ascend, learning_rate=learning_rate, tolerance=tolerance, max_iterations=max_iterations)
    return _solve(model, run, randomized, optimise)


def _solve(
    model: Model, run: Run, randomized: bool, optimise: Callable[[RestrictedModel, Observer], AscentResult]
) -> Solution:
    restricted = RestrictedModel(model, run.policy_class, masks_of(model))
    result = optimise(restricted, lambda forward: run.record(forward.objective, lambda: _policy_of(forward)))
    final = result.forward
    if not randomized and final.policy.max(axis=-1).min() < 1:
        final = restricted.forward(best_of(final.policy))

    value = final.objective
    caution_order = None
    if isinstance(final.cells, QueuePass):
        value = final.cells.value  # without the penalty
        caution_order = final.cells._owner.problem.caution_order
    if not getattr(final.cells, "settled", True):
        result = AscentResult(final, False, NO_STEADY_STATE)
    probabilities = restricted.blocks.expand(with_irrelevant_actions_chosen(restricted, final, caution_order))
    return run.finish(_policy_of(final, probabilities), value, converged=result.converged, message=result.message)


def _policy_of(forward: RestrictedPass, probabilities: Floats | None = None) -> CountPolicy:
    """The policy of a pass, or other `probabilities` for its model. A queue's policy knows its actions' values."""
    cells = forward.cells
    probabilities = cells.policy if probabilities is None else probabilities
    if isinstance(cells, QueuePass):
        return CountPolicy._of_experts(cells._owner.problem, probabilities)
    return CountPolicy(probabilities)
