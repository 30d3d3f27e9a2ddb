"""A network as a problem."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, model_validator
from typing_extensions import override

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.memory import require_memory
from qdp_gym._support.schema import numbers, per_period, require_one_per_period
from qdp_gym._support.words import counted
from qdp_gym.families.network.layout import NetworkLayout
from qdp_gym.families.network.outline import cautious_settings, class_outline, control_word, has_money, station_outlines
from qdp_gym.families.network.records import MOST_ARRIVALS, CustomerClass, NetworkCosts, NetworkDemand, NetworkStation
from qdp_gym.families.network.services import ContinuousServices, DiscreteServices
from qdp_gym.families.network.topology import Topology
from qdp_gym.numerics.round_numbers import to_one_figure
from qdp_gym.problem.clock import Clock, in_periods
from qdp_gym.problem.constraints import MEASURES, Part, ServiceLevel, Target, check_service_levels, check_targets
from qdp_gym.problem.engines import Engine, Engines
from qdp_gym.problem.profile import EPISODES, Description, Workload
from qdp_gym.problem.stated import StatedProblem
from qdp_gym.problem.words import Notes, Words

_MOST_PARTS = 1000  # stations, and classes
_VISITS_TO_SCORE = 3e7  # in a default evaluation; some seconds of one core
_FEWEST_EPISODES = 100
_MOST_VISITS = 2e7  # in one horizon


class NetworkProblem(StatedProblem):
    """Stations and classes of customers, with priorities, routing, blocking and overflow.

    Its fields are the keys of a problem file, and each table may be given as a dict of its keys. The lists `stations`,
    `classes`, `service_levels` and `targets` are singular in a file.

    Each entry of `stations` and `classes` has its keys as attributes, and has `replace` as the problem does.

    Attributes:
        horizon: The number of periods.
        time: "discrete", in which services last whole periods, or "continuous", which needs a clock.
        cycles: If above 1, the horizon is one cycle that repeats under the same policy. Figures are then those of a
            cycle in the periodic steady state, and an environment's episode lasts this many cycles. It must be odd.
        clock: The length of a period, and the time at which the first begins.
        demand: Random factors on the outside arrivals.
        costs: The cost at the horizon. The other costs belong to the classes.
        stations: The pools of servers, with their waiting places.
        classes: The classes of customers, with their arrivals, services, routing and controls.
        service_levels: Chance constraints on the number present, overall or at a station or in a class.
        targets: Constraints on blocking, waiting and abandonment, overall or at a station or in a class.
        words: What reports call the customers, servers and so on.
        notes: Remarks for reports, which change no figure.

    Raises:
        ProblemError: A field is not valid. The message names it.
        TooLargeError: The problem's tables would not fit in memory.
    """

    model: ClassVar[str] = "network"
    _family: ClassVar[str] = "network"
    engines: ClassVar[Engines] = Engines(
        simulator=Engine("qdp_gym.families.network.simulation.engine:NetworkSampler"),
        exact_chain=Engine("qdp_gym.families.network.exact.engine:NetworkDynamics"),
        memoryless=Engine("qdp_gym.families.network.problem:NetworkProblem.memoryless"),
        inputs=Engine("qdp_gym.families.network.inputs:network_inputs"),
        fluid_plan=Engine("qdp_gym.families.network.fluid:plan"),
        upper_bound=Engine("qdp_gym.families.network.fluid:upper_bound"),
        constrained_bound=Engine("qdp_gym.families.network.fluid:constrained_upper_bound"),
        qplex=Engine("qdp_gym.families.network.qplex.engine:network_model"),
        search=Engine("qdp_gym.families.network.search.method:search"),
        lookahead=Engine("qdp_gym.families.network.lookahead.policy:NetworkLookahead"),
        one_step=Engine("qdp_gym.families.network.lookahead.one_step:NetworkOneStep"),
        control_variate=Engine("qdp_gym.families.network.lookahead.control_variate:control_variate"),
        table_reader=Engine("qdp_gym.families.network.policy:load_table"),
    )

    horizon: Annotated[int, numbers(0, low=1, high=1e6, whole=True)]
    time: Literal["discrete", "continuous"] = "discrete"
    cycles: Annotated[int, numbers(0, low=1, high=1001, whole=True)] = 1
    clock: Clock | None = None
    demand: NetworkDemand = NetworkDemand()
    costs: NetworkCosts = NetworkCosts()
    stations: Annotated[Sequence[NetworkStation], AfterValidator(tuple)]
    classes: Annotated[Sequence[CustomerClass], AfterValidator(tuple)]
    service_levels: Annotated[Sequence[ServiceLevel], AfterValidator(tuple)] = ()
    targets: Annotated[Sequence[Target], AfterValidator(tuple)] = ()
    words: Words = Words()
    notes: Notes = Notes()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("stations", "classes"):
            if not 1 <= len(getattr(self, name)) <= _MOST_PARTS:
                raise ProblemError(f"expected from 1 to {_MOST_PARTS:,}, got {len(getattr(self, name)):,}", name)
        require_memory(400 * self.horizon * len(self._parts), f"a network over {self.horizon:,} periods")
        if self.time == "continuous" and self.clock is None:
            raise ProblemError('continuous time needs a [clock], such as period = "1h"', "clock")
        if self.cycles % 2 == 0:
            raise ProblemError(f"must be odd, so that one cycle is the middle one; got {self.cycles}", "cycles")
        if self.cycles > 1 and self.costs.terminal:
            raise ProblemError("a repeating cycle has no end; remove this cost, or remove cycles", "costs.terminal")
        for index, station in enumerate(self.stations):
            require_one_per_period(station.servers, self.horizon, f"stations[{index}].servers")
        for index, each in enumerate(self.classes):
            require_one_per_period(each.arrivals, self.horizon, f"classes[{index}].arrivals")
        _ = self._topology, self._services, self._level_periods  # building each one validates it
        self._check_arrivals()
        check_service_levels(self.service_levels, self.horizon, parts=self._parts)
        check_targets(self.targets, self.clock, MEASURES, self._parts)
        return self

    def _check_arrivals(self) -> None:
        highest = self._most_arrivals.max(axis=0)
        field = f"classes[{highest.argmax()}].arrivals"
        if highest.max() > MOST_ARRIVALS:
            raise ProblemError(f"a level or a price takes the mean over {MOST_ARRIVALS:g}; use shorter periods", field)
        if self._most_visits > _MOST_VISITS:
            reason = f"one horizon has {self._most_visits:,.0f} visits, and the limit is {_MOST_VISITS:,.0f}"
            raise ProblemError(f"{reason}; shorten it, or check the units", field)

    def memoryless(self) -> Self:
        """Make the service times memoryless.

        Returns:
            The network in which each class's services are geometric or, in continuous time, exponential. Their mean is
            that of the class, with equal weight on each period.
        """
        form = "geometric" if self.time == "discrete" else "exponential"
        means = [max(float(each.means.mean()), float(form == "geometric")) for each in self._services]
        classes = [
            each.replace(service={form: {"mean": mean}}, service_by_period=None)
            for each, mean in zip(self.classes, means, strict=True)
        ]
        return self.replace(classes=classes)

    # Controls and observations

    @property
    def controls(self) -> tuple[str, ...]:
        """The names of the controls.

        The classes that have a menu come first, in file order, and then the overflows, as "class>station".
        """
        return tuple(self.menus)

    @property
    @override
    def menus(self) -> Mapping[str, tuple[float, ...]]:
        return {control.name: control.menu for control in self._topology.controls}

    @property
    def policy_shape(self) -> tuple[int, int, int]:
        """The shape (periods, counts, actions) of the largest table that a control has in a `ControlTablePolicy`."""
        places = [self.stations[control.station].capacity for control in self._topology.controls]
        return self.horizon, max(places, default=0) + 1, max(map(len, self.menus.values()), default=1)

    def observation_parts(self, information: str = "remaining") -> dict[tuple[str, ...], slice]:
        """Name the parts of an observation.

        Args:
            information: "remaining", "elapsed" or "count", as for the environment.

        Returns:
            The slice of the observation that holds each part, in order. The keys are ("period",), ("count", station),
            ("waiting", class), ("in_service", class, station), ("held", next class, station) and, unless the
            information is "count", ("times", class, station).

        Raises:
            ProblemError: The information is unknown.
        """
        return self._layout(information).named(self._topology, self.stations, self.classes)

    def _layout(self, information: str) -> NetworkLayout:
        kinds = ("count", "elapsed", "remaining")
        if information not in kinds:
            raise unknown("information", information, kinds)
        return NetworkLayout.of(self._topology, [0 if information == "count" else each.bins for each in self._services])

    def _observation_high(self, information: str) -> Ints:
        return self._layout(information).high(self._topology, self.stations, self.horizon)

    # The problem as arrays

    @cached_property
    def _topology(self) -> Topology:
        return Topology.of(self.stations, self.classes)

    @cached_property
    def _services(self) -> tuple[DiscreteServices | ContinuousServices, ...]:
        """The service times of each class."""
        services: list[DiscreteServices | ContinuousServices] = []
        for index, each in enumerate(self.classes):
            try:
                if self.clock and self.time == "continuous":
                    services.append(ContinuousServices.of(each, self.horizon, self.clock))
                else:
                    services.append(DiscreteServices.of(each, self.horizon, self.clock))
            except ProblemError as error:
                raise ProblemError(error.reason, f"classes[{index}].{error.field}") from None
        return tuple(services)

    @cached_property
    def _servers(self) -> Ints:
        """[period, station]."""
        return np.column_stack([per_period(each.servers, self.horizon) for each in self.stations]).astype(np.int64)

    @cached_property
    def _arrivals(self) -> Floats:
        """[period, class]: the mean outside arrivals, before any level of demand or response to a price."""
        return np.column_stack([per_period(each.arrivals, self.horizon) for each in self.classes])

    @property
    def _most_arrivals(self) -> Floats:
        """[period, class]: the mean outside arrivals at the highest level of demand and the lowest price."""
        response = [max(each.response or [1.0]) for each in self.classes]
        return np.asarray(self._arrivals * response * self.demand_levels[0].max())

    @property
    def _most_visits(self) -> float:
        """A bound on the mean number of visits to stations in one horizon."""
        return float(self._most_arrivals.sum(axis=0) @ self._topology.visits.sum(axis=1))

    def _offered_loads(self) -> tuple[Floats, Floats]:
        """[class]: the mean number in service if nobody were lost, over time and at most."""
        stays = np.column_stack([each.means for each in self._services])
        mean = (self._arrivals @ self._topology.visits * stays).mean(axis=0) * self.demand._mean_level
        return mean, self._most_arrivals.max(axis=0) @ self._topology.visits * stays.max(axis=0)

    def _overloads(self) -> list[tuple[int, float]]:
        """Each overloaded station's buffer, and the growth of its queue in a period, in a fluid model with no controls.

        Customers who may abandon are left out, as their queue stops growing by itself.
        """
        stay_on = np.array([each.patience is None for each in self.classes])
        flows = self._arrivals.mean(axis=0) @ self._topology.visits * self.demand._mean_level
        rates, loads = (
            np.bincount(self._topology.home, stay_on * each, len(self.stations))
            for each in (flows, self._offered_loads()[0])
        )
        growth = rates * (1 - self._servers.mean(axis=0) / np.maximum(loads, 1e-12))
        return [(each.buffer, rate) for each, rate in zip(self.stations, growth.tolist(), strict=True) if rate > 0]

    @property
    def _parts(self) -> list[Part]:
        """The stations, and then the classes."""
        stations = [Part("station", each.name) for each in self.stations]
        return stations + [Part("class", each.name) for each in self.classes]

    @property
    @override
    def demand_levels(self) -> tuple[Floats, Floats]:
        return self.demand._levels

    @cached_property
    def _level_periods(self) -> int:
        """The number of periods for which a level of demand lasts, or 0 if it lasts for the whole episode."""
        if self.demand.redrawn_every is None:
            return 0
        field = "demand.redrawn_every"
        periods = in_periods(self.demand.redrawn_every, self.clock, field)
        if not 1 <= periods <= self.horizon or not float(periods).is_integer():
            raise ProblemError(f"must be a whole number of periods from 1 to the horizon, got {periods:g}", field)
        if self.cycles > 1 and self.horizon % periods:
            raise ProblemError(f"must divide the {self.horizon} periods of a cycle, got {periods:g}", field)
        return int(periods)

    # What shared code needs to know

    @cached_property
    @override
    def workload(self) -> Workload:
        mean_stays = np.array([each.means.max() for each in self._services])
        relaxation_time = 2 * float((self._topology.visits @ mean_stays).max())
        overloads = self._overloads()
        filling_time = sum(buffer / growth for buffer, growth in overloads)
        warm_up = max(2, 3 * (relaxation_time + filling_time) / self.horizon) if self.cycles > 1 else 0
        backlog = sum(min(buffer, growth * self.horizon) for buffer, growth in overloads)
        tallying = self.horizon * (len(self._parts) / 4 + backlog / 16)  # a long queue has wide histograms
        cost = (self._most_visits + tallying) * (1 + warm_up)
        return Workload(
            horizon=self.horizon,
            cycles=self.cycles,
            services=self._most_visits,
            service_cost=4.0,
            relaxation_time=relaxation_time,
            default_episodes=int(np.clip(to_one_figure(_VISITS_TO_SCORE / cost), _FEWEST_EPISODES, EPISODES)),
        )

    @cached_property
    @override
    def description(self) -> Description:
        servers = sum(each.most_servers for each in self.stations)
        classes = f"{len(self.classes):,} {'class' if len(self.classes) == 1 else 'classes'}"
        return Description(
            summary=[counted(len(self.stations), "station"), self.words._counted(servers, "servers"), classes],
            reference_counts={self.words.servers: servers},
            money_controls=[control.name for control in self._topology.controls if control.kind == "prices"],
            control_words={control.name: control_word(control) for control in self._topology.controls},
            cautious_settings=cautious_settings(self._topology.controls, self.classes),
            has_money=bool(self.costs.terminal) or any(map(has_money, self.classes)),
            stations=station_outlines(self.stations, self._servers, self._topology, *self._offered_loads()),
            classes=[class_outline(each) for each in self.classes],
        )
