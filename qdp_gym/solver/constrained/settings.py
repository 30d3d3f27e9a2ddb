"""The tuning constants of the optimisers for tabular problems. No user has to change them.

The *value scale* is about the most that the constraints can cost. Tolerances on the objective are shares of it.
"""

from dataclasses import dataclass, field

from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.solver.ascent import MomentumSettings
from qdp_gym.solver.constrained.loop import LoopSettings
from qdp_gym.solver.constrained.margins import MarginSettings
from qdp_gym.solver.model import NEGLIGIBLE_IN_A_REDUCED_MODEL, has_expensive_passes


@dataclass(frozen=True)
class CorrectionSettings:
    """How samples correct the surrogate. A correction is the ratio of a true measure to QPLEX's.

    Attributes:
        prior_events: The weight of the prior ratio of 1, in observed events. It fades as more are observed.
        least_ratio: The lowest ratio that a sample with few events can bring about.
        informative_usage: At a lower usage than this, a sample says nothing about the ratio at the limit.
        shrinkage_power: A ratio below 1 is shrunk towards 1. Its weight is the usage raised to this power.
        outlier_threshold: A sample that is so many standard errors from the surrogate is an outlier, and is repeated.
        most_outliers: After so many outliers, the method moves on regardless.
        feasible_usage: The highest usage that counts as within a tightened limit.
        infeasible_usage: A usage above this suggests that the optimiser cannot satisfy the constraint.
    """

    prior_events: float = 10.0
    least_ratio: float = 0.2
    informative_usage: float = 0.05
    shrinkage_power: float = 2.0
    outlier_threshold: float = 9.0
    most_outliers: int = 6
    feasible_usage: float = 1.0005
    infeasible_usage: float = 1.02


@dataclass(frozen=True)
class LagrangianSettings:
    """Mirror ascent on the augmented Lagrangian.

    Attributes:
        step: The settings of each step.
        multiplier_step: The share of the full multiplier update that is made after each step.
        steps: The most steps at one penalty weight.
        loose_steps: The same while the tolerances are loosened, if that is fewer.
        weight_increases: The most penalty weights that one optimisation tries. Each is twice the last.
        stalled_increase: The factor that replaces 2 where the highest usage has not moved.
        weight: The first penalty weight, in value scales.
        nearly_feasible_usage: The penalty weight stops rising once no usage is above this.
        rounding: A step may lose this share of the value scale, as rounding error.
        tolerance: The ascent has converged when less than this share of the value scale is left to gain.
        coarse_factor: The factor on the tolerances while the corrections rest on small samples.
        rounding_factor: That for an optimum that will be rounded to a pure policy, which moves it much further.
    """

    step: MomentumSettings = field(default_factory=MomentumSettings)
    multiplier_step: float = 0.1
    steps: int = 120
    loose_steps: int = 40
    weight_increases: int = 3
    stalled_increase: float = 8.0
    weight: float = 4.0
    nearly_feasible_usage: float = 1.003
    rounding: float = 1e-9
    tolerance: float = 1e-4
    coarse_factor: float = 20.0
    rounding_factor: float = 6.0


@dataclass(frozen=True)
class SwitchSettings:
    """The local search over pure policies.

    Attributes:
        proximal_weights: The charge for a switch in each step of a descent, as a share of the worth of its largest
            effect on a usage.
        restarts: The number of descents from new roundings, for a policy of one window.
        window: The number of periods whose switches are chosen together.
        rerounded_share: The share of a window that a restart rounds afresh.
        least_odds: Rounding picks no action that is less likely than this, relative to the likeliest.
        most_constraints: The most constraints in one knapsack problem.
        candidates: The most switches in one knapsack problem.
        moves_per_candidate: The number of annealing moves for each of them.
        smallest_effect: A switch is ignored if it changes less than this share of a window's value scale.
        temperature: The first annealing temperature, as a share of the worth of a large switch.
        violation_penalty: The penalty for each unit of usage above 1, as a multiple of the largest multiplier.
        repairs: The most times that the penalty is raised in order to reach a feasible policy.
        tolerated_usage: No repair is made up to this usage, because the corrections are less precise than that.
        single_switches: Whether a descent in a tiny model ends by trying each switch with a forward pass.
    """

    proximal_weights: tuple[float, ...] = (0.01, 0.03, 0.1, 0.3, 1.0)
    restarts: int = 6
    window: int = 64
    rerounded_share: float = 0.3
    least_odds: float = 0.02
    most_constraints: int = 100
    candidates: int = 200
    moves_per_candidate: int = 250
    smallest_effect: float = 1e-5
    temperature: float = 0.1
    violation_penalty: float = 10.0
    repairs: int = 5
    tolerated_usage: float = 1.003
    single_switches: bool = True


@dataclass(frozen=True)
class PriceSettings:
    """The stochastic approximation of shadow prices, for lookahead policies.

    Attributes:
        slowness: A draw costs so many times more than with a count policy, so a verification may take fewer.
        schedule: For each stage, the size of a sample as a share of a verification, and the most samples.
        fewest_episodes: The least size of a sample.
        offset: This share of the typical price is added before a multiplicative update, so that a price of 0 can grow.
        first_step: The first step size, on the logarithm of a price.
        step_range: The least and the greatest step size.
        step_growth: The factor on a step size while its constraint stays clearly on one side of its tightened limit.
        step_shrinkage: The factor on it when the constraint changes sides.
        repair_share: The size of the samples that check a policy just before verification, as a share of that.
        repairs: The most such samples. Each one that is too high raises prices, and lowers none.
        repair_growth: The factor on the step size with each repair.
        loop: The settings of the loop, which tries no less conservative policies.
    """

    slowness: float = 10.0
    schedule: tuple[tuple[float, int], ...] = ((1 / 200, 20), (1 / 50, 12), (1 / 16, 6))
    fewest_episodes: int = 1000
    offset: float = 0.4
    first_step: float = 0.15
    step_range: tuple[float, float] = (0.03, 1.0)
    step_growth: float = 1.2
    step_shrinkage: float = 0.6
    repair_share: float = 0.25
    repairs: int = 5
    repair_growth: float = 1.6
    loop: LoopSettings = field(default_factory=lambda: LoopSettings(attempts=3, relaxation_rounds=0))


# For a value function that must be fitted again at each set of prices: fewer and longer steps.
REFITTING = PriceSettings(schedule=((1 / 50, 12), (1 / 10, 6)), first_step=0.6)


@dataclass(frozen=True)
class TabularSettings:
    """The settings of each part, and those of the method as a whole.

    Attributes:
        negligible: A probability that QPLEX may drop, unless a limit is near it.
        brief: Whether to optimise the problem's reduced model, with as few passes as possible.
        unconverged_loss: A solution whose margin costs this share of the value is reported as not converged.
    """

    loop: LoopSettings = field(default_factory=LoopSettings)
    margins: MarginSettings = field(default_factory=MarginSettings)
    correction: CorrectionSettings = CorrectionSettings()
    lagrangian: LagrangianSettings = LagrangianSettings()
    switches: SwitchSettings = SwitchSettings()
    prices: PriceSettings = PriceSettings()
    negligible: float = 1e-12
    brief: bool = False
    unconverged_loss: float = 0.5


BRIEF = TabularSettings(
    lagrangian=LagrangianSettings(
        steps=15, multiplier_step=0.4, tolerance=2e-3, nearly_feasible_usage=1.01, coarse_factor=5, rounding_factor=1
    ),
    switches=SwitchSettings(proximal_weights=(0.03, 0.3), restarts=0, repairs=3),
    negligible=NEGLIGIBLE_IN_A_REDUCED_MODEL,
    brief=True,
)


def settings_for(problem: TabularProblem) -> TabularSettings:
    """The default settings, or those of a brief search if each pass over the problem is expensive."""
    return BRIEF if has_expensive_passes(problem) else TabularSettings()
