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
from qdp_gym.problem.tabular import TabularProblem, as_tabular
from qdp_gym.results.evaluation import CONFIDENCE, LEAST_CONFIDENCE, MOST_CONFIDENCE
from qdp_gym.results.run import Run
from qdp_gym.results.solution import Iterate, Solution
from qdp_gym.solver.ascent import adaptive_ascent, plain_ascent
from qdp_gym.solver.model import NEGLIGIBLE_IN_A_SKETCH, Model, is_costly
from qdp_gym.solver.penalised import QueueModel
from qdp_gym.solver.refinement.method import mended
from qdp_gym.solver.refinement.simulations import Simulations
from qdp_gym.solver.restricted import RestrictedModel
from qdp_gym.solver.steps import Observer, Outcome, best_of, regrets, with_idle_cells_settled
from qdp_gym.solver.sweeps import untuned_ascent

NEGLIGIBLE_IN_QDP = 1e-15
_LEARNING_RATE, _TOLERANCE, _MAX_ITERATIONS = 1.0, 1e-6, 5000
_UNSETTLED = "the queue did not settle into a repeating cycle, so the value is not that of the long run"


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
        return cast(Solution, problem.engines.search(problem, run, randomized, confidence, episodes))
    problem = as_tabular(problem)
    if problem.constraint_count:
        from qdp_gym.solver.constrained.method import solve_with_limits

        return solve_with_limits(problem, run, randomized, confidence, episodes)
    model = QueueModel(problem, negligible=NEGLIGIBLE_IN_QDP)
    if is_costly(problem):
        return _sketched(model, run, randomized)
    solution = _untuned(model, run, randomized=randomized)
    return _mended(model, run, solution) if mend else solution


def _sketched(model: QueueModel, run: Run, randomized: bool) -> Solution:
    sketch = QueueModel(model.problem.reduced(), negligible=NEGLIGIBLE_IN_A_SKETCH)
    found = _solve(sketch, run, randomized, partial(untuned_ascent, randomized=randomized, brief=True))
    final = model.forward(found.policy._by_experts(model.problem))
    message = found.message if final.settled else _UNSETTLED
    return run.finish(found.policy, final.value, converged=found.converged and final.settled, message=message)


def _mended(model: QueueModel, run: Run, solution: Solution) -> Solution:
    problem, policy = model.problem, solution.policy

    def memoryless() -> CountPolicy:
        geometric = QueueModel(
            required(problem.engines.memoryless, problem, "memoryless model")(problem), negligible=NEGLIGIBLE_IN_QDP
        )
        return cast(CountPolicy, maximise(geometric, policy_class=run.policy_class, progress=False).policy)

    blocks = (run.policy_class or PolicyClass()).blocks(model.shape)
    checked = mended(Simulations(problem, run), blocks, model.forward(policy._by_experts(problem)), memoryless)
    if checked is None:
        return run.finish(policy, solution.value, converged=solution.converged, message=solution.message)
    policy, found = checked
    details = {"qplex_value": solution.value, "standard_error": found.standard_error}
    messages = [solution.message] if solution.message else []
    if found.is_clear:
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
    """Optimise any `model` by the `method` "qdp" or "q-ascent". Its policy is [period, expert, action].

    `policy_class`, `callback` and `progress` are as for `solve`. Raises `ProblemError` for an unknown one of `options`.
    """
    optimisers: dict[str, Callable[..., Solution]] = {"qdp": _untuned, "q-ascent": _ascent}
    if method not in optimisers:
        raise unknown("method", method, optimisers)
    run = Run(method, policy_class=policy_class, callback=callback, progress=progress)
    return optimisers[method](model, run, **checked_options(optimisers[method], options))


def optimality_gap(model: Model, policy: CountPolicy | ArrayLike, policy_class: PolicyClass | None = None) -> Floats:
    """P(expert) * (its best Q - its mean Q in `model` under `policy`): [period, expert].

    With a `policy_class` it is by block. It is 0 everywhere at a local maximum (the paper's Proposition 3). Its sum is
    the most that the objective could gain, to first order. Raises `ProblemError` for a policy of another shape.
    """
    restricted = RestrictedModel(model, policy_class)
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
    model: Model, run: Run, randomized: bool, optimise: Callable[[RestrictedModel, Observer], Outcome]
) -> Solution:
    restricted = RestrictedModel(model, run.policy_class)

    named = getattr(model, "problem", None)  # which gives the policy its actions' values, and ties their order
    problem = named if isinstance(named, TabularProblem) else None

    def as_policy(probabilities: Floats) -> CountPolicy:
        return CountPolicy._of_experts(problem, probabilities) if problem else CountPolicy(probabilities)

    outcome = optimise(
        restricted, lambda forward: run.record(forward.objective, lambda: as_policy(forward.cells.policy))
    )
    final = outcome.forward
    if not randomized and final.policy.max(axis=-1).min() < 1:
        final = restricted.forward(best_of(final.policy))
    if not getattr(final.cells, "settled", True):
        outcome = Outcome(final, False, _UNSETTLED)
    return run.finish(
        as_policy(
            restricted.blocks.expand(
                with_idle_cells_settled(restricted, final, problem.caution_order if problem else None)
            )
        ),
        getattr(final.cells, "value", final.objective),
        converged=outcome.converged,
        message=outcome.message,
    )
