"""The bottleneck of a network: the station whose own work leaves it least spare capacity.

Utilisation alone misleads in two ways. A server who holds a finished customer, for want of a place downstream, is
occupied but is not short of capacity. And a small station is full far more often than a large one at the same
utilisation. So the time spent holding is taken out of each station's load, and stations are ranked by the Erlang C
probability of delay at the load that is left, averaged over their arrivals.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.results.ratios import ratio

RARELY = 0.005  # a station at which a smaller share of customers find no free server is not a bottleneck

_NEEDED = frozenset(["utilisation", "servers", "mean_held", "arrivals"])


class StationFigures(Protocol):
    """A station's entry in an evaluation's `by_station`."""

    @property
    def metrics(self) -> Mapping[str, float]:
        """Means per episode, by name."""

    @property
    def by_period(self) -> Mapping[str, Floats]:
        """Measures by name, each [period]."""


def find_bottleneck(stations: Mapping[str, StationFigures]) -> str | None:
    """The name of the bottleneck, or None if there are no stations or none of them is short of servers."""
    pressures = {
        name: _pressure(station)
        for name, station in stations.items()
        if station.by_period.keys() >= _NEEDED and share_without_a_server(station) >= RARELY
    }
    return max(pressures, key=pressures.__getitem__, default=None)


def share_without_a_server(station: StationFigures) -> float:
    """About the share of a station's customers who are lost, wait, are held upstream or overflow."""
    metrics = station.metrics
    delayed = max(metrics.get("waited_share", 0.0), metrics.get("held_share", 0.0))
    overflowed = metrics.get("overflowed", 0.0) / (metrics.get("arrivals") or 1.0)
    return metrics.get("blocked_share", 0.0) + max(delayed, overflowed)


def _pressure(station: StationFigures) -> float:
    by_period = station.by_period
    servers = by_period["servers"]
    working = by_period["utilisation"] * servers - by_period["mean_held"]
    arrivals = by_period["arrivals"]
    return float(ratio(arrivals @ _erlang_c(servers, working), arrivals.sum()))


def _erlang_c(servers: Floats, loads: Floats) -> Floats:
    """The probability of delay in an M/M/c queue, which is 1 where the load is at least the servers."""
    from scipy.special import gammaln, pdtr, xlogy

    loads = np.clip(loads, 0, servers)
    blocking = np.exp(xlogy(servers, loads) - loads - gammaln(servers + 1)) / pdtr(servers, loads)
    return np.where(loads < servers, ratio(servers * blocking, servers - loads * (1 - blocking)), 1.0)
