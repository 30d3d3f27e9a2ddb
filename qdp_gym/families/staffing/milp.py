"""Mixed-integer linear programs, solved by HiGHS as a whole or by relax-and-fix."""

import math
import threading
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym._support.time_limits import check_time

_LONGEST_SOLVE = 60.0  # seconds; a last resort, as limits on nodes keep results the same on every machine
_SECONDS_BETWEEN_CHECKS = 0.05  # for Ctrl-C and the caller's time limit


class Effort(NamedTuple):
    """When to accept a solution: within a relative `gap` of the optimum, or after so many `nodes` or `seconds`."""

    gap: float
    nodes: int
    seconds: float = math.inf
    needs_solution: bool = False  # whether to go on past `nodes` while there is no solution at all


class Outcome(NamedTuple):
    """`x` is the best solution found. If it is None, `is_infeasible` says whether HiGHS proved that none exists."""

    x: Floats | None
    is_infeasible: bool = False


_EFFORT_IN_A_PART = Effort(gap=3e-3, nodes=5)


class IntegerProgram(NamedTuple):
    """Minimise `costs` @ x, with `low` <= `rows` @ x <= `high`, 0 <= x <= `most`, and x an integer where `whole`.

    `rows` is a sparse matrix. No cost is negative, so the program is never unbounded.
    """

    costs: Floats
    rows: Any
    low: NDArray[Any]
    high: NDArray[Any]
    most: NDArray[Any]
    whole: Bools

    def solve(self, effort: Effort) -> Outcome:
        """Solve the whole program by branch and bound."""
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.silent()
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("mip_rel_gap", effort.gap)
        highs.setOptionValue("time_limit", _LONGEST_SOLVE)
        if not effort.needs_solution:
            highs.setOptionValue("mip_max_nodes", effort.nodes)
        highs.passModel(self._model())
        _run(highs, effort)
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            status = highspy.HighsModelStatus
            return Outcome(None, highs.getModelStatus() in (status.kInfeasible, status.kUnboundedOrInfeasible))
        x = np.array(highs.getSolution().col_value)
        return Outcome(np.where(self.whole, np.round(x), x))

    def relax_and_fix(self, parts: Iterable[Bools], effort: Effort) -> Outcome:
        """Start from the linear relaxation, and solve for the variables of each of `parts` with the others fixed.

        A constraint across all the parts can leave the last ones without a solution. Then the program is solved whole.
        """
        began = time.monotonic()
        relaxed = self._replace(whole=np.zeros_like(self.whole)).solve(effort)
        if (x := relaxed.x) is None:
            return relaxed
        for free in parts:
            seconds = max(effort.seconds - (time.monotonic() - began), 0)
            part = self._part(free, x)
            found = part.solve(
                _EFFORT_IN_A_PART._replace(gap=max(effort.gap, _EFFORT_IN_A_PART.gap), seconds=seconds)
            ).x
            if found is not None and (part.costs @ found < part.costs @ x[free] or not part._is_whole(x[free])):
                x[free] = found
        if self._is_whole(x):
            return Outcome(np.where(self.whole, np.round(x), x))
        return self.solve(effort._replace(nodes=1))

    def _is_whole(self, x: Floats) -> bool:
        return bool((abs(x - np.round(x)) < 1e-6)[self.whole].all())

    def _part(self, free: Bools, x: Floats) -> "IntegerProgram":
        """The program in the `free` variables, with the others as in `x`."""
        rows = self.rows[:, np.flatnonzero(free)]
        kept, taken = np.flatnonzero(np.diff(rows.indptr)), self.rows @ (x * ~free)
        sides = (self.low - taken)[kept], (self.high - taken)[kept]
        return IntegerProgram(self.costs[free], rows[kept], *sides, self.most[free], self.whole[free])

    def _model(self) -> highspy.HighsLp:
        model, matrix = highspy.HighsLp(), sparse.csc_array(self.rows)
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = self.costs, np.zeros(len(self.costs)), self.most
        model.row_lower_, model.row_upper_ = self.low, self.high
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in self.whole]
        return model


def _run(highs: highspy.Highs, effort: Effort) -> None:
    """Run HiGHS in another thread, so that Ctrl-C and the caller's time limit take effect at once in this one."""
    abandoned, deadline = threading.Event(), time.monotonic() + effort.seconds

    def stop_if_done(event: Any) -> None:
        progress = event.data_out
        is_spent = progress.mip_node_count > effort.nodes or time.monotonic() > deadline
        if abandoned.is_set() or (is_spent and math.isfinite(progress.mip_primal_bound)):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(stop_if_done)
    thread = ThreadPoolExecutor(1)
    try:
        running = thread.submit(highs.run)
        while not wait([running], _SECONDS_BETWEEN_CHECKS).done:
            check_time()
        running.result()
        check_time()
    finally:
        abandoned.set()
        thread.shutdown(wait=False)
