"""The protocols through which the optimisers see a model.

A policy is an array theta[t, e, a]: the probability that expert e takes action a in period t. An *expert* is a set of
states that act alike; in a queue, it is the count. With mass[t, e] the probability of the expert's states, the gradient
of the objective in theta[t, e, a] is mass[t, e] * Q[t, e, a].
"""

from typing import Any, Protocol, cast, runtime_checkable

from qdp_gym._support.arrays import Bools, Floats
from qdp_gym.exact.sizes import TYPICAL_CYCLES_TO_CONVERGE
from qdp_gym.policy.base import Policy
from qdp_gym.policy.observations import observation_width
from qdp_gym.policy.tabulation import tabulated
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import required
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation

NEGLIGIBLE_IN_A_REDUCED_MODEL = 1e-9  # a probability that QPLEX may drop
_EXPENSIVE_PASS = 1e8  # in the units of `pass_work`


class ForwardPass(Protocol):
    """The result of following a policy forward in time. It may also hold whatever the backward pass needs."""

    @property
    def policy(self) -> Floats:
        """The probabilities [period, expert, action]."""

    @property
    def objective(self) -> float:
        """The expected total reward."""

    @property
    def mass(self) -> Floats:
        """The probability of each [period, expert], for t = 0..T-1. It is exactly 0 for one that is not reached."""


class Model(Protocol):
    """What `maximise` needs: a forward pass that evaluates a policy, and a backward pass that gives its Q-values.

    `QueueModel`, `QplexModel` and `NonlinearMDP` are such models. As in the paper, an expert is a group of states that
    share one action distribution.
    """

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (periods, experts, actions) of a policy."""

    def forward(self, policy: Floats) -> ForwardPass:
        """Follow a policy forward in time.

        Args:
            policy: Probabilities [period, expert, action].

        Returns:
            An object with the `policy`, its `objective`, and the `mass` [period, expert] of each expert.
        """
        ...

    def backward(self, forward: Any, greedy: bool = False) -> Floats:
        """Compute the Q-values along a forward pass.

        Args:
            forward: A result of this model's `forward`.
            greedy: Whether each period's experts switch to their best action before the period before is computed.

        Returns:
            Q [period, expert, action], which is finite for unreached experts too.
        """
        ...


@runtime_checkable
class MaskedModel(Protocol):
    """A `Model` that may have action masks. One that a user writes from nothing need not say that it has none."""

    def _expert_masks(self) -> Bools | None:
        """Which actions are allowed, [expert, action]; or None if all are."""


class MeasuredPass(ForwardPass, Protocol):
    """A forward pass of a `MeasuredModel`. Its objective is the problem's value."""

    @property
    def measures(self) -> Floats:
        """The measure of each constraint, in the order and the sense of an evaluation's `_bounds`.

        Service levels come first, and then each target's entries. A target's measure may be wrong by a small factor.
        """

    @property
    def settled(self) -> bool:
        """False only for a repeating cycle whose periodic steady state was not reached."""


class ProblemPass(MeasuredPass, Protocol):
    """A forward pass of a `ProblemModel`."""

    @property
    def count_pmf(self) -> Floats:
        """The distribution of the state, [t = 0..T, state]."""


class MeasuredModel(Protocol):
    """A problem's QPLEX model, with the measures of its constraints. Its policies are trusted to be probabilities.

    Where demand has levels, sums are weighted over them. In a cycle, they are those of one cycle in the steady state.
    """

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, experts, actions)."""

    def forward(self, policy: Floats) -> MeasuredPass:
        """Follow `policy` [period, expert, action] forward in time."""

    def backward(self, forward: Any, greedy: bool = False, prices: Floats | None = None) -> Floats:
        """As in `Model`, for the value less `prices @ measures`."""

    def measure_q(self, forward: Any, constraint: int, /) -> Floats:
        """Q for one of the measures as the objective, up to a constant in each period. It may omit tiny effects."""

    def table_of(self, policy: Policy) -> Floats:
        """The probabilities of a policy that sees only counts. Raises `ProblemError` for one that it cannot take."""

    def estimate(self, policy: Floats) -> Evaluation:
        """QPLEX's evaluation of the probabilities that `table_of` gives."""


class ProblemModel(MeasuredModel, Protocol):
    """The "qplex" engine of a family that has a table of states. That of any other is only a `MeasuredModel`."""

    problem: BaseProblem

    def table_of(self, policy: Policy) -> Floats:
        """The probabilities [period, state, action] of a policy that sees only counts."""
        return tabulated(self.problem, policy).probabilities

    def forward(self, policy: Floats) -> ProblemPass:
        """Follow `policy` [period, expert, action] forward in time."""

    def label_values(self, forward: Any, prices: Floats | None = None, greedy: bool = False) -> Floats:
        """The value function sigma [t = 1..T, state, label] of the same pass as `backward`'s.

        A label is a customer's remaining service time less 1, and the last stands for all longer times. In a cycle,
        only differences in sigma have meaning.
        """


def model_of(problem: BaseProblem, negligible: float) -> ProblemModel:
    """The problem's QPLEX model, which may drop probabilities below `negligible`."""
    return cast(ProblemModel, required(problem.engines.qplex, problem, "QPLEX model")(problem, negligible))


def masks_of(model: Model) -> Bools | None:
    """Which actions any model allows, [expert, action]; or None if it allows all."""
    return model._expert_masks() if isinstance(model, MaskedModel) else None


def pass_work(problem: TabularProblem) -> float:
    """The rough work of a forward and a backward pass, in steps of some nanoseconds."""
    periods, states, _ = problem.policy_shape
    labels = observation_width(problem, "remaining")
    if problem.cycles > 1:
        cycles = TYPICAL_CYCLES_TO_CONVERGE
    else:
        cycles = 1
        labels = min(labels, periods + 1)
    return float(len(problem.demand_levels[0]) * periods * states**1.5 * labels * cycles)


def has_expensive_passes(problem: TabularProblem) -> bool:
    """Whether it is a cycle whose passes take most of a second each. Then qdp briefly searches a reduced model."""
    return problem.cycles > 1 and pass_work(problem) > _EXPENSIVE_PASS
