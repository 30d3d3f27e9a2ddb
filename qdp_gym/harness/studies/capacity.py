"""What `size` is asked to size: the servers or the waiting places of a problem, or of some of its stations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.harness.studies.variants import over_the_horizon
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.profile import StationOutline
from qdp_gym.problem.varying import effect, full_key
from qdp_gym.results.evaluation import Evaluation

Cost = float | str | Mapping[str, float | str]

# The shares of customers who would gain from more capacity of each kind.
_CONGESTION_METRICS = {"servers": ("blocked_share", "waited_share"), "buffer": ("blocked_share",)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Capacity:
    """One number to be sized. Servers that vary by period keep their proportions, and the size is their peak.

    Attributes:
        key: Its full key, such as "servers" or "station.icu.buffer".
        current: The problem's own size, or None where the size is a control.
        is_list: Whether the problem gives a number for each period.
        station: Its station, in a problem that has named stations.
    """

    key: str
    current: int | None
    is_list: bool = False
    station: StationOutline | None = None

    @property
    def kind(self) -> str:
        """Whether it counts "servers" or places in a "buffer"."""
        return self.key.rpartition(".")[2]

    @property
    def smallest(self) -> int:
        """The smallest size that can be stated."""
        return int(self.kind == "servers")

    @property
    def first_guess(self) -> int:
        """A size from which to search upwards: for the servers of a station, its mean offered load."""
        return max(self.smallest, int(self.station.mean_load) if self.station and self.kind == "servers" else 0)

    def setting(self, size: int) -> float:
        """What `varied` takes to give this size."""
        return size / self.current if self.is_list and self.current else size

    def largest_useful(self, arrivals: float) -> float:
        """A size beyond which more would only store a growing queue. `arrivals` is their number in an episode."""
        if self.kind == "buffer":
            return 50 + 2 * ((self.current or 0) + arrivals)
        if self.station is None:
            return np.inf
        staffed = self.station.servers[self.station.servers > 0]
        return float((20 + 3 * self.station.peak_load) * staffed.max() / staffed.min())

    def congestion(self, evaluation: Evaluation, size: int) -> float:
        """The share of customers to whom a size larger than this one could matter."""
        metrics = evaluation.metrics
        if self.station is None:
            return sum(metrics.get(name, 0.0) for name in _CONGESTION_METRICS[self.kind])
        # Those who overflow or are held elsewhere gain too, so the chance that the station is full is added.
        part = evaluation.by_station[self.station.name]
        servers = self.station.servers
        places = servers + size if self.kind == "buffer" else servers * size // servers.max()
        full = np.arange(part.count_pmf.shape[1]) >= np.where(servers, places, np.inf)[:, None]
        chance = float((part.count_pmf[1:] * full).sum(axis=1).mean())
        return chance + sum(part.metrics.get(name, 0.0) for name in _CONGESTION_METRICS[self.kind])


def capacities_of(problem: BaseProblem, keys: str | Sequence[str]) -> tuple[Capacity, ...]:
    """What one key or several stand for. "servers" means those of every station, and a station's name its servers."""
    listed = list(keys) if isinstance(keys, list | tuple) else [keys]
    capacities = tuple(_capacity(problem, full) for key in listed for full in _full_keys(problem, str(key)))
    if not capacities or len({each.key for each in capacities}) < len(capacities):
        raise ProblemError(f"expected one or more things to size, each of them once; got {keys!r:.80}", "key")
    if len(capacities) > 1 and not all(each.station for each in capacities):
        raise ProblemError("only the stations of a network can be sized together; give one key", "key")
    return capacities


def unit_costs(problem: BaseProblem, capacities: Sequence[Capacity], cost: Cost) -> tuple[float, ...]:
    """The cost over the horizon of one unit of each capacity, from one `cost` for all or from one for each key."""
    keys = [each.key for each in capacities]
    given: dict[str, float | str] = {}
    for key, amount in cost.items() if isinstance(cost, Mapping) else ((key, cost) for key in keys):
        given |= dict.fromkeys(_full_keys(problem, str(key)), amount)
    if given.keys() != set(keys):
        raise ProblemError(f"expected one for each of {', '.join(keys)}; got {', '.join(given) or 'none'}", "cost")
    costs = tuple(over_the_horizon(problem, given[key]) for key in keys)
    if min(costs) < 0:
        raise ProblemError(f"must not be negative, got {cost}", "cost")
    return costs


def _full_keys(problem: BaseProblem, key: str) -> list[str]:
    names = [station.name for station in problem.description.stations]
    if names and key in _CONGESTION_METRICS:
        return [f"station.{name}.{key}" for name in names]
    if key in names:
        return [f"station.{key}.servers"]
    if key.rpartition(".")[2] not in _CONGESTION_METRICS:
        raise unknown("thing to size", key, [*_CONGESTION_METRICS, *(f"station.{name}.servers" for name in names)])
    return [key if key in problem.menus else full_key(problem, key)]


def _capacity(problem: BaseProblem, key: str) -> Capacity:
    if key in problem.menus:
        return Capacity(key=key, current=None)
    _, now = effect(problem, key)
    stations = {f"station.{each.name}": each for each in problem.description.stations}
    station = stations.get(key.rpartition(".")[0])
    return Capacity(key=key, current=int(np.max(now)), is_list=isinstance(now, list), station=station)
