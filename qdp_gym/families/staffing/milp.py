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

_LONGEST_SOLVE = 60.0  # seconds; a last resort, because only limits on nodes give the same result on every machine
_SECONDS_BETWEEN_CHECKS = 0.05  # for Ctrl-C and the caller's time limit
_GAP_IN_A_PART = 3e-3  # relax-and-fix solves each part to at most this accuracy
_NODES_IN_A_PART = 5

# A search of a few nodes owes its solutions to HiGHS's neighbourhood heuristics, so the aids to a proof are turned off.
_BRIEF_SEARCH = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}


class Effort(NamedTuple):
    """When to accept a solution: within a relative `gap` of the optimum, or after so many `nodes` or `seconds`."""

    gap: float
    nodes: int
    seconds: float = math.inf
    needs_solution: bool = False  # whether to go on past `nodes` while there is no solution at all


class ProgramResult(NamedTuple):
    """`x` is the best solution found. If it is None, `is_infeasible` says whether HiGHS proved that none exists."""

    x: Floats | None
    is_infeasible: bool = False


class IntegerProgram(NamedTuple):
    """Minimise `costs` @ x, with `low` <= `rows` @ x <= `high`, 0 <= x <= `most`, and x whole where `is_integer`.

    `rows` is a sparse matrix. No cost is negative, so the program is never unbounded.
    """

    costs: Floats
    rows: Any
    low: NDArray[Any]
    high: NDArray[Any]
    most: NDArray[Any]
    is_integer: Bools

    def solve(self, effort: Effort, start: Floats | None = None) -> ProgramResult:
        """Solve the whole program by branch and bound, or try briefly to improve on a `start`, feasible or not."""
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.silent()
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("mip_rel_gap", effort.gap)
        highs.setOptionValue("time_limit", _LONGEST_SOLVE)
        if not effort.needs_solution:
            highs.setOptionValue("mip_max_nodes", effort.nodes)
        highs.passModel(self._model())
        if start is not None:
            for option, value in _BRIEF_SEARCH.items():
                highs.setOptionValue(option, value)
            incumbent = highspy.HighsSolution()
            incumbent.col_value = start
            highs.setSolution(incumbent)
        _run(highs, effort)
        if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            status = highspy.HighsModelStatus
            return ProgramResult(None, highs.getModelStatus() in (status.kInfeasible, status.kUnboundedOrInfeasible))
        return self._rounded(np.array(highs.getSolution().col_value))

    def relax_and_fix(self, parts: Iterable[Bools], effort: Effort) -> ProgramResult:
        """Start from the linear relaxation, and solve for the variables of each of `parts` with the others fixed.

        A constraint across all the parts can leave the last ones without a solution. Then the program is solved whole.
        """
        deadline = time.monotonic() + effort.seconds
        relaxed = self._replace(is_integer=np.zeros_like(self.is_integer)).solve(effort)
        x = relaxed.x
        if x is None:
            return relaxed
        for free in parts:
            part = self._part(free, x)
            seconds = max(deadline - time.monotonic(), 0)
            found = part.solve(Effort(max(effort.gap, _GAP_IN_A_PART), _NODES_IN_A_PART, seconds)).x
            if found is not None and (part.costs @ found < part.costs @ x[free] or not part._is_integral(x[free])):
                x[free] = found
        return self._rounded(x) if self._is_integral(x) else self.solve(effort._replace(nodes=1))

    def _is_integral(self, x: Floats) -> bool:
        return bool((abs(x - np.round(x)) < 1e-6)[self.is_integer].all())

    def _rounded(self, x: Floats) -> ProgramResult:
        return ProgramResult(np.where(self.is_integer, np.round(x), x))

    def _part(self, free: Bools, x: Floats) -> "IntegerProgram":
        """The program in the `free` variables, with the others fixed as in `x`."""
        rows = self.rows[:, np.flatnonzero(free)]
        nonempty = np.flatnonzero(np.diff(rows.indptr))
        fixed = self.rows @ (x * ~free)
        low, high = (self.low - fixed)[nonempty], (self.high - fixed)[nonempty]
        return IntegerProgram(self.costs[free], rows[nonempty], low, high, self.most[free], self.is_integer[free])

    def _model(self) -> highspy.HighsLp:
        matrix = sparse.csc_array(self.rows)
        kinds = highspy.HighsVarType
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = self.costs
        model.col_lower_, model.col_upper_ = np.zeros(len(self.costs)), self.most
        model.row_lower_, model.row_upper_ = self.low, self.high
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data
        model.integrality_ = [kinds.kInteger if is_integer else kinds.kContinuous for is_integer in self.is_integer]
        return model


def _run(highs: highspy.Highs, effort: Effort) -> None:
    """Run HiGHS in another thread, so that Ctrl-C and the caller's time limit take effect at once in this one."""
    abandoned = threading.Event()
    deadline = time.monotonic() + effort.seconds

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
