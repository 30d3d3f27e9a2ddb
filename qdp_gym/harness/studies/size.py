"""`size`: how many servers, or waiting places, a problem needs."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from statistics import fmean
from typing import Any

import numpy as np

from qdp_gym._support.errors import ProblemError
from qdp_gym.harness.evaluate import best_estimator
from qdp_gym.harness.methods import Method
from qdp_gym.harness.studies.capacity import Cost, capacities_of, unit_costs
from qdp_gym.harness.studies.joint_search import JointSearch
from qdp_gym.harness.studies.single_search import SingleSearch
from qdp_gym.harness.studies.size_check import with_log_check
from qdp_gym.harness.studies.size_evaluator import SizeEvaluator
from qdp_gym.harness.studies.sizing import Sizing
from qdp_gym.harness.studies.variants import VariantRunner
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.problem.changes import Changes, changed
from qdp_gym.problem.loading import ProblemLike, as_problem

_NOT_SETTLED = "at this size the cycle had not reached a steady state, so its figures are not those of the long run"


def size(
    problem: ProblemLike,
    key: str | Sequence[str] = "servers",
    method: str | Method = "qdp",
    *,
    policy: Any = None,
    cost: Cost | None = None,
    changes: Changes | None = None,
    sizes: Iterable[int] | None = None,
    by: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    policy_class: PolicyClass | None = None,
    check_log: bool = True,
    **options: Any,
) -> Sizing:
    """Find the fewest servers or waiting places that meet the constraints, or the most profitable number.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        key: What to size: "servers" or "buffer" or, in a network, a key such as "station.icu.servers" or
            "station.icu.buffer". There, "servers" and "buffer" stand for those of every station, and a station's name
            for its servers. Several keys are sized together, to a cheap combination in which none can be reduced.
            Servers that vary by period keep their proportions, and the size is their peak.
        method: The method that solves the problem at each size, unless `policy` is given.
        policy: A policy or a tariff to use at every size. A table treats counts beyond its own as its last.
        cost: The cost of one unit, over the horizon or as a rate such as "20/day" (or per "period", "h", "week",
            "month" or "year"). With it, the answer is the most profitable size among those that meet the constraints.
            For several keys it may be a mapping, with the cost of each.
        changes: Changes to make to the problem first, as in a scenario of `what_if`, such as
            {"class.planned.arrivals": "+20%"}.
        sizes: The sizes to evaluate, each in full, in place of a search.
        by: How each size is evaluated, as for `evaluate`. The default is "corrected" where profits are compared and the
            problem allows that, and otherwise "simulation".
        episodes: The number of episodes on which each policy is scored. The default depends on the size of the problem.
        seed: Fixes every random number.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: An executor that simulates in place of those threads. It does not change the result either.
        progress: Whether to show the progress of long work on standard error.
        policy_class: A `PolicyClass`, which restricts every policy that is solved for.
        check_log: Whether the answer is also replayed on the log that the problem was fitted from.
        **options: The method's own options.

    Returns:
        A `Sizing`, with the answer and a row for each size that was scored. If no size is enough, its `size` is None.

    Raises:
        ProblemError: The input is not valid, or there is neither a constraint nor a cost to size for.
        TooLargeError: The work would exceed the memory limit.
    """
    problem, changes_in_words = changed(as_problem(problem), {} if changes is None else changes)
    capacities = capacities_of(problem, key)
    costs = None if cost is None else unit_costs(problem, capacities, cost)
    if not (problem.constraint_count or (costs and problem.description.has_money)):
        remedy = "add a target to the problem, or give one as in --target blocked=1%,over=horizon"
        remedy += ", or give a --cost for each" if problem.description.has_money else ""
        raise ProblemError(f"there is nothing to size for; {remedy}")
    if policy is not None and (policy_class or options):
        raise ProblemError("a policy that is held is not solved for; leave out the policy class and the options")
    running = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    runner = VariantRunner(method=method, policy_class=policy_class, options=options, running=running)
    by = by or ("simulation" if costs is None else best_estimator(problem))
    evaluator: SizeEvaluator[Any] = SizeEvaluator(problem, capacities, policy, costs, runner, episodes, by)
    search = _searched(evaluator, sizes)
    best = search.best
    tried = {*evaluator.rows, *evaluator.screens, *evaluator.estimates} - set(evaluator.impossible)
    unsettled = [_NOT_SETTLED] if best and not best.evaluation.settled else []
    sizing = Sizing(
        problem=problem,
        key=key if isinstance(key, str) else ", ".join(map(str, key)),
        best=best,
        rows=tuple(sorted(evaluator.rows.values(), key=lambda row: row.size)),
        current=None if capacities[0].current is None else sum(each.current or 0 for each in capacities),
        cost=fmean(costs) if costs else None,
        is_held=evaluator.is_held,
        largest=max(int(np.sum(each)) for each in tried),
        _search_remarks=(*evaluator.remarks, *search.remarks(), *unsettled),
        policy_class=policy_class,
        changes=changes_in_words,
        _capacities=capacities,
    )
    return with_log_check(sizing, changes or (), seed) if check_log else sizing


def _searched(evaluator: SizeEvaluator[Any], sizes: Iterable[int] | None) -> SingleSearch | JointSearch:
    search = SingleSearch(evaluator) if len(evaluator.capacities) == 1 else JointSearch(evaluator)
    if sizes is None:
        search.run()
    elif isinstance(search, SingleSearch):
        search.try_each(sizes)
    else:
        raise ProblemError("a list of sizes is for one key; name one station, or leave this out", "sizes")
    return search
