"""The search for one size.

Feasibility need not be monotone in the size. More waiting places turn fewer customers away but lengthen the waits, and
a service level that a small system cannot violate may be violated by a larger one. So bisection would not do.

Instead, sizes are screened by a short simulation from the smallest upwards, in steps of an eighth of the size. The
first step goes straight to the offered load, where that is known. The sizes within a step are skipped only if the same
constraint is violated at both its ends. Screening plays the user's policy or, if each size is to be solved, the most
cautious action. That action is not the best for every target, so the sizes below the answer are then solved until two
in a row fail.
"""

from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

from qdp_gym._support.errors import ProblemError, TooLargeError, require_whole
from qdp_gym.harness.studies.size_evaluator import SizeEvaluator
from qdp_gym.harness.studies.sizing import SizeRow

_STEP_DIVISOR = 8  # screening steps by this fraction of the size
_NEIGHBOUR_DIVISOR = 25  # the table shows neighbours of the answer at this fraction of it
_LITTLE_CONGESTION = 1e-3  # a share of customers blocked or delayed, below which more capacity is not expected to pay
_MOST_SIZES = 10_000  # that a user may list


class SingleSearch:
    """Finds the smallest size that is enough or, if the evaluator has a cost, the most profitable one."""

    def __init__(self, evaluator: SizeEvaluator[int]) -> None:
        self.evaluator = evaluator
        (self._capacity,) = evaluator.capacities
        (self._cost,) = evaluator.costs or (0.0,)
        self._for_profit = evaluator.costs is not None
        self._smallest = self._capacity.smallest

    @property
    def best(self) -> SizeRow | None:
        """The row of the best size so far."""
        enough = (row for row in self.evaluator.rows.values() if row.is_enough)
        return min(enough, key=self._rank, default=None)

    def try_each(self, sizes: Iterable[int]) -> None:
        """Score these sizes, in place of a search."""
        listed = list(islice(sizes, _MOST_SIZES + 1)) if isinstance(sizes, Iterable) else []
        if not 0 < len(listed) <= _MOST_SIZES:
            raise ProblemError(f"expected a list of 1 to {_MOST_SIZES:,} sizes", "sizes")
        for size in sorted({require_whole("sizes", size, self._smallest) for size in listed}):
            self.evaluator.row(size)
        if not self.evaluator.rows:
            raise ProblemError(next(iter(self.evaluator.impossible.values())), "sizes")

    def run(self) -> None:
        """Search, and score some neighbours of the answer."""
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
        """Yield what qualifies the answer."""
        best, evaluator = self.best, self.evaluator
        better = (row for row in evaluator.rows.values() if not best or self._rank(row) < self._rank(best))
        if unsure := sorted(row.size for row in better if row.verdict == "undecided"):
            listed = ", ".join(map(str, unsure[:6])) + (", ..." if len(unsure) > 6 else "")
            yield f"at {listed} the constraints are neither shown to hold nor to fail; more episodes may decide it"
        for size in (best.size - 1, best.size + 1) if best else list(evaluator.impossible)[-1:]:
            if size in evaluator.impossible:
                yield f"{size} is not possible: {evaluator.impossible[size]}"

    def _rank(self, row: SizeRow) -> tuple[float, int]:
        return (-row.net if self._for_profit else 0.0), row.size

    def _steps(self) -> Iterator[int]:
        """The sizes to screen, until the problem becomes invalid or the size is far beyond any use."""
        evaluator, size, was_possible = self.evaluator, self._smallest, False
        while True:
            yield size
            if size in evaluator.impossible and (was_possible or size > (self._capacity.current or 1)):
                return
            was_possible |= size not in evaluator.impossible
            if size > self._capacity.largest_useful(evaluator.scorer.arrivals):
                return
            size = max(size + max(1, size // _STEP_DIVISOR), self._capacity.first_guess)

    def _is_ruled_out(self, low: int, high: int) -> bool:
        """Whether the sizes between these are ruled out by a constraint that both violate."""
        evaluator = self.evaluator
        common = {constraint for constraint, _ in evaluator.screen(low).violated & evaluator.screen(high).violated}
        # With more places fewer are blocked and more wait too long, so the share answered may peak between two sizes.
        first = len(evaluator.problem.service_levels)
        peaked = {first + at for at, target in enumerate(evaluator.problem.targets) if target.measure == "answered"}
        return bool(common - peaked if self._capacity.kind == "buffer" else common)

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
        if row is None:
            return self.evaluator.screen(size).is_ample
        return self.evaluator.congestion(row.evaluation, size) < congestion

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
        return max(values) - self._cost * (low + 1) > best.net

    def _score_neighbours(self, size: int | None) -> None:
        """Score some neighbours of the answer and the present size, for the table."""
        step = max(1, (size or 0) // _NEIGHBOUR_DIVISOR)
        near = [] if size is None else [size + offset for offset in (-2 * step, -step, -1, step, 2 * step)]
        for each in (*near, self._capacity.current):
            if each is not None and each >= self._smallest:
                self.evaluator.score_for_table(each)
