"""A network's stations and classes, as shared code sees them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym.families.network.records import ClassCosts, CustomerClass, NetworkStation
from qdp_gym.families.network.topology import Control, Topology, caution_order
from qdp_gym.problem.profile import ClassOutline, StationOutline


def station_outlines(
    stations: Sequence[NetworkStation], servers: Ints, topology: Topology, mean_loads: Floats, peak_loads: Floats
) -> list[StationOutline]:
    """Outline each station, from `servers` [period, station] and the offered loads [class]."""
    classes, places = np.transpose(topology.placements)
    means = np.bincount(topology.home, mean_loads, len(stations))
    peaks = np.bincount(places, peak_loads[classes], len(stations))
    return [
        StationOutline(name=each.name, servers=servers[:, j], buffer=each.buffer, mean_load=mean, peak_load=peak)
        for j, (each, mean, peak) in enumerate(zip(stations, means.tolist(), peaks.tolist(), strict=True))
    ]


def class_outline(customers: CustomerClass) -> ClassOutline:
    """Outline one class."""
    return ClassOutline(
        name=customers.name,
        station=customers.station,
        next=customers.next,
        has_arrivals=bool(np.any(customers.arrivals)),
        overflow=[each.station for each in customers.overflow],
    )


def control_word(control: Control) -> str:
    """Such as "quota for planned" or "overflow quota for urgent>ward"."""
    kinds = {"quotas": "quota for", "prices": "price for", "reserves": "reserve against"}
    return f"{kinds.get(control.kind, 'overflow quota for')} {control.name}"


def cautious_settings(controls: Sequence[Control], classes: Sequence[CustomerClass]) -> list[dict[str, float]]:
    """Fixed settings, the best of which is likely to meet the constraints if any policy does.

    Quotas and prices admit as few as they can. Reserves and overflows help some customers at the expense of others,
    so each of those kinds is taken at both ends of its menus.
    """
    settings = []
    for reserves, overflow in product((0, -1), repeat=2):
        ends = {"reserves": reserves, "overflow": overflow}
        setting = {each.name: each.menu[caution_order(each, classes)[ends.get(each.kind, 0)]] for each in controls}
        if setting not in settings:
            settings.append(setting)
    return settings


def has_money(customers: CustomerClass) -> bool:
    """Whether a class earns or costs anything."""
    amounts = [customers.reward, *(customers.prices or ()), *(each.cost for each in customers.overflow)]
    return any(amounts) or customers.costs != ClassCosts()
