"""How many episodes the staffing search spends on verifications and on samples."""

from typing import NamedTuple, Self

from qdp_gym.families.staffing.problem import StaffingProblem
from qdp_gym.families.staffing.search.settings import BUDGET
from qdp_gym.solver.constrained.margins import two_digits
from qdp_gym.solver.constrained.verification import can_stop_early

_CUSTOMERS_PER_PERIOD = 8  # the overhead of simulating one period, in customers


class SimulationBudget(NamedTuple):
    """Numbers of episodes for one problem.

    Attributes:
        usual: The size of a verification, unless the caller chooses one.
        headroom: The ratio of a verification's planned size to that at which it is likely to have stopped.
        sizes: The sizes that a verification may have, from the smallest.
        cheap: A sample of this size costs next to nothing.
    """

    usual: int
    headroom: int
    sizes: list[int]
    cheap: int

    @classmethod
    def of(cls, problem: StaffingProblem, requested: int | None) -> Self:
        """The budget for a caller who has `requested` a size of verification, or has not."""
        customers = problem.workload.services + _CUSTOMERS_PER_PERIOD * problem.horizon
        work = problem.workload.episode_cost(customers, min(problem.cycles, 2))
        usual = max(two_digits(min(BUDGET.usual_customers / work, BUDGET.most_episodes)), BUDGET.fewest_episodes)
        headroom = BUDGET.headroom if not requested and can_stop_early(problem) else 1
        sizes = [headroom * usual * times for times in BUDGET.enlargements]
        sizes = [headroom * usual, *(size for size in sizes if size * work <= BUDGET.most_customers)]
        cheap = int(min(BUDGET.cheap_customers / work, BUDGET.most_cheap_episodes))
        return cls(usual, headroom, [requested] if requested else sizes, cheap)

    def sample(self, share: float, verification: int) -> int:
        """The size of a sample that is this `share` of a `verification`, or of a cheap sample if that is larger."""
        return max(int(share * max(verification / self.headroom, self.cheap)), BUDGET.fewest_sample_episodes)

    def surrogate(self, verification: int, differences: int) -> int | None:
        """The size of a sample-average surrogate whose gradient takes so many finite `differences`.

        It is None if no useful size is affordable.
        """
        affordable = BUDGET.gradient_share * verification / self.headroom / differences
        episodes = int(max(affordable, BUDGET.cheap_surrogate_share * self.cheap))
        return episodes if episodes >= BUDGET.fewest_surrogate_episodes else None
