"""How many servers, or waiting places.

Being enough need not rise with size: more waiting places turn fewer away and lengthen the waits, and a service level
that a small system cannot break may be broken by a larger one. So there is no bisection on the verdict. Sizes are
screened from the smallest upwards, in strides of an eighth, and a stride is passed over only if one and the same limit
is broken at both its ends. A screen plays the policy that is held or, if each size is solved, the most cautious one.
That one is not the best for every ratio, so sizes below the answer are then solved until two in a row fail.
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
_STRIDES, _NEIGHBOURS = 8, 25  # as parts of the size
_LITTLE_PRESSURE = 1e-3
_MOST_SIZES = 10_000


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
    """The fewest "servers", or places in the "buffer" (`key`), that keep `problem`'s targets and service levels.

    Given a `cost` for each, over the horizon or as "20/day", it is the most profitable number among those that do.
    Each size is solved by `method`, unless a `policy` or tariff is to be held; a table treats counts beyond it as its
    last. `sizes` lists those to try, in place of a search. `options` go to the method, and `by` is the way to score:
    by default "corrected" where that sharpens a profit, and else "simulation".
    `episodes`, `seed`, `workers`, `executor`, `progress` and `policy_class` are as for `solve` and `evaluate`.

    If no size is enough, the result's `size` is None. Raises `ProblemError` if there is neither a limit nor a cost.
    """
    problem = as_problem(problem)
    capacity_kind(key)
    each = None if cost is None else over_the_horizon(problem, cost)
    if each is None and not problem.constraint_count:
        raise ProblemError("there is nothing to size for; give a target, such as blocked = 0.01, or a cost for each")
    if each is not None and each < 0:
        raise ProblemError(f"must not be negative, got {cost}", "cost")
    if policy is not None and (policy_class or options):
        raise ProblemError("a policy that is held is not solved for; leave out the policy class and the options")
    running = {"seed": seed, "workers": workers, "executor": executor, "progress": progress}
    trials = VariantRunner(method=method, policy_class=policy_class, options=options, running=running)
    by = by or ("simulation" if each is None else best_estimator(problem))
    search = _Search(SizeEvaluator(problem, key, policy, each or 0.0, trials, episodes, by), each is not None)
    if sizes is None:
        search.run()
    else:
        search.try_each(sizes)
    tried = search.trials
    return Sizing(
        problem=problem,
        key=key,
        best=search.best,
        rows=tuple(row for _, row in sorted(tried.rows.items())),
        current=tried.current,
        cost=each,
        is_held=tried.is_held,
        largest=max({*tried.rows, *tried.screens} - set(tried.impossible)),
        remarks=(*tried.remarks, *search.remarks()),
        policy_class=policy_class,
    )


class _Search:
    def __init__(self, trials: SizeEvaluator, for_profit: bool) -> None:
        self.trials, self._for_profit, self._smallest = trials, for_profit, _SMALLEST[trials.kind]

    @property
    def best(self) -> SizeRow | None:
        enough = (row for row in self.trials.rows.values() if row.is_enough)
        return min(enough, key=self._rank, default=None)

    def try_each(self, sizes: Iterable[int]) -> None:
        listed = list(islice(sizes, _MOST_SIZES + 1)) if isinstance(sizes, Iterable) else []
        if not 0 < len(listed) <= _MOST_SIZES:
            raise ProblemError(f"expected a list of 1 to {_MOST_SIZES:,} sizes", "sizes")
        for size in sorted({require_whole("sizes", size, self._smallest) for size in listed}):
            self.trials.row(size)
        if not self.trials.rows:
            raise ProblemError(next(iter(self.trials.impossible.values())), "sizes")

    def run(self) -> None:
        trials = self.trials
        try:
            self._climb_for_profit() if self._for_profit else self._climb()
        except TooLargeError as error:
            if not set(trials.screens) - set(trials.impossible):
                raise
            trials.remarks[f"larger sizes were not tried: {error}"] = None
        if not self.best:  # the nearest miss may yet be mended by solving, and is worth showing
            trials.row(min(trials.screens, key=lambda size: (trials.screens[size].excess, size)))
        settled = None
        while (best := self.best) is not settled and best:
            settled = best
            self._refine() if self._for_profit else self._descend(best.size)
            self._look_around(best.size)
        self._look_around(None if self.best else min(trials.rows, default=None))

    def remarks(self) -> Iterator[str]:
        best, trials = self.best, self.trials
        better = (row for row in trials.rows.values() if not best or self._rank(row) < self._rank(best))
        if unsure := sorted(row.size for row in better if row.verdict == "undecided"):
            listed = ", ".join(map(str, unsure[:6])) + ", ..." * (len(unsure) > 6)
            yield f"at {listed} the limits are neither shown to hold nor to fail; a longer simulation may settle it"
        for size in (best.size - 1, best.size + 1) if best else list(trials.impossible)[-1:]:
            if size in trials.impossible:
                yield f"{size} is not possible: {trials.impossible[size]}"
        if best and not best.evaluation.settled:
            yield "at this size the cycle had not settled, so its figures are not those of the long run"

    def _rank(self, row: SizeRow) -> tuple[float, int]:
        return -row.net * self._for_profit, row.size

    def _strides(self) -> Iterator[int]:
        """Up to where the problem ceases to be possible. Waiting places end far beyond the arrivals of a horizon."""
        trials, size, was_possible = self.trials, self._smallest, False
        while True:
            yield size
            if size in trials.impossible and (was_possible or size > (trials.current or 1)):
                return
            was_possible |= size not in trials.impossible
            if trials.kind == "buffer" and size > 50 + 2 * ((trials.current or 0) + trials.arrivals):
                return
            size += max(1, size // _STRIDES)

    def _is_closed(self, low: int, high: int) -> bool:
        """Whether the sizes between these are ruled out by a limit that both break."""
        trials = self.trials
        common = {limit for limit, _ in trials.screen(low).broken & trials.screen(high).broken}
        # With more places fewer are blocked and more wait too long, so the share answered may peak between two sizes.
        first = len(trials.problem.service_levels)
        peaked = {first + at for at, target in enumerate(trials.problem.targets) if target.measure == "answered"}
        return bool(common - peaked if trials.kind == "buffer" else common)

    def _between(self, low: int, high: int) -> Iterator[int]:
        """The sizes above `low` and up to `high` that need a look, rising."""
        if high - low < 2 or self._is_closed(low, high):
            yield high
        else:
            yield from self._between(low, (low + high) // 2)
            yield from self._between((low + high) // 2, high)

    def _visit(self, size: int) -> SizeRow | None:
        return None if self.trials.screen(size).broken else self.trials.row(size)

    def _is_ample(self, size: int, pressure: float = 1e-12) -> bool:
        """Whether a larger size would change nothing."""
        row = self.trials.rows.get(size)
        return self.trials.pressure(row.evaluation) < pressure if row else self.trials.screen(size).is_ample

    def _climb(self) -> None:
        low = self._smallest - 1
        for high in self._strides():
            for size in self._between(low, high):
                if ((row := self._visit(size)) and row.is_enough) or self._is_ample(size):
                    return
            low = high

    def _descend(self, size: int) -> None:
        step = 1
        while not self.trials.is_held:
            below = (each for each in (size - step, size - 1, size - 2) if each >= self._smallest)
            if (smaller := next(filter(self.trials.is_enough, below), None)) is None:
                return
            size, step = smaller, 2 * (size - smaller)

    def _climb_for_profit(self) -> None:
        """Profit may dip before it rises, as waits fall sharply once the servers catch up with demand."""
        since_best = 0
        for size in self._strides():
            row = self._visit(size)
            since_best = 0 if row and row is self.best else since_best + 1
            if since_best >= 2 and self._is_ample(size, _LITTLE_PRESSURE if row and row.is_enough else 1e-12):
                break
        self._refine()

    def _refine(self) -> None:
        while gaps := [
            gap for gap in pairwise(sorted({*self.trials.screens, *self.trials.rows})) if self._may_gain(*gap)
        ]:
            self._visit(sum(max(gaps, key=lambda gap: gap[1] - gap[0])) // 2)

    def _may_gain(self, low: int, high: int) -> bool:
        """Between two sizes the value is taken to be no higher than at one of them, unless one is the best so far."""
        if high - low < 2 or self._is_closed(low, high):
            return False
        best, ends = self.best, [self.trials.rows.get(size) for size in (low, high)]
        values = [row.evaluation.value for row in ends if row and row.is_enough]
        if not (best and values):
            return not all(ends)
        if best in ends or not (ends[1] and ends[1].is_enough):
            return True
        return max(values) - self.trials.cost * (low + 1) > best.net

    def _look_around(self, size: int | None) -> None:
        """For the table: some neighbours of the answer, and the size as it is."""
        step = max(1, (size or 0) // _NEIGHBOURS)
        near = [] if size is None else [size + offset for offset in (-2 * step, -step, -1, step, 2 * step)]
        for each in (*near, self.trials.current):
            if each is not None and each >= self._smallest:
                self.trials.row(each)
