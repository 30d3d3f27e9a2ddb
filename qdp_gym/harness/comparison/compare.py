"""`compare`: run several methods on one problem, and score their policies on common random numbers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym._support.errors import TooLargeError, require_whole
from qdp_gym._support.parallel import worker_count
from qdp_gym._support.time_limits import within
from qdp_gym.exact.scoring import evaluate_exactly
from qdp_gym.exact.sizes import chain_work
from qdp_gym.harness.adapters import as_count_policy, as_policy
from qdp_gym.harness.comparison.candidates import PendingMethod, candidates_of, default_candidates, reason
from qdp_gym.harness.comparison.result import Comparison as Comparison
from qdp_gym.harness.comparison.row import ComparisonRow as ComparisonRow
from qdp_gym.harness.evaluate import best_estimator, checked_episodes, score, with_control_variates
from qdp_gym.harness.upper_bound import UpperBound, upper_bound_of
from qdp_gym.numerics.round_off import difference
from qdp_gym.policy.base import StoredPolicy
from qdp_gym.policy.classes import PolicyClass, check_policy_class, policy_shape_of
from qdp_gym.policy.schedule import Schedule
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.loading import ProblemLike, as_problem
from qdp_gym.problem.tabular import TabularProblem, has_masks
from qdp_gym.results.evaluation import CONFIDENCE, Evaluation
from qdp_gym.results.run import NO_POLICY_CLASS
from qdp_gym.simulation.sampler import sampler_of
from qdp_gym.simulation.stepped import has_driver
from qdp_gym.simulation.tally import Tally
from qdp_gym.solver.control_variates import mean_returns
from qdp_gym.solver.model import model_of

_RESTRICTED = " (restricted)"
_VERDICT_RANKS = {None: 0, "met": 0, "undecided": 1, "violated": 2}
_VERIFICATION_FACTORS = (16, 256)  # times the episodes, in each further simulation of undecided constraints
_MOST_VERIFICATION_DRAWS = 4e9  # in one such simulation
_LOOKAHEAD_SLOWDOWN = 10  # of a policy that looks ahead, against one that looks its action up in a table
_LARGEST_CHAIN_TO_EVALUATE = 10**7  # states * periods

_Scorer = Callable[[Sequence[Any], int], Tally]


def compare(
    problem: ProblemLike,
    methods: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    policy_class: PolicyClass | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Comparison:
    """Run methods on a problem, and score their policies on common random numbers that no method saw.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        methods: A list of candidates, or a mapping from labels to them. Each is the name of a method, a method
            function, a `Solution`, or anything that `evaluate` takes as a policy. By default every installed method
            that suits this kind of problem is run. A problem that needs no policy gets one row.
        episodes: The number of episodes on which each policy is scored, as for `evaluate`.
        policy_class: If given, each method also runs within this class, as "LABEL (restricted)".
        options: The options of each method, by its label. They may include `solve`'s `time_limit`.
        seed: Fixes every random number.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: An executor that simulates in place of those threads. It does not change the result either.
        progress: Whether to show the progress of long work on standard error.

    Returns:
        A `Comparison`, with a row for each method, ranked by verdict (met, undecided, violated) and then by value.
        Values are compared with control variates where the problem has them. A method that fails, is not installed or
        finds no feasible policy gets a row that says why.

    Raises:
        ProblemError: A name or an option is not valid, or a policy does not fit. These are checked before any work.
        TooLargeError: There are too many episodes.
    """
    problem = as_problem(problem)
    episodes = checked_episodes(problem.workload.default_episodes if episodes is None else episodes)
    seed = require_whole("seed", seed, 0)
    check_policy_class(policy_class, problem)
    workers = worker_count(workers)
    settings: dict[str, Any] = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    entries = candidates_of(problem, default_candidates(problem) if methods is None else methods, options)

    with within(None):  # Ctrl-C ends the comparison, and not just the method that is running
        rows = [entry.train(problem, **settings) if isinstance(entry, PendingMethod) else entry for entry in entries]
        if policy_class is not None:
            restricted = _restricted_rows(problem, entries, policy_class, settings)
            # Of methods that were not asked for by name, it is no news that they have no restricted form.
            rows += [row for row in restricted if methods is not None or NO_POLICY_CLASS not in (row.error or "")]
        rows = _scored(problem, rows, partial(score, problem, **settings), episodes, seed)
        bounds = upper_bound_of(problem)
        rows = _with_gaps(problem, rows, bounds)
    return Comparison(
        problem=problem,
        rows=tuple(rows),
        episodes=episodes,
        seed=seed,
        optimum=bounds.optimum,
        optimum_information=bounds.information,
        upper_bound=bounds.upper_bound,
        _proof=bounds.proof,
    )


def _restricted_rows(
    problem: BaseProblem, entries: Sequence[object], policy_class: PolicyClass, settings: Mapping[str, Any]
) -> Iterator[ComparisonRow]:
    blocks = policy_class.blocks(policy_shape_of(problem), problem.allowed_actions if has_masks(problem) else None)
    for method in (entry for entry in entries if isinstance(entry, PendingMethod)):
        row = replace(method, label=method.label + _RESTRICTED).train(problem, policy_class=policy_class, **settings)
        try:
            if not row.error:  # a method that ignored the class must not make it look free of cost
                for table in _tables_of(row.policy, problem):
                    blocks.contract(table)
        except Exception as error:
            row = ComparisonRow(method=row.method, solution=row.solution, error=reason(error))
        yield row


def _tables_of(policy: object, problem: BaseProblem) -> Floats:
    """The probabilities [control, period, count, action] of a policy that must see only counts."""
    if isinstance(problem, TabularProblem):
        return as_count_policy(policy, problem, "a policy class").probabilities[None]
    tables = model_of(problem, 0.0).table_of(as_policy(policy, problem)).swapaxes(0, 1)
    return tables.take(np.arange(policy_shape_of(problem)[1]), axis=2, mode="clip")


def _scored(
    problem: BaseProblem, rows: list[ComparisonRow], scorer: _Scorer, episodes: int, seed: int
) -> list[ComparisonRow]:
    """The rows with their figures, ranked."""
    try:
        return _scored_together(problem, rows, scorer, episodes, seed)
    except Exception:
        rows = [row if row.error else _tried_alone(problem, row, scorer, episodes, seed) for row in rows]
    return _scored_together(problem, rows, scorer, episodes, seed)


def _tried_alone(problem: BaseProblem, row: ComparisonRow, scorer: _Scorer, episodes: int, seed: int) -> ComparisonRow:
    try:
        _tallies(problem, [row.policy], scorer, episodes, seed)
    except Exception as error:
        return replace(row, error=f"could not be scored: {reason(error).removeprefix('failed: ')}")
    return row


def _tallies(
    problem: BaseProblem, policies: list[Any], scorer: _Scorer, episodes: int, seed: int
) -> tuple[Tally, Tally]:
    """The plain tally and that of the best estimator, for the same episodes."""
    plain = scorer(policies, episodes)
    return plain, plain if best_estimator(problem) == "simulation" else scorer(
        with_control_variates(problem, policies, seed), episodes
    )


def _scored_together(
    problem: BaseProblem, rows: list[ComparisonRow], scorer: _Scorer, episodes: int, seed: int
) -> list[ComparisonRow]:
    scorable, failed = [row for row in rows if not row.error], [row for row in rows if row.error]
    if not scorable:
        return failed
    tally, precise = _tallies(problem, [row.policy for row in scorable], scorer, episodes, seed)
    evaluations = [tally.evaluation(problem, CONFIDENCE, index) for index in range(len(scorable))]
    scorable = [
        replace(row, evaluation=evaluations[at], verification=_verification(problem, row.policy, tally, at, scorer))
        for at, row in enumerate(scorable)
    ]
    values = [each.value for each in evaluations] if precise is tally else mean_returns(precise).tolist()
    order = sorted(range(len(scorable)), key=lambda at: (_VERDICT_RANKS[scorable[at].verdict], -values[at]))
    free_of = {row.method + _RESTRICTED: index for index, row in enumerate(scorable)}

    def paired(first: int, second: int) -> tuple[float, float]:
        return difference(values[first], values[second]), precise.difference_error(first, second)

    def finished(index: int) -> ComparisonRow:
        row = replace(scorable[index], _corrected_value=values[index])
        behind, error = paired(index, order[0])
        cost, cost_error = paired(free_of[row.method], index) if row.method in free_of else (None, None)
        return replace(
            row, difference=behind, difference_error=error, restriction_cost=cost, restriction_cost_error=cost_error
        )

    return [*map(finished, order), *failed]


def _verification(problem: BaseProblem, policy: Any, tally: Tally, index: int, scorer: _Scorer) -> Evaluation | None:
    """Simulate further, while the constraints are undecided. None if no longer simulation was made.

    A good policy runs close to its constraints, and would otherwise rank below conservative ones for want of episodes.
    Only compiled players are fast enough. The first test takes half the risk, and the later ones share the rest.
    """
    if not problem.constraint_count or not (has_driver(policy) or sampler_of(problem).player(policy)):
        return None
    risk, longer = (1 - CONFIDENCE) / 2, None
    latest = tally.evaluation(problem, 1 - risk, index)
    draws = problem.workload.episode_cost(latest.metrics.get("admitted", problem.workload.services))
    affordable = int(
        float(f"{_MOST_VERIFICATION_DRAWS / draws / (_LOOKAHEAD_SLOWDOWN if has_driver(policy) else 1):.2g}")
    )
    for factor in _VERIFICATION_FACTORS:
        episodes = min(factor * tally.episodes, affordable)
        if latest.verdict == "undecided" and latest.settled and episodes > (latest.episodes or 0):
            latest = longer = scorer([policy], episodes).evaluation(problem, 1 - risk / len(_VERIFICATION_FACTORS))
    return longer


def _with_gaps(problem: BaseProblem, rows: list[ComparisonRow], bounds: UpperBound) -> list[ComparisonRow]:
    """A value that is not known exactly is found by its paired difference from the best row whose value is."""
    exact = [_exact_value(problem, row, bounds.optimum) if bounds.optimum and not row.error else None for row in rows]
    values = [row._corrected_value for row in rows]
    pairs = zip(values, exact, strict=True)
    errors = [simulated - known for simulated, known in pairs if simulated is not None and known is not None]
    sampling_error = errors[0] if errors else 0.0

    def with_gaps(row: ComparisonRow, known: float | None) -> ComparisonRow:
        if row._corrected_value is None:
            return row
        value = row._corrected_value - sampling_error if known is None else known
        gap, bound = (
            difference(best, value) / abs(best) if best else None for best in (bounds.optimum, bounds.upper_bound)
        )
        bound = None if row.verdict == "violated" else bound  # the bound is for policies that meet the constraints
        return replace(row, gap=gap, gap_bound=bound, _gap_is_simulated=gap is not None and known is None)

    return list(map(with_gaps, rows, exact))


def _exact_value(problem: BaseProblem, row: ComparisonRow, optimum: float) -> float | None:
    """None unless it is cheap to find."""
    if row.solution and row.solution.method == "bellman" and row.solution.value == optimum:
        return optimum
    if not isinstance(row.policy, StoredPolicy | Schedule):
        return None
    if chain_work(problem, row.policy.information) <= _LARGEST_CHAIN_TO_EVALUATE:
        with suppress(TooLargeError):
            return evaluate_exactly(problem, row.policy, row.policy.information).value
    return None
