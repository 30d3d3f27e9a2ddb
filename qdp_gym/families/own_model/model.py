"""Single-label QPLEX models (Appendix B of the paper) as problems."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray
from typing_extensions import override

from qdp_gym._support.arrays import Bools, Floats, Ints
from qdp_gym._support.errors import ProblemError, require_whole, unknown
from qdp_gym._support.words import counted
from qdp_gym.families.own_model.amounts import amount_of, measure_sources, rewarded_by
from qdp_gym.families.own_model.distribution_reward import DistributionReward
from qdp_gym.families.own_model.layout import Allowed, ModelLayout, Observe, OfState
from qdp_gym.families.own_model.memoryless import geometric
from qdp_gym.families.own_model.sources import Given, sources_of
from qdp_gym.families.own_model.stored import MODEL, arguments_of, content_of, optional_content
from qdp_gym.families.own_model.tables import tabulate
from qdp_gym.problem.constraints import ServiceLevel
from qdp_gym.problem.engines import Engine, Engines
from qdp_gym.problem.profile import Description, Workload
from qdp_gym.problem.state_features import numbered
from qdp_gym.problem.tabular import StateTable, TabularProblem, masks_by_expert
from qdp_gym.solver.general.base import Flow, GeneralModel
from qdp_gym.solver.general.checks import checked_policy
from qdp_gym.solver.general.derivatives import DistributionFunction, OfDistribution

if TYPE_CHECKING:
    from qdp_gym.families.own_model.qplex.passes import ModelPasses

_EXPECTED_REWARDS = (
    "this model's reward does not depend on the next state; if it is an expectation, as over arrivals, these returns "
    "do not vary as the system's do, and can understate risk. Give the reward a last argument, next_state"
)


class QplexModel(GeneralModel, TabularProblem):
    """A service system of your own. It is a problem, for `solve` and the rest, and a model, for `maximise`.

    In each period the state is seen and an action taken. Some of the `size(state)` customers in service depart, the
    routing draws the next state, and services start until that state's size is in service. Only the end of a service
    takes a customer out of service, and all in service share one distribution of durations. This is the model of the
    paper's Appendix B.

    Functions are given the values in `states` and `actions`. Arrays, policies, observations and service levels go by
    their positions.

    `routing`, `reward` and each of `measures` may take any of the following forms. Arrays are the quickest to build,
    and dicts suit many states that each lead to few. Routing is stored sparse, with equal rows once.

    - A function of (t, state, departures, action), which is called once for every combination. For routing it returns
      an array [next state], or a dict by state.
    - A function of (state, departures, action), which is read once for all periods. One that can take four arguments
      is given four.
    - An array [period, state, departures, action], with a last axis [next state] for routing. Without its first axis
      it serves all periods. Any axis but the next state may have length 1, and entries for more departures than are
      in service are ignored.
    - For a realised reward, an array with all five axes, or a function with `next_state` as a further argument, which
      is called for each next state that can follow. Without t, the argument must have that name.
    - A list with a function of three arguments, or an array, for each period. Each distinct object is read once.

    Args:
        horizon: The number of periods, T.
        actions: The number of actions, or a list of any hashable values, such as prices or words.
        capacity: The largest count, where the states are the counts from 0. Give this or `states`.
        states: The number of states, or a list of any hashable values.
        size: The number of customers in service: a function of the state, or an array [state].
        routing: The pmf of the next state, which must sum to 1 within 1e-9. That state's size must hold all who stay in
            service.
        durations: P(duration = 1), P(duration = 2), ..., or one such row for each period.
        reward: The period's reward. If it takes the next state it is realised, so that a simulated period pays what
            happened in it. Otherwise it is the expected reward given the departures.
        terminal_reward: A function of the state at T, or an array [state]. By default 0.
        start: The initial distribution: a dict of the states' probabilities, with services just begun, or a joint pmf
            [state, label]. Label l means that l + 1 periods of service are left, independently for each customer. By
            default the model starts in the first state.
        experts: A partition of the states into groups, which the paper calls experts, that share one action
            distribution. It is an array [state] of numbers from 0, or a function from the state to any hashable value.
            By default each state has its own.
        service_levels: Chance constraints on a count `above` a threshold, or on the `states` with the given numbers.
            The method "qdp" verifies them by simulation.
        distribution_reward: A function of (t, mu) that is added at t = 0..T, where mu is the joint pmf as in `start`.
            It gives a number or, before T, an array [state, action]. It belongs to no single episode. So "qdp" and
            "q-ascent" optimise it and `evaluate` scores it, but environments, `Simulator`, lookahead and backward
            induction refuse it. Simulation evaluates it at the sample's distribution, with a bias of order 1 /
            episodes, and the standard error includes its noise to first order.
        distribution_reward_derivative: Its derivative, which takes the same arguments and has mu's two axes at the end.
            If it is left out, it is found by finite differences, as for a `NonlinearMDP`. A function that ignores the
            labels then needs only nine calls for each state.
        action_name: What reports call an action.
        allowed: Action masks: a function of (state, action), or an array [state, action]. Environments refuse any other
            action, and solvers use only these. Routing, rewards and measures are read only for allowed actions. Every
            state must allow some action.
        observe: The numbers that observations show in place of the state's position: a function of the state, or an
            array [state, feature]. No two states may show the same.
        measures: Further amounts by name, each in any of the forms of `reward`. An evaluation's `metrics` has their
            totals over the horizon, and an environment's info has each period's.
        cycles: If above 1, the horizon is one cycle that repeats under the same policy. Figures are then those of a
            cycle in the periodic steady state, and an environment's episode lasts this many cycles. It must be odd.
            There is then no `terminal_reward` or `distribution_reward`.

    Attributes:
        shape: The shape (periods, experts, actions) of a policy for `forward`.

    Raises:
        ProblemError: An argument is wrong. A fault in a table is named by period, state, departures and action.
        TooLargeError: The tables would exceed the memory limit. This is checked before they are built.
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
        actions: int | Iterable[Hashable],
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
        allowed: Allowed | None = None,
        observe: Observe | None = None,
        measures: Mapping[str, Given] | None = None,
        cycles: int = 1,
    ) -> None:
        layout = self._layout = ModelLayout.of(horizon, actions, capacity, states).with_masks(allowed)
        self._features = layout.features(observe)
        self.cycles = _checked_cycles(cycles, distribution_reward)
        if distribution_reward is None and distribution_reward_derivative is not None:
            raise ProblemError("is missing, but its derivative is given", "distribution_reward")
        if not (isinstance(action_name, str) and action_name.strip() and action_name.isprintable()):
            raise ProblemError(f"expected a word or two, got {action_name!r:.60}", "action_name")
        self.horizon, self.action_name = layout.horizon, action_name  # type: ignore[misc]
        self.service_levels = layout.service_levels(service_levels)
        self._experts = layout.experts(experts)
        self.shape = self.horizon, int(self._experts.max()) + 1, len(layout.actions)

        sizes = layout.sizes(size)
        routings, rewards = sources_of(routing, layout, sizes, "routing"), sources_of(reward, layout, sizes, "reward")
        measured = measure_sources(measures, layout, sizes)
        amounts = sum(len(sources.distinct) for sources in (rewards, *measured.values()))
        tables = tabulate(layout, sizes, routings, amounts, terminal_reward, durations, start)
        if self.cycles > 1 and tables.terminal_reward.any():
            raise ProblemError("a repeating cycle has no end; remove this reward, or remove cycles", "terminal_reward")
        self._reward = amount_of(rewards, tables)
        self._measures = {name: amount_of(sources, tables) for name, sources in measured.items()}
        self._tables = rewarded_by(tables, self._reward)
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
    def action_values(self) -> tuple[Any, ...]:
        return tuple(self._layout.actions)

    @property
    @override
    def has_action_masks(self) -> bool:
        return self._layout.allowed is not None

    @property
    @override
    def allowed_actions(self) -> Bools:
        return super().allowed_actions if self._layout.allowed is None else self._layout.allowed

    @property
    @override
    def state_features(self) -> NDArray[np.float32]:
        return super().state_features if self._features is None else self._features.table

    @override
    def state_numbers(self, observations: ArrayLike) -> Ints:
        return super().state_numbers(numbered(self._features, observations))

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
        """The action numbers, from the one that leaves the system least crowded. Ties are broken in this order.

        Each action is judged by always taking it: first by the probability of the constrained states, and then by the
        mean count. If states are not counts and there are no service levels, actions keep their given order.
        """
        exceeding = self.state_table.violations.sum(axis=0)
        keys = []
        counts = np.arange(len(self.states)) * (self._layout.word == "count")
        for always in np.eye(self.shape[2]):
            (_, mu), _ = self._passes.distributions(np.broadcast_to(always, self.shape))
            pmfs = mu[1:].sum(axis=2)
            keys.append((float(f"{np.vdot(exceeding, pmfs):.9g}"), float(f"{(pmfs @ counts).sum():.9g}")))
        return tuple(sorted(range(len(keys)), key=keys.__getitem__))

    def forward(self, policy: ArrayLike) -> Flow:
        """Run QPLEX's forward pass. Service levels play no part in it.

        Args:
            policy: Probabilities, [period, expert, action]. That of an action that is not allowed goes to the nearest
                in `actions` that is.

        Returns:
            The pass, with its `policy`, its `objective`, the `mass` [period, expert] of each expert, and the
            `distributions`, which are the joint pmf mu at t = 0..T.

        Raises:
            ProblemError: The policy does not hold probabilities of that shape.
        """
        return self._passes.forward(checked_policy(policy, self.shape))

    def backward(self, forward: Flow, greedy: bool = False) -> Floats:
        """Run QPLEX's backward pass.

        Args:
            forward: The result of this model's `forward`.
            greedy: Whether each period's experts switch to their best action before the period before is computed.

        Returns:
            Q [period, expert, action]. For an expert that is not reached, services are taken to have just begun.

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
        model._tables = geometric(self._tables, self.mean_duration, self.cycles > 1)
        return model

    def to_dict(self) -> dict[str, Any]:
        """Pack the model's tables for JSON.

        Returns:
            A dict that `load_problem` takes back, with numbers for the states. A `distribution_reward` is only noted,
            and the model then cannot be loaded.
        """
        content = content_of(self._layout, self._tables, self._experts, self.service_levels, self.action_name)
        content |= optional_content(self._layout, self._features, self._reward, self._measures, self.cycles)
        return content | ({"distribution_reward": True} if self._distribution_reward else {})

    @classmethod
    def _from_content(cls, content: object) -> Self:
        return cls(**arguments_of(content))

    @property
    def _passes(self) -> "ModelPasses":
        from qdp_gym.families.own_model.qplex.passes import ModelPasses

        return ModelPasses(self._tables, self._experts, self._distribution_reward, self.cycles > 1)

    @cached_property
    @override
    def state_table(self) -> StateTable:
        return StateTable(in_service=self._tables.sizes, experts=self._experts, violations=self._violations())

    @property
    @override
    def workload(self) -> Workload:
        services = self.most_in_service * (1 + self.horizon / self.mean_duration)
        relaxation = 2 * self.mean_duration
        return Workload(horizon=self.horizon, cycles=self.cycles, services=services, relaxation_time=relaxation)

    def _observation_high(self, information: str) -> Ints:
        labels = 0 if information == "count" else self._tables.start.shape[1]
        return np.array([self.horizon, len(self.states) - 1, *[self.most_in_service] * labels])

    @override
    def observation_space(self, information: str = "remaining") -> spaces.Box:
        space = super().observation_space(information)
        if self._features is None:
            return space
        least, most = np.minimum(self._features.table.min(axis=0), 0), self._features.table.max(axis=0)
        low = np.r_[space.low[:1], least, space.low[2:]]
        high = np.r_[space.high[:1], np.where(most > least, most, 1), space.high[2:]]
        return spaces.Box(low, high, dtype=np.float32)

    @property
    @override
    def description(self) -> Description:
        summary = [counted(len(self.states), self._layout.word)]
        summary += [f"up to {self.most_in_service:,} in service"] if self.most_in_service else []
        labels = None if self._layout.word == "count" else [str(state) for state in self.states]
        return Description(
            summary=summary,
            state_labels=labels,
            shows_service_times=True,
            own_measures=list(self._measures),
            caveat_on_returns=_EXPECTED_REWARDS if self._reward.outcomes is None else "",
        )

    def _expert_masks(self) -> Bools | None:
        """As in the solver's `MaskedModel`."""
        return masks_by_expert(self)

    def _functions(self, t: int) -> Sequence[DistributionFunction]:
        return [self._distribution_reward.at(t)] if self._distribution_reward else []

    def __repr__(self) -> str:
        return f"<QplexModel of shape {self.policy_shape}>"


def _checked_cycles(given: object, distribution_reward: object) -> int:
    cycles = require_whole("cycles", given, 1)
    if cycles % 2 == 0:
        raise ProblemError(f"must be odd, so that one cycle is the middle one; got {cycles}", "cycles")
    if cycles > 1 and distribution_reward is not None:
        raise ProblemError("is for a horizon that ends; remove it, or remove cycles", "distribution_reward")
    return cycles
