"""Digests of functions and objects by their content, which are the same from one process to the next.

A pickle would not do. It stores a function by name, or with its line numbers, and it depends on the order of sets and
on which equal objects are shared.
"""

import copyreg
import hashlib
import pkgutil
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

from numba.extending import is_jitted

from qdp_gym.problem.base import BaseProblem

_PICKLE_PROTOCOL = 4
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_OWN_PACKAGES = ("qdp_gym", "qdp_baselines")  # libraries to the user, even in an editable installation


def fingerprint(value: object) -> str:
    """The user's own code is followed to all that it refers to. Calls within an installed library are not followed.

    Raises whatever pickling would for an object whose state cannot be read, such as an open file.
    """
    return _Traversal().of(value).hex()


class _Traversal:
    """A depth-first traversal that visits each object once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, bytes]] = {}  # holding the object keeps its id from being used again
        self._depth = 0

    def of(self, value: object) -> bytes:
        if type(value) in (type(None), bool, int, float, complex, str):
            return _digest(ascii(value).encode())
        if type(value) is bytes:
            return _digest(b"bytes", value)
        if id(value) not in self._known:
            self._known[id(value)] = value, _digest(b"reference to depth %d" % self._depth)  # for cycles
            self._depth += 1
            self._known[id(value)] = value, _digest(*map(self.of, (type(value).__name__, *self._parts(value))))
            self._depth -= 1
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if isinstance(value, ModuleType):
            return [value.__name__, _version(value.__name__)]
        if _is_library_name(value):
            return [value.__module__, value.__qualname__, _version(value.__module__), getattr(value, "__code__", None)]
        match value:
            case FunctionType():
                return _function_parts(value)
            case CodeType():
                return [value.co_code, value.co_exceptiontable, value.co_consts, value.co_names, value.co_varnames]
            case type():
                return [value.__qualname__, value.__bases__, _members(value)]
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget, value.fset]
            case cached_property():
                return [value.func]
            case BaseProblem():
                return [value.to_dict(), vars(value).get("_distribution_reward")]  # the one part that no file holds
            case classmethod() | staticmethod():
                return [value.__func__]
        return [value.py_func] if is_jitted(value) else _pickled_parts(value)


def _function_parts(function: FunctionType) -> list[Any]:
    code, names = function.__code__, sorted(set(_names(function.__code__)))
    home = function.__globals__.get("__name__", "")  # a decorator's wrapper takes its `__module__` from what it wraps
    variables = {} if _is_library(home) else _picked(function.__globals__, names)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            variables[name] = cell.cell_contents
    attributes = list(_module_attributes(variables, names, set()))
    return [code, function.__defaults__, function.__kwdefaults__, vars(function), variables, attributes]


def _names(code: CodeType) -> Iterator[str]:
    """Of the globals and attributes that it and its nested functions use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _module_attributes(variables: dict[str, Any], names: list[str], seen: set[str]) -> Iterator[dict[str, Any]]:
    """What code with these `names` may read from the user's own modules among `variables`, as in `config.RATE`."""
    for module in variables.values():
        if isinstance(module, ModuleType) and not _is_library(module.__name__) and module.__name__ not in seen:
            seen.add(module.__name__)
            yield (attributes := _picked(vars(module), names))
            yield from _module_attributes(attributes, names, seen)


def _picked(namespace: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


def _members(kind: type) -> dict[str, Any]:
    """Its methods and class attributes, without Python's own bookkeeping."""
    return {
        name: member
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _pickled_parts(value: Any) -> list[Any]:
    """Its constructor, arguments, state and items, by the pickle protocol."""
    reducer = copyreg.dispatch_table.get(type(value))
    reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
    if isinstance(reduced, str):  # a global name, as for a built-in or a memoised function
        return [getattr(value, "__module__", None), reduced, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _is_library_name(value: Any) -> bool:
    """Whether a library defines it. A function or a class that a library made on request has content of its own."""
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_library(module)):
        return False
    with suppress(AttributeError, ValueError):
        return pkgutil.resolve_name(f"{module}:{name}") is value
    return False


def _is_library(module: str) -> bool:
    package = module.partition(".")[0]
    if package in _OWN_PACKAGES or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package != "__main__" and any(map(Path(file).is_relative_to, _LIBRARY_FOLDERS))


def _version(module: str) -> str:
    return str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))


def _digest(*parts: bytes) -> bytes:
    return hashlib.blake2b(b"".join(parts), digest_size=12).digest()
