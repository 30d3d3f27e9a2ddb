"""A method's options are its keyword-only parameters, and their annotations say what is valid."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ConfigDict, ValidationError, create_model

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.schema import translated
from qdp_gym._support.signatures import annotation_of, parameters_of


def option_defaults(method: Callable[..., Any]) -> dict[str, Any]:
    """The default of each of the method's options, which is `inspect.Parameter.empty` for a required one."""
    parameters = parameters_of(method).values()
    return {parameter.name: parameter.default for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


def checked_options(method: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, converted to the types that the method declares. Raises `ProblemError` for one that is wrong."""
    defaults = option_defaults(method)
    for name in options:
        if name not in defaults:
            raise unknown("option", name, defaults)
    for name, default in defaults.items():
        if default is inspect.Parameter.empty and name not in options:
            raise ProblemError("this option is required", name)
    if not options:
        return {}
    fields: dict[str, Any] = {name: (annotation_of(method, name), ...) for name in options}
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True, protected_namespaces=())
    try:
        return dict(create_model("Options", __config__=config, **fields)(**options))
    except ValidationError as error:
        raise translated(error) from None
