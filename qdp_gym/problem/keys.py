"""Finding a number in the content of a problem's file, by a key such as "costs.waiting" or "station.icu.servers"."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym.problem.stated import LISTS

STEEPNESS = "demand.steepness"  # not a key of any file, but a power to which demand.response is raised
NAMED_TABLES = ("station", "class")

_LABELS = {"station": "name", "class": "name", "overflow": "station"}  # what tells the tables of each list apart


class Place(NamedTuple):
    """Where a value is held: `holder` is a table or a list, and `entry` a key or an index. `key` is its full name."""

    key: str
    holder: Any
    entry: str | int

    @property
    def value(self) -> Any:
        """What is there."""
        return self.holder[self.entry]


def find_places(content: dict[str, Any], key: str) -> list[Place]:
    """The places that a key names. There is one, unless a key of a class, such as "arrivals", stands for every class.

    A station or a class is named as in "station.icu.servers" or "station[0].servers". Where there is only one,
    "servers" will do. Raises `ProblemError` if there is no such key.
    """
    places = {place.key: place for place in _places(content, "")}
    if "demand.response" in places:
        places[STEEPNESS] = places["demand.response"]._replace(key=STEEPNESS)
    key = str(key)
    if key in places:
        return [places[key]]
    name, *indices = re.split(r"\[(\d+)\](?=\[|$)", key)
    found = [places[each] for each in _full_keys(content, name, places) if not (indices and each == STEEPNESS)]
    if not found:
        raise _unknown_key(content, key, places)
    for index in map(int, filter(None, indices)):
        found = [_entry(place, index) for place in found]
    return found


def _full_keys(content: dict[str, Any], key: str, places: Mapping[str, Place]) -> list[str]:
    """The keys of `places` for which `key` is short."""
    indexed = re.sub(rf"^({'|'.join(LISTS.values())})\.", r"\1[0].", key)  # "target.x" means "target[0].x"
    if same := [each for each in (key, indexed) if each in places]:
        return same[:1]
    for kind in NAMED_TABLES:
        prefixes = [f"{kind}.{table['name']}." for table in content.get(kind, ())]
        rest = key.removeprefix(f"{kind}.")
        if match := re.fullmatch(rf"{kind}\[(\d+)\]\.(.*)", key):
            prefixes, rest = prefixes[int(match[1]) :][:1], match[2]
        keys = [prefix + rest for prefix in prefixes if prefix + rest in places]
        if len(keys) > 1 and rest not in ("arrivals", "service"):
            raise ProblemError(f"there is more than one {kind}; choose from {', '.join(keys)}", key)
        if keys:
            return keys
    return []


def _unknown_key(content: dict[str, Any], key: str, places: Mapping[str, Place]) -> ProblemError:
    kind, _, rest = key.partition(".")
    if kind not in NAMED_TABLES or kind not in content:
        return unknown("key", key, places)
    names = [table["name"] for table in content[kind]]
    if prefixes := tuple(f"{kind}.{name}." for name in names if f"{rest}.".startswith(f"{name}.")):
        return unknown("key", key, [each for each in places if each.startswith(prefixes)])
    return ProblemError(unknown(kind, rest.rpartition(".")[0] or rest, names).reason, key)


def _entry(place: Place, index: int) -> Place:
    if not isinstance(place.value, list) or index >= len(place.value):
        raise ProblemError(f"has no entry {index}; entries count from 0", place.key)
    return Place(f"{place.key}[{index}]", place.value, index)


def _places(table: dict[str, Any], prefix: str) -> Iterator[Place]:
    """Yield the place of every key that holds numbers, a length or a service time."""
    for name, value in table.items():
        key = prefix + name
        if key == "notes":
            continue
        is_list_of_tables = isinstance(value, list) and all(isinstance(each, dict) for each in value)
        if isinstance(value, dict):
            yield from _places(value, f"{key}.")
        elif is_list_of_tables and name != "service":
            for index, each in enumerate(value):
                yield from _places(each, f"{key}.{each[_LABELS[name]]}." if name in _LABELS else f"{key}[{index}].")
        holds_numbers = isinstance(value, int | float | list) and not is_list_of_tables and key != "format"
        if holds_numbers or name in ("count", "mean", "service"):
            yield Place(key, table, name)
