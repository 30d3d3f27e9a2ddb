"""Giving the flags of `qdp-gym fit` to the other commands that read a log."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

from qdp_gym.cli.fit import fit_command

_Command = Callable[..., None]

# The parameters of that command that say how a log is read.
READING_FLAGS = (
    *(
        "start",
        "end",
        "duration",
        "duration_unit",
        "duration_cv",
        "count",
        "case",
        "merge",
        "customer_class",
        "station",
    ),
    *("time_unit", "date_order", "timezone", "log_timezone", "sheet", "where", "from_date", "to_date", "max_duration"),
    *("wait", "answered", "outcome", "abandoned", "agents"),
)


def with_fit_flags(names: Collection[str]) -> Callable[[_Command], _Command]:
    """Declare these parameters of `fit_command` in place of a command's final `**keywords`, which receives them."""

    def decorate(command: Any) -> _Command:
        *own, _ = inspect.signature(command).parameters.values()
        shared = [inspect.signature(fit_command).parameters[name] for name in names]
        command.__signature__ = inspect.Signature([*own, *shared])
        command.__annotations__ |= {parameter.name: parameter.annotation for parameter in shared}
        return command  # type: ignore[no-any-return]

    return decorate
