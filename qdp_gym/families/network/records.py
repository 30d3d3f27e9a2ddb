"""The tables of a network's file: its stations, its classes of customers, its demand and its costs."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator, model_validator

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.schema import Record, numbers
from qdp_gym.problem.clock import Length
from qdp_gym.problem.durations import Duration, PatienceDuration
from qdp_gym.problem.levels import LevelledDemand
from qdp_gym.problem.service import Lognormal, Service

MENUS = ("quotas", "prices", "reserves")  # the keys by which a class has a control
LONGEST_NAME = 80  # characters
MOST_ARRIVALS = 1e6  # of one class in one period

_MOST_SERVERS = 1e6
_MOST_WAITING = 1e9
_MOST_PERSISTENCE = 0.999
_ROUNDING = 1e-9  # how far above 1 the probabilities of routing may sum


def _checked_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip() or len(name) > LONGEST_NAME or not name.isprintable():
        raise ProblemError(f"expected a line of 1 to {LONGEST_NAME} characters, got {name!r:.60}")
    return name


def _distinct(menu: Sequence[float]) -> Sequence[float]:
    if len(set(menu)) < len(menu):
        raise ProblemError("lists a value twice; every action needs its own")
    return menu


def _as_list(tables: object) -> object:
    return [tables] if isinstance(tables, Mapping) else tables


def _distribution(given: object) -> Service | Duration:
    """Read a distribution of either kind of time. A lognormal that could be either is kept as a `Duration`."""
    if isinstance(given, Service | Duration):
        return given
    forms = list(Service.model_fields | Duration.model_fields)
    if not isinstance(given, Mapping):
        raise ProblemError(f"expected a table such as {{ lognormal = {{ mean = 5, cv = 0.8 }} }}, got {given!r:.60}")
    fields = {key: value for key, value in given.items() if value is not None}
    for key in fields:
        if key not in forms:
            raise unknown("key", key, forms)
    if len(fields) != 1:
        raise ProblemError(f"give exactly one of {', '.join(forms)}")
    ((form, parameters),) = fields.items()
    is_clipped = isinstance(parameters, Lognormal) or (isinstance(parameters, Mapping) and "max" in parameters)
    return Duration(**fields) if form in Duration.model_fields and not is_clipped else Service(**fields)


def _distributions(given: object) -> Service | Duration | tuple[Service | Duration, ...]:
    return tuple(map(_distribution, given)) if isinstance(given, list | tuple) and given else _distribution(given)


class _Routing(dict[str, float]):
    """Probabilities by name. It can be hashed, so that a problem can be."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


_Name = Annotated[str, PlainValidator(_checked_name)]
_Amount = Annotated[float, numbers(0)]
_Counts = Annotated[Sequence[int], numbers(1, whole=True, high=_MOST_WAITING), AfterValidator(_distinct)]
_Services = Annotated[
    Service | Duration | Sequence[Service | Duration],
    PlainValidator(_distributions),
    PlainSerializer(lambda records: records, return_type=Any),
]


class NetworkStation(Record):
    """A pool of servers, with waiting places that its classes share.

    Attributes:
        name: What classes, constraints and reports call it.
        servers: One number, or one for each period. No service is interrupted when the number falls.
        buffer: The number of waiting places.
    """

    name: _Name
    servers: Annotated[int | Sequence[int], numbers(0, 1, high=_MOST_SERVERS, whole=True)]
    buffer: Annotated[int, numbers(0, high=_MOST_WAITING, whole=True)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.most_servers < 1:
            raise ProblemError("must be at least 1 in some period", "servers")
        return self

    @property
    def most_servers(self) -> int:
        """The greatest number of servers in any period."""
        return self.servers if isinstance(self.servers, int) else max(self.servers)

    @property
    def capacity(self) -> int:
        """The most customers who can be present."""
        return self.most_servers + self.buffer


class ClassCosts(Record):
    """The costs of one class, each per customer.

    Attributes:
        waiting: For each period spent waiting, or held upstream before joining this class.
        blocking: For being lost for want of a place.
        abandonment: For giving up waiting.
    """

    waiting: _Amount = 0.0
    blocking: _Amount = 0.0
    abandonment: _Amount = 0.0


class Overflow(Record):
    """Another station whose free servers a class may take.

    Attributes:
        station: Its name.
        cost: For each customer who goes there.
        quotas: A control: the most who may go in a period. Without it there is no limit.
    """

    station: _Name
    cost: _Amount = 0.0
    quotas: _Counts | None = None


class CustomerClass(Record):
    """Customers who seek service at one station, and are alike. A customer changes class to visit another station.

    Attributes:
        name: What routing, constraints and reports call it.
        station: The name of its own station.
        priority: A lower number goes first. No service is preempted.
        arrivals: The Poisson mean of the outside arrivals in a period: one number, or one for each period.
        service: The distribution of service times, or a list of distributions. A list has one for the services that
            start in each period, unless `service_by_period` is given.
        service_by_period: For each period, a position in the list of distributions.
        patience: In continuous time, the distribution of the time until a waiting customer abandons.
        next: The probability of becoming each class after service. The rest leave.
        when_full: What becomes of a transfer into this class who finds no place: "lose", or "hold" them on their
            server upstream.
        reward: Earned for each outside arrival who is admitted.
        costs: The costs of waiting, blocking and abandonment.
        quotas: A control: the most outside arrivals who may seek a place in a period. The rest are declined.
        prices: A control: what each outside arrival who is admitted pays.
        response: For each price, the factor on `arrivals`.
        reserves: A control: outside arrivals take a place only while more than this many are free.
        overflow: The other stations whose free servers the class may take, in order of preference.
    """

    name: _Name
    station: _Name
    priority: Annotated[int, numbers(0, low=-1e9, high=1e9, whole=True)] = 0
    arrivals: Annotated[float | Sequence[float], numbers(0, 1, high=MOST_ARRIVALS)] = 0.0
    service: _Services
    service_by_period: Annotated[Sequence[int], numbers(1, whole=True)] | None = None
    patience: PatienceDuration | None = None
    next: Annotated[Mapping[str, Annotated[float, numbers(0, high=1)]], AfterValidator(_Routing)] = _Routing()
    when_full: Literal["lose", "hold"] = "lose"
    reward: _Amount = 0.0
    costs: ClassCosts = ClassCosts()
    quotas: _Counts | None = None
    prices: Annotated[Sequence[float], numbers(1), AfterValidator(_distinct)] | None = None
    response: Annotated[Sequence[float], numbers(1, high=MOST_ARRIVALS)] | None = None
    reserves: _Counts | None = None
    overflow: Annotated[Sequence[Overflow], BeforeValidator(_as_list), AfterValidator(tuple)] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        menus = [key for key in MENUS if getattr(self, key)]
        if len(menus) > 1:
            raise ProblemError(f"a class has at most one of {', '.join(MENUS)}; this one also has {menus[0]}", menus[1])
        if len(self.response or ()) != len(self.prices or ()):
            raise ProblemError(f"expected one entry for each of the {len(self.prices or ())} prices", "response")
        if (total := sum(self.next.values())) > 1 + _ROUNDING:
            raise ProblemError(f"the probabilities sum to {total:g}, which is more than 1", "next")
        if self.when_full == "hold" and self.overflow:
            raise ProblemError('a class with when_full = "hold" cannot overflow', "overflow")
        if self.service_by_period and max(self.service_by_period) >= len(self._distributions):
            reason = f"service has no distribution {max(self.service_by_period)}; they count from 0"
            raise ProblemError(reason, "service_by_period")
        return self

    @property
    def _distributions(self) -> Sequence[Service | Duration]:
        return [self.service] if isinstance(self.service, Service | Duration) else self.service


class NetworkDemand(LevelledDemand):
    """Random factors on the outside arrivals of every class.

    Attributes:
        redrawn_every: The length, a whole number of periods, after which an independent level is drawn. By default one
            level lasts for the whole episode.
        persistence: The probability that the level is kept at such a time, and none is drawn. It is also the
            correlation of successive levels.
    """

    redrawn_every: Length | None = None
    persistence: Annotated[float, numbers(0, high=_MOST_PERSISTENCE)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.persistence and self.redrawn_every is None:
            raise ProblemError("goes with redrawn_every, without which a level lasts the whole episode", "persistence")
        return self


class NetworkCosts(Record):
    """`terminal` is paid for each customer who is present at the horizon."""

    terminal: _Amount = 0.0
