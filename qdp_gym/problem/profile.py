"""What a problem tells shared code about its size: in numbers, to budget simulations, and in words, for reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from qdp_gym._support.arrays import Ints

EPISODES = 100_000


@dataclass(frozen=True, kw_only=True)
class Workload:
    """Rough sizes from which simulations are budgeted. Nothing is timed, so that a run can be repeated exactly.

    Attributes:
        horizon: The problem's number of periods.
        cycles: The problem's number of cycles.
        services: About the most services that start in one cycle.
        service_cost: The time that the simulator takes for one service, in random draws.
        initial_customers: The number present at time 0.
        relaxation_time: For how many periods the state can stay still without being in its steady state.
        default_episodes: The number of episodes on which a policy is scored, unless the caller gives one.
    """

    horizon: int
    cycles: int
    services: float
    service_cost: float = 1 / 8
    initial_customers: int = 0
    relaxation_time: float = 0.0
    default_episodes: int = EPISODES

    def episode_cost(self, services: float | None = None, cycles: int | None = None) -> float:
        """The work of simulating one episode, in random draws of some nanoseconds each.

        `services` and `cycles` replace the attributes of those names, where a simulation has shown better figures.
        """
        services = self.services if services is None else services
        return (cycles or self.cycles) * (self.horizon + services) + self.initial_customers


@dataclass(frozen=True, eq=False, kw_only=True)
class StationOutline:
    """One named station, for reports and for sizing. Its keys begin with "station.NAME".

    A load is the mean number who would be in service if nobody were lost or delayed anywhere.

    Attributes:
        name: Its key in an evaluation's `by_station`.
        servers: [period].
        buffer: The number of waiting places.
        mean_load: The offered load of its own classes, averaged over time.
        peak_load: A bound on the offered load at any time and level of demand, with all who may overflow to it.
    """

    name: str
    servers: Ints
    buffer: int
    mean_load: float
    peak_load: float


@dataclass(frozen=True, kw_only=True)
class ClassOutline:
    """One named class of customers, for reports.

    Attributes:
        name: Its key in an evaluation's `by_class`.
        station: The name of its own station.
        next: The probability of becoming each class after service. The rest leave.
        has_arrivals: Whether any come to it from outside.
        overflow: The other stations at which it may be served.
    """

    name: str
    station: str
    next: Mapping[str, float]
    has_arrivals: bool
    overflow: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Description:
    """How reports and renderings present a problem.

    Attributes:
        summary: Its size in a few phrases, such as "4 servers".
        reference_counts: Numbers of customers that are worth a line on a chart of occupancy, by name.
        reference_measures: The keys of an evaluation's `by_period` that are worth a line on that chart too.
        money_controls: The controls whose values are amounts of money, and are shown with the currency.
        control_words: What sentences call a control whose name is not a noun, such as "quota for planned".
        cautious_settings: A few fixed values of a network's controls, with which a sizing screens each size. By
            default it takes the first entry of every menu.
        state_labels: The name of each state, or None where a state is the number of customers present.
        shows_service_times: Whether an observation is [t, count] followed by a histogram of service times.
        has_money: Whether anything is earned or paid. If not, reports show no value.
        is_money_nominal: Whether its amounts are stand-ins that only rank policies. A sizing does not show them.
        stations: Its named stations, if it is a network.
        classes: Its named classes of customers.
        own_measures: The metrics that the user named. Each is a total, whatever its name suggests.
        caveat_on_returns: Why the spread of its returns may not be the system's, if there is a reason.
    """

    summary: Sequence[str]
    reference_counts: Mapping[str, float] = field(default_factory=dict)
    reference_measures: Sequence[str] = ()
    money_controls: Sequence[str] = ()
    control_words: Mapping[str, str] = field(default_factory=dict)
    cautious_settings: Sequence[Mapping[str, float]] = ()
    state_labels: Sequence[str] | None = None
    shows_service_times: bool = False
    has_money: bool = True
    is_money_nominal: bool = False
    stations: Sequence[StationOutline] = ()
    classes: Sequence[ClassOutline] = ()
    own_measures: Sequence[str] = ()
    caveat_on_returns: str = ""
