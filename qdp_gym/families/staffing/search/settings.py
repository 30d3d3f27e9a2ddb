"""The tuning constants of the staffing search. No user has to change them."""

from dataclasses import dataclass

from qdp_gym.solver.constrained.loop import LoopSettings
from qdp_gym.solver.constrained.margins import MarginSettings


@dataclass(frozen=True)
class BudgetSettings:
    """The sizes of simulations. Work is counted in customers, and nothing is timed.

    Attributes:
        usual_customers: The work of a verification, as a rule.
        most_customers: The work of a verification, where a narrower margin makes the plan cheaper.
        fewest_episodes: The least usual size of a verification.
        most_episodes: The greatest usual size of a verification.
        headroom: A verification that may stop early is planned for this multiple of the usual size. Its margin is then
            narrower, and most of them still stop at the usual size or before.
        enlargements: The further multiples that are considered.
        saving_per_doubling: The share of the cost that each doubling of the episodes must save.
        cheap_customers: However small the verification, the search may spend this on its own samples.
        most_cheap_episodes: The same in episodes, if that is less.
        cheap_surrogate_share: The share of those that the sample-average surrogate may use for each plan.
        gradient_share: Otherwise, the share of a verification that one set of its finite differences may use.
        fewest_surrogate_episodes: With fewer, the noise of that surrogate is worse than QPLEX's error.
        fewest_sample_episodes: The least size of a sample for a correction.
    """

    usual_customers: float = 9e7
    most_customers: float = 1.2e9
    fewest_episodes: int = 1000
    most_episodes: int = 30_000
    headroom: int = 2
    enlargements: tuple[int, ...] = (4, 12, 40)
    saving_per_doubling: float = 4e-3
    cheap_customers: float = 6e6
    most_cheap_episodes: int = 30_000
    cheap_surrogate_share: float = 1 / 12
    gradient_share: float = 1 / 15
    fewest_surrogate_episodes: int = 100
    fewest_sample_episodes: int = 100


@dataclass(frozen=True)
class PlanSettings:
    """The schedule of corrections and descents. Samples are given as shares of a verification.

    Attributes:
        least_joint_saving: The share of a cover's cost that the first descent over shifts must save for the search to
            go on. That descent has no margin, and the margin would take back about so much.
        coarse_share: The sample before each long step on QPLEX.
        coarse_rounds: The most such samples.
        exploring_share: The sample before the optimistic descent, and that after the verification is enlarged.
        optimism: The standard errors by which that descent loosens each limit. A server whose need is in doubt is
            then left out, so that the next sample judges the plan without it.
        final_share: The sample before the last descent.
        most_servers_on_samples: With more servers in a period, the fine steps stay on QPLEX. Steps on a sample average
            are few and move one server each, which is too little there.
        sampled_steps: The most steps in a descent on a sample average.
        qplex_error: The share of a change in a measure by which QPLEX is typically wrong.
        cover_retry: A cover that is undecided is verified again with so many times the episodes, because it has all
            the servers of a plan that has passed.
        relaxed_caution: The share of the allowance for sampling error that a less conservative descent keeps.
        prunings: The most rounds of removing single people from a verified plan.
    """

    least_joint_saving: float = 0.01
    coarse_share: float = 1 / 32
    coarse_rounds: int = 4
    exploring_share: float = 1 / 8
    optimism: float = 1.5
    final_share: float = 3 / 8
    most_servers_on_samples: int = 100
    sampled_steps: int = 3
    qplex_error: float = 0.2
    cover_retry: int = 4
    relaxed_caution: float = 0.5
    prunings: int = 3


@dataclass(frozen=True)
class DescentSettings:
    """The trust-region method. A gap is the relative optimality gap at which HiGHS stops.

    Attributes:
        most_steps: The most trust-region steps in one descent.
        least_gap: The gap in a large plan.
        gap_in_servers: In a smaller plan, the gap is this many server-periods.
        coarse_factor: The factor on the gap in long steps, without shifts.
        coarse_factor_with_shifts: The same with shifts.
        widest_gap: No gap is wider than this.
        nodes: The most branch-and-bound nodes in one integer program.
        model_corrections: The most integer programs in one step. Each corrects the last one's linearisation error.
        repair_doublings: The most times that the servers added to a violated period are doubled.
        most_removals: The most removals that one pruning evaluates on the surrogate.
        removal_optimism: A removal is evaluated if this share of its predicted effect is within the limits.
        negligible_change: A rise in a scaled ratio that pruning ignores.
        move_cost: The cost of moving one server, so that ties go to the plan nearest the centre of the linearisation.
    """

    most_steps: int = 30
    least_gap: float = 2e-4
    gap_in_servers: float = 0.9
    coarse_factor: float = 8
    coarse_factor_with_shifts: float = 3
    widest_gap: float = 0.05
    nodes: int = 20
    model_corrections: int = 6
    repair_doublings: int = 8
    most_removals: int = 100
    removal_optimism: float = 0.8
    negligible_change: float = 1e-3
    move_cost: float = 1e-3


BUDGET = BudgetSettings()
PLAN = PlanSettings()
DESCENT = DescentSettings()

# Relaxation is one less conservative descent, the prunings, and a last round that prices the margin.
LOOP = LoopSettings(relaxation_rounds=PLAN.prunings + 2, attempts_per_round=1, least_gain=2.5e-3)

# After a failure only the periods that failed need change, so the others are never tightened.
# The margins are recomputed after every sample, and whole servers need few digits of them.
MARGINS = MarginSettings(
    earliest_stop=3000,
    extra_constraints=0,
    lowest_share=0.3,
    pursued_share=0.1,
    selective_failures=LOOP.attempts,
    bisections=11,
)
