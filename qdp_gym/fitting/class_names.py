"""The names that a fitted network gives its classes and stations, and the class to which each visit belongs."""

import zlib
from collections.abc import Sequence

import numpy as np

from qdp_gym._support.arrays import Ints
from qdp_gym.families.network.records import LONGEST_NAME
from qdp_gym.fitting.stays import LoggedVisits

POOLED = "other"  # the type of customers whose own type is rare, or missing


def classes_among(visits: LoggedVisits, names: Sequence[str]) -> Ints:
    """[visit]: the position in `names` of its own class, or else of the pooled class at its station, or else -1."""
    positions = {name.casefold(): index for index, name in enumerate(names)}
    width = len(visits.stations.names)
    pairs, inverse = np.unique(visits.types.codes * width + visits.stations.codes, return_inverse=True)
    found = []
    for pair in pairs:
        kinds, station = (visits.types.names[pair // width], POOLED), visits.stations.names[pair % width]
        own, pooled = (positions.get(class_name(kind, station).casefold(), -1) for kind in kinds)
        found.append(pooled if own < 0 else own)
    return np.array(found, dtype=np.int64)[inverse]


def class_name(kind: str, station: str) -> str:
    """The name of the class for a type of customer at a station. Either is empty if the log does not give it."""
    return _within_limit(" at ".join(filter(None, (kind, station))) or "all")


def station_name(station: str) -> str:
    """The name of a station in the problem."""
    return _within_limit(station or "site")


def _within_limit(name: str) -> str:
    """A name that is too long is cut short. A checksum keeps it apart from others that begin alike."""
    suffix = f" {zlib.crc32(name.encode()):08x}"
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - len(suffix)] + suffix
