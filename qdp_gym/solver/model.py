"""All that the optimisers know of a model.

A policy is an array theta[t, e, a]: the chance that expert e takes action a in period t. Each state belongs to one
expert; in a queue, the expert is the count. The gradient of the objective in theta[t, e, a] is mass[t, e] * Q[t, e, a].
"""

from typing import Any, Protocol, cast

from qdp_gym._support.arrays import Floats
from qdp_gym.exact.sizes import TYPICAL_CYCLES_TO_CONVERGE
from qdp_gym.policy.observations import observation_width
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.features import required
from qdp_gym.problem.tabular import TabularProblem
from qdp_gym.results.evaluation import Evaluation

NEGLIGIBLE_IN_A_SKETCH = 1e-9
_COSTLY_PASS = 1e8


class ForwardPass(Protocol):
    """Where a policy leads. A model may keep in it whatever its backward pass needs."""

    @property
    def policy(self) -> Floats:
        """[period, expert, action]."""

    @property
    def objective(self) -> float:
        """The expected total reward."""

    @property
    def mass(self) -> Floats:
        """The probability of each [period, expert], for t = 0..T-1. It is exactly 0 for one that is not reached."""


class Model(Protocol):
    """What `maximise` needs. `QueueModel`, `QplexModel` and `NonlinearMDP` are such models."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """(periods, experts, actions)."""

    def forward(self, policy: Floats) -> ForwardPass:
        """Where `policy` [period, expert, action] leads."""
        ...

    def backward(self, forward: Any, greedy: bool = False) -> Floats:
        """Q[period, expert, action] along one of this model's forward passes, finite for unreached experts too.

        If `greedy`, each period's experts switch to their best action before the period before is computed.
        """
        ...


class ProblemPass(ForwardPass, Protocol):
    """Its objective is the problem's value."""

    @property
    def count_pmf(self) -> Floats:
        """[t = 0..T, state]."""

    @property
    def measures(self) -> Floats:
        """[limit]: what is limited, in the order and the sense of an evaluation's `_bounds`.

        Service levels come first, then each target's entries. A target's may be a surrogate, within a small factor.
        """

    @property
    def settled(self) -> bool:
        """False only for a repeating cycle whose long run was not reached."""


class ProblemModel(Protocol):
    """A family's "qplex" engine, built from (problem, negligible). Its policies are trusted to be probabilities.

    Where demand has levels, sums are weighted over them. In a cycle, they are those of a turn in the long run.
    """

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def forward(self, policy: Floats) -> ProblemPass: ...

    def backward(self, forward: Any, greedy: bool = False, prices: Floats | None = None) -> Floats:
        """As in `Model`, for the value less `prices @ measures`."""

    def measure_q(self, forward: Any, limit: int) -> Floats:
        """Q for one of the measures as the objective, up to a constant in each period. It may omit faint effects."""

    def label_values(self, forward: Any, prices: Floats | None = None, greedy: bool = False) -> Floats:
        """sigma[t = 1..T, state, remaining time - 1] of the same pass as `backward`'s.

        The last label stands for all longer times. In a cycle, only differences have meaning.
        """

    def estimate(self, policy: Floats) -> Evaluation:
        """Of a policy [period, state, action]."""


def model_of(problem: BaseProblem, negligible: float) -> ProblemModel:
    """Probabilities below `negligible` may be dropped."""
    return cast(ProblemModel, required(problem.engines.qplex, problem, "QPLEX model")(problem, negligible))


def pass_work(problem: TabularProblem) -> float:
    """Roughly that of a forward and a backward pass, in steps of some nanoseconds."""
    (periods, states, _), labels = problem.policy_shape, observation_width(problem, "remaining")
    labels, turns = (labels, TYPICAL_CYCLES_TO_CONVERGE) if problem.cycles > 1 else (min(labels, periods + 1), 1)
    return float(len(problem.demand_levels[0]) * periods * states**1.5 * labels * turns)


def is_costly(problem: TabularProblem) -> bool:
    """Whether it is a cycle whose every pass takes most of a second. Then qdp makes a brief search, on its sketch."""
    return problem.cycles > 1 and pass_work(problem) > _COSTLY_PASS
