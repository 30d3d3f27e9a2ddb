"""A Sphinx extension that appends the help of every command to the command line's reference."""

import inspect
import re

import typer

from qdp_gym.cli.main import app as command_line

PAGE = "reference/cli"
CODE = re.compile(r"(?<!\w)'[^']*'(?!\w)|--[a-z][a-z-]*|\w\S*[=_]\S*[^\s,.;)\]]")  # quoted text, flags and settings


def markdown(text):
    """Set whatever is typed as code, and keep the rest from being read as markup."""
    pieces = re.split(f"({CODE.pattern})", text)
    return "".join(f"`{each}`" if i % 2 else re.sub(r"[*<\[\]$]", r"\\\g<0>", each) for i, each in enumerate(pieces))


def section(name, command):
    context = command.context_class(command, info_name=name)
    arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
    yield f"## {name}"
    yield f"```text\n{' '.join(['qdp-gym', name, *arguments, '[OPTIONS]'])}\n```"
    yield markdown(inspect.cleandoc(command.help))
    for parameter in command.params:
        usage, text = parameter.get_help_record(context)
        yield f"`{parameter.metavar if parameter.metavar in arguments else usage}`\n: {markdown(text)}"


def append_commands(app, page, source):
    if page == PAGE:
        for name, command in typer.main.get_command(command_line).commands.items():
            source[0] += "\n\n".join(["", *section(name, command)])


def setup(app):
    app.connect("source-read", append_commands)
