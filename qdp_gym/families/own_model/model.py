"""Single-label QPLEX models (Appendix B of the paper) as problems."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.words import counted
from qdp_gym.families.own_model.distribution_reward import DistributionReward
from qdp_gym.families.own_model.layout import ModelLayout, OfState
from qdp_gym.families.own_model.memoryless import geometric
from qdp_gym.families.own_model.sources import Given, sources_of
from qdp_gym.families.own_model.stored import MODEL, arguments_of, content_of
from qdp_gym.families.own_model.tables import tabulate
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.engines import Engine, Engines
from qdp_gym.problem.profile import Description, Workload
from qdp_gym.problem.tabular import StateTable, TabularProblem
from qdp_gym.solver.general.base import Flow, GeneralModel
from qdp_gym.solver.general.checks import checked_policy
from qdp_gym.solver.general.derivatives import DistributionFunction, OfDistribution

if TYPE_CHECKING:
    from qdp_gym.families.own_model.qplex.passes import ModelPasses


class QplexModel(GeneralModel, TabularProblem):
    """A service system of your own. It is a problem, for `solve` and the rest, and a model, for `maximise`.

    In each period the state is seen and an action taken. Some of the `size(state)` customers in service depart, the
    routing draws the next state, and services start until that state's size is in service.

    Args:
        horizon: The number of periods, T.
        actions: How many there are, or a list of the numbers that they stand for, such as prices.
        capacity: For states that are the counts 0 to `capacity`. Give this or `states`.
        states: How many there are, or a list of any hashable values. Functions are given the values in `states` and
            `actions`; arrays, policies, observations and service levels go by their positions.
        size: How many are in service: a function of the state, or an array [state].
        routing: The pmf of the next state, whose size must hold all who stay in service. A function of
            (t, state, departures, action) that returns an array [next state] or a dict by state; or an array
            [period, state, departures, action, next state]. Leave out t, or the period, for all periods alike. A list
            holds one of those for each period. Any axis but the last may have length 1.
        durations: P(duration = 1), P(duration = 2), ..., or one such row for each period.
        reward: The expected reward, in any of the forms of `routing`, without the next state.
        terminal_reward: A function of the state at T, or an array [state]. By default 0.
        start: A joint pmf [state, periods left - 1], or a dict of the states' probabilities, with services just begun.
            By default the first state.
        experts: States that have the same expert act alike. An array [state] of numbers from 0, or a function of the
            state to any hashable value. By default each state has its own.
        service_levels: Bounds on the probability of a count `above` a threshold, or of any set of `states`.
        distribution_reward: A function of (t, mu) that is added at t = 0..T, where mu is the joint pmf as in `start`.
            It gives a number or, before T, an array [state, action].
        distribution_reward_derivative: Adds mu's two axes to that. It is found numerically if it is left out.
        action_name: What reports call an action.

    Raises:
        ProblemError: An argument is wrong. A fault in a table is named by period, state, departures and action.
        TooLargeError: The tables would pass the memory limit.
    """

    model: ClassVar[str] = MODEL
    action_name: ClassVar[str] = "value"  # for a policy's table, which is written without the model at hand
    _family: ClassVar[str] = "own model"
    engines: ClassVar[Engines] = Engines(
        simulator=Engine("qdp_gym.families.own_model.simulation.engine:ModelSampler"),
        qplex=Engine("qdp_gym.families.own_model.qplex.engine:ModelQplex"),
        exact_chain=Engine("qdp_gym.families.own_model.exact.engine:ModelDynamics"),
        lookahead=Engine("qdp_gym.families.own_model.lookahead.policy:ModelLookahead"),
        residuals=Engine("qdp_gym.families.own_model.simulation.residuals:ModelResiduals"),
        memoryless=Engine("qdp_gym.families.own_model.model:QplexModel.memoryless"),
    )
    cycles = 1
    clock = None
    targets = ()

    def __init__(
        self,
        *,
        horizon: int,
        actions: int | ArrayLike,
        capacity: int | None = None,
        states: int | Iterable[Hashable] | None = None,
        size: OfState,
        routing: Given,
        durations: ArrayLike,
        reward: Given,
        terminal_reward: OfState | None = None,
        start: ArrayLike | Mapping[Any, float] | None = None,
        experts: Callable[[Any], Hashable] | ArrayLike | None = None,
        service_levels: Sequence[ServiceLevel] = (),
        distribution_reward: OfDistribution | None = None,
        distribution_reward_derivative: OfDistribution | None = None,
        action_name: str = "action",
    ) -> None:
        layout = self._layout = ModelLayout.of(horizon, actions, capacity, states)
        if distribution_reward is None and distribution_reward_derivative is not None:
            raise ProblemError("is missing, but its derivative is given", "distribution_reward")
        if not (isinstance(action_name, str) and action_name.strip() and action_name.isprintable()):
            raise ProblemError(f"expected a word or two, got {action_name!r:.60}", "action_name")
        self.horizon, self.action_name = layout.horizon, action_name  # type: ignore[misc]
        self.service_levels = layout.service_levels(service_levels)
        self._experts = layout.experts(experts)
        self.shape = self.horizon, int(self._experts.max()) + 1, len(layout.actions)

        sizes = layout.sizes(size)
        sources = sources_of(routing, layout, sizes, "routing"), sources_of(reward, layout, sizes, "reward")
        self._tables = tabulate(layout, sizes, *sources, terminal_reward, durations, start)
        self._distribution_reward: DistributionReward | None = None
        if distribution_reward is not None:
            given = distribution_reward, distribution_reward_derivative
            self._distribution_reward = DistributionReward(*given, layout, self._tables.start.shape[1])

    @property
    def states(self) -> Sequence[Hashable]:
        """What each state's number stands for."""
        return self._layout.states

    @property
    @override
    def action_values(self) -> tuple[float, ...]:
        return tuple(self._layout.actions)

    @property
    @override
    def policy_shape(self) -> tuple[int, int, int]:
        return self.horizon, len(self.states), self.shape[2]

    @property
    @override
    def most_in_service(self) -> int:
        return int(self._tables.sizes.max())

    @property
    def mean_duration(self) -> float:
        """The mean service duration in periods, with equal weight on each period's distribution."""
        return 1 + float(self._tables.durations.mean(axis=0) @ np.arange(self._tables.start.shape[1]))

    @property
    @override
    def features(self) -> frozenset[str]:
        return super().features | ({"distribution rewards"} if self._distribution_reward else set())

    @cached_property
    def caution_order(self) -> tuple[int, ...]:
        """The action numbers from most to least cautious, which is the order in which ties are broken.

        Each action is judged by always taking it: first by the probability of the constrained states, and then by the
        mean count. If states are not counts and there are no service levels, actions keep their given order.
        """
        exceeding = self.state_table.violations.sum(axis=0)
        keys = []
        counts = np.arange(len(self.states)) * (self._layout.word == "count")
        for always in np.eye(self.shape[2]):
            pmfs = self._passes.distributions(np.broadcast_to(always, self.shape))[1][1:].sum(axis=2)
            keys.append((float(f"{np.vdot(exceeding, pmfs):.9g}"), float(f"{(pmfs @ counts).sum():.9g}")))
        return tuple(sorted(range(len(keys)), key=keys.__getitem__))

    def forward(self, policy: ArrayLike) -> Flow:
        """Run QPLEX's forward pass. Service levels play no part in it.

        Args:
            policy: Probabilities, [period, expert, action].

        Returns:
            The policy's value, and the distribution at each time.

        Raises:
            ProblemError: The policy does not hold probabilities of that shape.
        """
        return self._passes.forward(checked_policy(policy, self.shape))

    def backward(self, forward: Flow, greedy: bool = False) -> Floats:
        """Run QPLEX's backward pass. In a state that is not reached, services are taken to have just begun.

        Args:
            forward: The result of this model's `forward`.
            greedy: Whether each period's experts switch to their best action before the period before is computed.

        Returns:
            Q[period, expert, action].

        Raises:
            ProblemError: `forward` is a pass of another model.
        """
        shapes = self.shape, (self.horizon + 1, *self._tables.start.shape)
        if not isinstance(forward, Flow) or (forward.policy.shape, forward.distributions.shape) != shapes:
            raise ProblemError("this is a pass of another model; use this one's forward()", "forward")
        return self._passes.backward(forward, greedy)[0]

    def replace(self, **changes: Any) -> Self:
        """Copy the model, sharing its tables.

        Args:
            **changes: New `service_levels` or `experts`.

        Returns:
            The changed copy.

        Raises:
            ProblemError: Any other change is asked for, or a new value is not valid.
        """
        for name in changes:
            if name not in ("service_levels", "experts"):
                raise ProblemError(f"{unknown('key', name, ['service_levels', 'experts'])}, or build the model again")
        model = copy.copy(self)
        for cached in ("caution_order", "state_table"):
            vars(model).pop(cached, None)
        model.service_levels = self._layout.service_levels(changes.get("service_levels", self.service_levels))
        model._experts = self._layout.experts(changes.get("experts", self._experts))
        model.shape = self.horizon, int(model._experts.max()) + 1, self.shape[2]
        return model

    def memoryless(self) -> Self:
        """Return a copy whose durations are geometric, with the same `mean_duration`.

        Raises:
            ProblemError: The model has a `distribution_reward`.
        """
        if self._distribution_reward:
            raise ProblemError("is written for the present labels, so they cannot change", "distribution_reward")
        model = self.replace()
        model._tables = geometric(self._tables, self.mean_duration)
        return model

    def to_dict(self) -> dict[str, Any]:
        """Pack the model's tables for JSON.

        Returns:
            A dict that `load_problem` takes back, with numbers for the states. A `distribution_reward` is only noted,
            and the model then cannot be loaded.
        """
        content = content_of(self._layout, self._tables, self._experts, self.service_levels, self.action_name)
        return content | ({"distribution_reward": True} if self._distribution_reward else {})

    @classmethod
    def _from_content(cls, content: object) -> Self:
        return cls(**arguments_of(content))

    @property
    def _passes(self) -> "ModelPasses":
        from qdp_gym.families.own_model.qplex.passes import ModelPasses

        return ModelPasses(self._tables, self._experts, self._distribution_reward)

    @cached_property
    @override
    def state_table(self) -> StateTable:
        return StateTable(in_service=self._tables.sizes, experts=self._experts, violations=self._violations())

    @property
    @override
    def workload(self) -> Workload:
        services = self.most_in_service * (1 + self.horizon / self.mean_duration)
        return Workload(horizon=self.horizon, cycles=self.cycles, services=services)

    def _observation_high(self, information: str) -> Ints:
        labels = 0 if information == "count" else self._tables.start.shape[1]
        return np.array([self.horizon, len(self.states) - 1, *[self.most_in_service] * labels])

    @property
    @override
    def description(self) -> Description:
        summary = [counted(len(self.states), self._layout.word), f"up to {self.most_in_service:,} in service"]
        labels = None if self._layout.word == "count" else [str(state) for state in self.states]
        return Description(summary=summary, state_labels=labels, shows_service_times=True)

    def _functions(self, t: int) -> Sequence[DistributionFunction]:
        return [self._distribution_reward.at(t)] if self._distribution_reward else []

    def __repr__(self) -> str:
        return f"<QplexModel of shape {self.policy_shape}>"
