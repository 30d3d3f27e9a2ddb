"""What the search by period and the search over shifts share."""

from qdp_gym.families.staffing.constraints import StaffingConstraints
from qdp_gym.families.staffing.plan import StaffingPlan
from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.roster import Roster
from qdp_gym.families.staffing.search.budget import SimulationBudget
from qdp_gym.families.staffing.search.correction import BiasCorrection
from qdp_gym.families.staffing.search.differences import FiniteDifferences
from qdp_gym.families.staffing.search.settings import PLAN
from qdp_gym.families.staffing.search.surrogates import qplex_surrogate
from qdp_gym.results.run import Run

_SECONDS_TO_COVER = 1.0  # for the plan of a run that is cut short


class StaffingSearch:
    """The parts of one run that outlast a roster.

    Attributes:
        requested: The size of a verification that the caller chose, if any.
        episodes: The size of a verification. It grows where that makes the plan cheaper.
        qplex: The QPLEX surrogate, which remembers the plans that it has seen.
        qplex_correction: What samples have shown of its bias.
        last_surrogate: What the latest fine steps used, which is "qplex" or "simulation".
    """

    def __init__(self, problem: StaffingProblem, run: Run, episodes: int | None) -> None:
        self.problem = problem
        self.run = run
        self.constraints = StaffingConstraints.of(problem)
        self.differences = FiniteDifferences(problem, self.constraints)
        self.budget = SimulationBudget.of(problem, episodes)
        self.requested = episodes
        self.episodes = self.budget.sizes[0]
        self.qplex = qplex_surrogate(problem, self.constraints)
        self.qplex_correction = BiasCorrection(self.constraints, PLAN.qplex_error)
        self.last_surrogate = "qplex"
        self._has_offered_feasible = False

    def offer(self, plan: StaffingPlan, seems_feasible: bool) -> None:
        """For a run that is cut short, keep the latest plan that seems to meet the targets, or else the latest."""
        problem = self.problem

        def with_shifts() -> StaffingPlan:
            roster = Roster.of(problem)
            return StaffingPlan._of(problem, roster, roster.cover(plan.servers, seconds=_SECONDS_TO_COVER).people)

        if seems_feasible or not self._has_offered_feasible:
            self._has_offered_feasible = seems_feasible
            self.run._offer(with_shifts if problem.shifts and not plan.shifts else lambda: plan)
