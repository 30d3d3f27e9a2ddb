"""Sizing several stations together, by marginal analysis.

The search compares candidates by their estimates on common random numbers, and asks for verdicts only at the end.

1. All the sizes grow in proportion, from the offered loads, until the estimates meet the constraints.
2. A greedy descent removes capacity wherever that uses least of the constraints' slack for each unit of cost saved. Its
   steps start at about a standard deviation of the occupancy, and are halved down to one.
3. A local search adds one unit at one station and descends at the others, or removes one and makes up for it with
   cheaper units elsewhere. It keeps the result if that is cheaper.
4. Capacity is added until the constraints are shown to be met, and removed for as long as they still are.

So no single size can be reduced, though a cheaper combination may exist.
"""

import heapq
import math
from collections.abc import Iterable, Iterator

import numpy as np

from qdp_gym.harness.studies.size_evaluator import SizeEvaluator
from qdp_gym.harness.studies.sizing import SizeRow
from qdp_gym.problem.words import words_of

Sizes = tuple[int, ...]

_GROWTH = 1.25  # the factor on every size, until the constraints are met
_MOST_EXCHANGE_ESTIMATES = 100  # the local search begins no new move after so many simulations
_LEAST_RELIEF = 1e-3  # the fraction of the constraints' measures that a unit must remove to be of any help
_MOST_ADDITIONS = 8  # the tries, in growing steps, to get from estimates that meet the constraints to such a verdict


class JointSearch:
    """Finds a cheap size for each of the evaluator's capacities. Without costs, every unit counts alike."""

    def __init__(self, evaluator: SizeEvaluator[Sizes]) -> None:
        self.evaluator = evaluator
        self.best: SizeRow | None = None
        self._capacities = evaluator.capacities
        self._positions = range(len(self._capacities))

    def run(self) -> None:
        """Search, and score the answer, its neighbours below and the problem's own sizes."""
        sizes = self._grown()
        if self._is_feasible(sizes):
            sizes = self._confirmed(self._exchanged(self._descended(sizes)))
        if self.evaluator.is_enough(sizes):
            self.best = self.evaluator.row(self._minimal(sizes))
        self.evaluator.score_for_table(tuple(each.current or 0 for each in self._capacities))

    def remarks(self) -> Iterator[str]:
        """Yield what qualifies the answer."""
        if not (best := self.best):
            return
        sizes = tuple(best.sizes.values())
        problem = self.evaluator.problem
        words = words_of(problem)
        at = {f"class {each.name}": f"station {each.station}" for each in problem.description.classes}
        parts = [each._part and str(each._part) for each in (*problem.service_levels, *problem.targets)]
        constrained = {part and at.get(part, part) for part in parts}
        for index, each in enumerate(self._capacities):
            below = self.evaluator.rows.get(_moved(sizes, index, -1))
            if below and below.verdict == "undecided" and below.net >= best.net:
                yield (
                    f"with {words._counted(sizes[index] - 1, each.key)} the constraints are neither shown to hold nor "
                    "to fail; more episodes may decide it"
                )
            is_covered = not parts or constrained & {None, f"station {each.station and each.station.name}"}
            if sizes[index] < each.first_guess and not is_covered:
                yield f"no constraint covers the {words._plural(each.key)}, which are left too few for their demand"

    def _price(self, sizes: Sizes) -> float:
        """What the search minimises."""
        if self.evaluator.costs is None:
            return sum(sizes)
        return float(np.dot(self.evaluator.costs, sizes)) - self.evaluator.estimate(sizes).value

    def _is_feasible(self, sizes: Sizes) -> bool:
        return self._is_possible(sizes) and bool((self.evaluator.estimate(sizes).ratios <= 1).all())

    def _is_possible(self, sizes: Sizes) -> bool:
        return all(size >= each.smallest for size, each in zip(sizes, self._capacities, strict=True))

    def _ratio_sum(self, sizes: Sizes) -> float:
        """The sum over the constraints of the ratio of the measure to its limit."""
        return float(self.evaluator.estimate(sizes).ratios.sum())

    def _grown(self) -> Sizes:
        """Step 1: grow all the sizes in proportion. Without constraints, it goes on while that pays."""
        sizes = tuple(each.first_guess + math.isqrt(each.first_guess) + 1 for each in self._capacities)
        while True:
            is_feasible = self._is_feasible(sizes)
            limits = [each.largest_useful(self.evaluator.scorer.arrivals) for each in self._capacities]
            larger = tuple(
                size if size > limit else math.ceil(_GROWTH * size) for size, limit in zip(sizes, limits, strict=True)
            )
            if larger == sizes or (is_feasible and self._price(larger) >= self._price(sizes)):
                return sizes
            sizes = larger

    def _descended(self, sizes: Sizes) -> Sizes:
        """Step 2: greedy descent, in steps that are halved down to one."""
        steps = {index: max(1, math.isqrt(size) // 2) for index, size in enumerate(sizes)}
        while True:
            sizes = self._greedy(sizes, steps)
            if max(steps.values()) == 1:
                return sizes
            steps = {index: max(1, step // 2) for index, step in steps.items()}

    def _greedy(self, sizes: Sizes, steps: dict[int, int]) -> Sizes:
        """Take steps down, by position, while they are feasible and cheaper.

        A step only gets worse as other capacity is removed. So only the most promising one is simulated again, and it
        is taken if it is still the best (lazy evaluation).
        """
        queue = [(-math.inf, index) for index in steps]
        while queue:
            _, index = heapq.heappop(queue)
            smaller = _moved(sizes, index, -steps[index])
            if not self._is_feasible(smaller) or (saving := self._price(sizes) - self._price(smaller)) < 0:
                continue
            harm = (self._ratio_sum(smaller) - self._ratio_sum(sizes)) / max(saving, 1e-12)
            if not queue or harm <= queue[0][0]:
                sizes = smaller
            heapq.heappush(queue, (harm, index))
        return sizes

    def _exchanged(self, sizes: Sizes) -> Sizes:
        """Step 3: local search, which trades capacity at one station for capacity at others."""
        limit = len(self.evaluator.estimates) + _MOST_EXCHANGE_ESTIMATES
        costs = self.evaluator.costs or [1.0] * len(sizes)
        moves = [(self._with_one_more, index) for index in self._positions]
        moves += [(self._with_one_fewer, index) for index in np.argsort(costs).tolist() if costs[index] > min(costs)]
        untried = moves.copy()
        while untried and len(self.evaluator.estimates) < limit:
            move, index = untried.pop()
            candidate = move(sizes, index)
            if self._is_feasible(candidate) and self._rank(candidate) < self._rank(sizes):
                sizes, untried = candidate, moves.copy()
        return sizes

    def _with_one_more(self, sizes: Sizes, index: int) -> Sizes:
        return self._greedy(_moved(sizes, index, 1), {other: 1 for other in self._positions if other != index})

    def _with_one_fewer(self, sizes: Sizes, index: int) -> Sizes:
        """Add elsewhere until that is feasible, is no cheaper, or no longer helps. The result may be infeasible."""
        candidate = _moved(sizes, index, -1)
        while self._is_possible(candidate) and not self._is_feasible(candidate):
            others = (_moved(candidate, other, 1) for other in self._positions if other != index)
            larger = self._most_helpful(candidate, others)
            helps = self._ratio_sum(larger) < (1 - _LEAST_RELIEF) * self._ratio_sum(candidate)
            if not helps or self._price(larger) >= self._price(sizes):
                break
            candidate = larger
        return candidate

    def _rank(self, sizes: Sizes) -> tuple[float, float]:
        """Of two candidates that cost the same, the one with more slack is likelier to lead to a cheaper one."""
        return self._price(sizes), float(self.evaluator.estimate(sizes).ratios.max(initial=0))

    def _confirmed(self, sizes: Sizes) -> Sizes:
        """The first half of step 4, which adds where the nearest constraint gains most."""
        for attempt in range(_MOST_ADDITIONS):
            if self.evaluator.is_enough(sizes):
                break
            step = 2 ** (attempt // 2)
            sizes = self._most_helpful(sizes, (_moved(sizes, index, step) for index in self._positions))
        return sizes

    def _most_helpful(self, sizes: Sizes, candidates: Iterable[Sizes]) -> Sizes:
        ratios = self.evaluator.estimate(sizes).ratios
        nearest = ratios.argmax()

        def gain(larger: Sizes) -> float:
            relief = ratios[nearest] - self.evaluator.estimate(larger).ratios[nearest]
            return float(relief / max(self._price(larger) - self._price(sizes), 1e-12))

        return max(candidates, key=gain)

    def _minimal(self, sizes: Sizes) -> Sizes:
        """The second half of step 4. Its last pass scores each neighbour below the answer."""
        most_expensive_first = np.argsort(self.evaluator.costs or sizes)[::-1].tolist()
        start = None
        while sizes != start:
            start = sizes
            for index in most_expensive_first:
                while self._is_better(smaller := _moved(sizes, index, -1), sizes):
                    sizes = smaller
        return sizes

    def _is_better(self, smaller: Sizes, sizes: Sizes) -> bool:
        row, other = self.evaluator.row(sizes), self._is_possible(smaller) and self.evaluator.row(smaller)
        return bool(row and other and other.is_enough and (self.evaluator.costs is None or other.net >= row.net))


def _moved(sizes: Sizes, index: int, step: int) -> Sizes:
    return (*sizes[:index], sizes[index] + step, *sizes[index + 1 :])
