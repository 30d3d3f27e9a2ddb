"""Commands that refuse a repeated flag, where the parser would keep its last value and discard the others."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup
from typing_extensions import override

from qdp_gym._support.errors import ProblemError


class StrictCommand(TyperCommand):
    """A command that refuses a repeated flag."""

    @override
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_repeats(self, ctx, args)
        return super().parse_args(ctx, args)


class StrictGroup(TyperGroup):
    """A group of commands that refuses a repeated flag before the command's name."""

    @override
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_repeats(self, ctx, args)
        return super().parse_args(ctx, args)


def _refuse_repeats(command: TyperCommand | TyperGroup, context: Any, arguments: list[str]) -> None:
    """A flag that collects its values may be repeated, and so may a switch that has no opposite."""
    _, _, occurrences = command.make_parser(context).parse_args(list(arguments))
    before_command = context.parent.params if context.parent else {}
    for flag, times in Counter(occurrences).items():
        may_repeat = flag.multiple or (getattr(flag, "is_flag", False) and not flag.secondary_opts)
        if not may_repeat and (times > 1 or before_command.get(flag.name) is not None):
            raise ProblemError("takes one value, but is given more than once", flag.opts[0])
