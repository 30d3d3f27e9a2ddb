"""Everything that could be tuned in the method for limits, in one place. No user has to.

The words of this package. A *limit* is what the problem allows one measure in one period. Its *aim* lies below it, by
the *margin* that verification needs. A policy's *load* on a limit is its corrected measure over the aim. The *stakes*
are about the most that the limits can cost. *Caution* orders actions, and nothing else.
"""

from dataclasses import dataclass

from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.solver.model import NEGLIGIBLE_IN_A_SKETCH, is_costly


@dataclass(frozen=True)
class Sampling:
    fewest_episodes: int = 20_000  # of a pilot, and of a verification
    most_draws: float = 1.1e9  # in one verification: some five seconds of one core
    cheap_share: float = 0.02  # of those
    fewest_draws: int = 32  # what even the shortest episode costs
    affordable_loss: float = 6e-4  # of the stakes, to the margin
    widest_margin: float = 0.1  # of the limit, unless the budget allows no better
    chance_to_fail: float = 0.1  # of a verification, if every limit is used to the full
    unverifiable_aim: float = 0.3  # of a limit too small to verify
    first_tightening: float = 0.002
    attempts: int = 6
    notable_loss: float = 0.01  # of the value: a margin that costs more is narrowed, or else reported
    bold_attempts: int = 2
    grave_loss: float = 0.5  # and one that costs this much is a failure to converge


@dataclass(frozen=True)
class Correction:
    prior_hits: float = 10.0  # with few hits, trust QPLEX
    least_ratio: float = 0.2  # that few hits can bring about
    telling_load: float = 0.05  # a lighter one says nothing of the ratio at the limit
    distrust: float = 2.0  # the power of a load that gives the weight of its low ratio
    surprising: float = 9.0  # standard errors of the latest sample
    surprises: int = 6  # that may come before verification is tried regardless
    held: float = 1.0005  # a load that counts as within its aim
    hopeless: float = 1.02


@dataclass(frozen=True)
class Ascent:
    momentum: float = 0.7
    multiplier_step: float = 0.1
    growth: float = 1.1
    halvings: int = 12
    steps: int = 120
    escalations: int = 3
    stalled_escalation: float = 8.0  # of the weight, where the worst load has not moved
    weight: float = 4.0
    nearly_held: float = 1.003
    rounding: float = 1e-9  # of the stakes
    settled_gain: float = 1e-4  # of the stakes
    roughness: float = 20.0  # by which those tolerances widen while the corrections are still rough


@dataclass(frozen=True)
class Switching:
    fees: tuple[float, ...] = (0.01, 0.03, 0.1, 0.3, 1.0)  # shares of what a switch's effect on the loads is worth
    restarts: int = 6  # in a policy of one window
    window: int = 64  # periods whose switches are chosen together
    rerounded_share: float = 0.3  # of a window
    least_likely: float = 0.02  # of the actions that rounding may pick
    most_limits: int = 100  # in one knapsack
    candidates: int = 300
    moves_per_candidate: int = 600
    smallest_effect: float = 1e-5  # of a window's stakes
    temperature: float = 0.1
    overload_price: float = 10.0  # times the largest multiplier; it rises with each repair
    repairs: int = 5


@dataclass(frozen=True)
class Pricing:
    slowness: float = 10.0  # a verification may take so many times fewer draws, as each costs more
    schedule: tuple[tuple[float, int], ...] = ((1 / 200, 20), (1 / 50, 12), (1 / 16, 6))  # share of one, and rounds
    fewest_episodes: int = 1000
    floor: float = 0.4  # of the typical price
    first_step: float = 0.15
    step_range: tuple[float, float] = (0.03, 1.0)
    growth: float = 1.2
    shrinking: float = 0.6
    repair_share: float = 0.25
    repairs: int = 5
    boost: float = 1.6  # of the step, with each repair
    attempts: int = 3


@dataclass(frozen=True)
class Settings:
    sampling: Sampling = Sampling()
    correction: Correction = Correction()
    ascent: Ascent = Ascent()
    switching: Switching = Switching()
    pricing: Pricing = Pricing()
    negligible: float = 1e-12  # a probability that QPLEX may drop, unless a limit is near it
    brief: bool = False  # whether the search is on the problem's sketch, and spares its passes


_BRIEF = Settings(
    ascent=Ascent(steps=15, multiplier_step=0.4, settled_gain=2e-3, nearly_held=1.01, roughness=5),
    switching=Switching(fees=(0.03, 0.3), restarts=0, repairs=3),
    negligible=NEGLIGIBLE_IN_A_SKETCH,
    brief=True,
)


def settings_for(problem: TabularProblem) -> Settings:
    return _BRIEF if is_costly(problem) else Settings()
