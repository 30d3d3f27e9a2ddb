"""`size`: how many servers, or waiting places, a problem needs.

Feasibility need not be monotone in the size. More waiting places turn fewer customers away but lengthen the waits, and
a service level that a small system cannot violate may be violated by a larger one. So bisection would not do.

Instead, sizes are screened by a short simulation from the smallest upwards, in steps of an eighth of the size. The
sizes within a step are skipped only if the same constraint is violated at both its ends. Screening plays the user's
policy or, if each size is to be solved, the most cautious action. That action is not the best for every target, so the
sizes below the answer are then solved until two in a row fail.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from itertools import islice, pairwise
from typing import Any

from qdp_gym._support.errors import ProblemError, TooLargeError, require_whole
from qdp_gym.harness.evaluate import best_estimator
from qdp_gym.harness.methods import Method
from qdp_gym.harness.studies.size_evaluator import SizeEvaluator, capacity_kind
from qdp_gym.harness.studies.sizing import SizeRow, Sizing
from qdp_gym.harness.studies.variants import VariantRunner, over_the_horizon
from qdp_gym.policy.classes import PolicyClass
from qdp_gym.problem.loading import ProblemLike, as_problem

_SMALLEST = {"servers": 1, "buffer": 0}
_STEP_DIVISOR = 8  # screening steps by this fraction of the size
_NEIGHBOUR_DIVISOR = 25  # the table shows neighbours of the answer at this fraction of it
_LITTLE_CONGESTION = 1e-3  # a share of customers blocked or delayed, below which more capacity is not expected to pay
_MOST_SIZES = 10_000  # that a user may list


def size(
    problem: ProblemLike,
    key: str = "servers",
    method: str | Method = "qdp",
    *,
    policy: Any = None,
    cost: float | str | None = None,
    sizes: Iterable[int] | None = None,
    by: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    policy_class: PolicyClass | None = None,
    **options: Any,
) -> Sizing:
    """Find the fewest servers or waiting places that meet the constraints, or the most profitable number.

    Args:
        problem: A problem, its name, the path of its file, or a dict with the file's keys.
        key: What to size: "servers" or "buffer".
        method: Solves the problem at each size, unless `policy` is given.
        policy: A policy or tariff to hold at every size. A table treats counts beyond its own as its last.
        cost: The cost of one unit, over the horizon or as a rate such as "20/day". With it, the answer is the most
            profitable size among those that meet the constraints.
        sizes: The sizes to try, in place of a search.
        by: As for `evaluate`. The default is "corrected" where profits are compared and the problem allows that, and
            otherwise "simulation".
        episodes: How many to score each policy on. The default depends on the size of the problem.
        seed: Fixes every random number.
        workers: The number of threads that simulate; by default, one for each core. It does not change the result.
        executor: An executor that simulates in place of those threads. It does not change the result either.
        progress: Whether to show the progress of long work on standard error.
        policy_class: Restricts every policy that is solved for.
        **options: The method's own options.

    Returns:
        The answer, and a row for each size that was scored. If no size is enough, its `size` is None.

    Raises:
        ProblemError: The input is not valid, or there is neither a constraint nor a cost to size for.
    """
    problem = as_problem(problem)
    capacity_kind(key)
    unit_cost = None if cost is None else over_the_horizon(problem, cost)
    if unit_cost is None and not problem.constraint_count:
        raise ProblemError("there is nothing to size for; give a target, such as blocked = 0.01, or a cost for each")
    if unit_cost is not None and unit_cost < 0:
        raise ProblemError(f"must not be negative, got {cost}", "cost")
    if policy is not None and (policy_class or options):
        raise ProblemError("a policy that is held is not solved for; leave out the policy class and the options")
    running = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    runner = VariantRunner(method=method, policy_class=policy_class, options=options, running=running)
    by = by or ("simulation" if unit_cost is None else best_estimator(problem))
    search = _SizeSearch(
        SizeEvaluator(problem, key, policy, unit_cost or 0.0, runner, episodes, by), unit_cost is not None
    )
    if sizes is None:
        search.run()
    else:
        search.try_each(sizes)
    evaluator = search.evaluator
    return Sizing(
        problem=problem,
        key=key,
        best=search.best,
        rows=tuple(row for _, row in sorted(evaluator.rows.items())),
        current=evaluator.current,
        cost=unit_cost,
        is_held=evaluator.is_held,
        largest=max({*evaluator.rows, *evaluator.screens} - set(evaluator.impossible)),
        remarks=(*evaluator.remarks, *search.remarks()),
        policy_class=policy_class,
    )


class _SizeSearch:
    def __init__(self, evaluator: SizeEvaluator, for_profit: bool) -> None:
        self.evaluator = evaluator
        self._for_profit = for_profit
        self._smallest = _SMALLEST[evaluator.kind]

    @property
    def best(self) -> SizeRow | None:
        enough = (row for row in self.evaluator.rows.values() if row.is_enough)
        return min(enough, key=self._rank, default=None)

    def try_each(self, sizes: Iterable[int]) -> None:
        listed = list(islice(sizes, _MOST_SIZES + 1)) if isinstance(sizes, Iterable) else []
        if not 0 < len(listed) <= _MOST_SIZES:
            raise ProblemError(f"expected a list of 1 to {_MOST_SIZES:,} sizes", "sizes")
        for size in sorted({require_whole("sizes", size, self._smallest) for size in listed}):
            self.evaluator.row(size)
        if not self.evaluator.rows:
            raise ProblemError(next(iter(self.evaluator.impossible.values())), "sizes")

    def run(self) -> None:
        evaluator = self.evaluator
        try:
            if self._for_profit:
                self._climb_for_profit()
            else:
                self._climb()
        except TooLargeError as error:
            if not set(evaluator.screens) - set(evaluator.impossible):
                raise
            evaluator.remarks[f"larger sizes were not tried: {error}"] = None
        if not self.best:  # the nearest miss may become feasible when solved, and is worth showing
            evaluator.row(min(evaluator.screens, key=lambda size: (evaluator.screens[size].excess, size)))
        examined = None
        while (best := self.best) is not examined and best:
            examined = best
            if self._for_profit:
                self._refine()
            else:
                self._descend(best.size)
            self._score_neighbours(best.size)
        self._score_neighbours(None if self.best else min(evaluator.rows, default=None))

    def remarks(self) -> Iterator[str]:
        best, evaluator = self.best, self.evaluator
        better = (row for row in evaluator.rows.values() if not best or self._rank(row) < self._rank(best))
        if unsure := sorted(row.size for row in better if row.verdict == "undecided"):
            listed = ", ".join(map(str, unsure[:6])) + (", ..." if len(unsure) > 6 else "")
            yield f"at {listed} the constraints are neither shown to hold nor to fail; more episodes may decide it"
        for size in (best.size - 1, best.size + 1) if best else list(evaluator.impossible)[-1:]:
            if size in evaluator.impossible:
                yield f"{size} is not possible: {evaluator.impossible[size]}"
        if best and not best.evaluation.settled:
            yield "at this size the cycle had not reached a steady state, so its figures are not those of the long run"

    def _rank(self, row: SizeRow) -> tuple[float, int]:
        return (-row.net if self._for_profit else 0.0), row.size

    def _steps(self) -> Iterator[int]:
        """The sizes to screen, until the problem becomes invalid or the buffer far exceeds a horizon's arrivals."""
        evaluator, size, was_possible = self.evaluator, self._smallest, False
        while True:
            yield size
            if size in evaluator.impossible and (was_possible or size > (evaluator.current or 1)):
                return
            was_possible |= size not in evaluator.impossible
            if evaluator.kind == "buffer" and size > 50 + 2 * ((evaluator.current or 0) + evaluator.arrivals):
                return
            size += max(1, size // _STEP_DIVISOR)

    def _is_ruled_out(self, low: int, high: int) -> bool:
        """Whether the sizes between these are ruled out by a constraint that both violate."""
        evaluator = self.evaluator
        common = {constraint for constraint, _ in evaluator.screen(low).violated & evaluator.screen(high).violated}
        # With more places fewer are blocked and more wait too long, so the share answered may peak between two sizes.
        first = len(evaluator.problem.service_levels)
        peaked = {first + at for at, target in enumerate(evaluator.problem.targets) if target.measure == "answered"}
        return bool(common - peaked if evaluator.kind == "buffer" else common)

    def _between(self, low: int, high: int) -> Iterator[int]:
        """The sizes above `low` and up to `high` that must be screened, in rising order."""
        if high - low < 2 or self._is_ruled_out(low, high):
            yield high
        else:
            yield from self._between(low, (low + high) // 2)
            yield from self._between((low + high) // 2, high)

    def _visit(self, size: int) -> SizeRow | None:
        return None if self.evaluator.screen(size).violated else self.evaluator.row(size)

    def _is_ample(self, size: int, congestion: float = 1e-12) -> bool:
        """Whether a larger size would change nothing."""
        row = self.evaluator.rows.get(size)
        return self.evaluator.congestion(row.evaluation) < congestion if row else self.evaluator.screen(size).is_ample

    def _climb(self) -> None:
        """Go up until a size is enough, or until a larger one would change nothing."""
        low = self._smallest - 1
        for high in self._steps():
            for size in self._between(low, high):
                if ((row := self._visit(size)) and row.is_enough) or self._is_ample(size):
                    return
            low = high

    def _descend(self, size: int) -> None:
        """Solve smaller sizes, in steps that double, for as long as they are enough."""
        step = 1
        while not self.evaluator.is_held:
            below = (each for each in (size - step, size - 1, size - 2) if each >= self._smallest)
            if (smaller := next(filter(self.evaluator.is_enough, below), None)) is None:
                return
            size, step = smaller, 2 * (size - smaller)

    def _climb_for_profit(self) -> None:
        """Go up until capacity is ample. Profit may dip first, as waits fall sharply once servers meet demand."""
        since_best = 0
        for size in self._steps():
            row = self._visit(size)
            since_best = 0 if row and row is self.best else since_best + 1
            if since_best >= 2 and self._is_ample(size, _LITTLE_CONGESTION if row and row.is_enough else 1e-12):
                break
        self._refine()

    def _refine(self) -> None:
        while gaps := [
            gap for gap in pairwise(sorted({*self.evaluator.screens, *self.evaluator.rows})) if self._may_gain(*gap)
        ]:
            self._visit(sum(max(gaps, key=lambda gap: gap[1] - gap[0])) // 2)

    def _may_gain(self, low: int, high: int) -> bool:
        """Between two sizes the value is taken to be no higher than at one of them, unless one is the best so far."""
        if high - low < 2 or self._is_ruled_out(low, high):
            return False
        best, ends = self.best, [self.evaluator.rows.get(size) for size in (low, high)]
        values = [row.evaluation.value for row in ends if row and row.is_enough]
        if not (best and values):
            return not all(ends)
        if best in ends or not (ends[1] and ends[1].is_enough):
            return True
        return max(values) - self.evaluator.cost * (low + 1) > best.net

    def _score_neighbours(self, size: int | None) -> None:
        """Score some neighbours of the answer and the present size, for the table."""
        step = max(1, (size or 0) // _NEIGHBOUR_DIVISOR)
        near = [] if size is None else [size + offset for offset in (-2 * step, -step, -1, step, 2 * step)]
        for each in (*near, self.evaluator.current):
            if each is not None and each >= self._smallest:
                self.evaluator.row(each)
