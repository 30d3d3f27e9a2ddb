"""Reading a user's function, whose annotations may name what is imported only for type checkers."""

import inspect
import sys
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, get_type_hints

_LENIENT: dict[str, Any] = {}
if sys.version_info >= (3, 14):  # annotations are deferred, and `signature` would evaluate them
    from annotationlib import Format

    _LENIENT = {"annotation_format": Format.FORWARDREF}


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """The function's parameters by name. There are none for a compiled function that has no signature."""
    try:
        return inspect.signature(function, **_LENIENT).parameters
    except ValueError:
        return {}


def annotation_of(function: Callable[..., Any], name: str) -> Any:
    """The type of one parameter; `Any` if none is given, or if it cannot be resolved."""
    annotation = parameters_of(function)[name].annotation
    if annotation is inspect.Parameter.empty or not inspect.isroutine(function):
        return Any
    names = getattr(inspect.unwrap(function), "__globals__", {})
    try:
        return get_type_hints(SimpleNamespace(__annotations__={name: annotation}), names, include_extras=True)[name]
    except (NameError, AttributeError):
        return Any
