"""The `qdp-gym list` command."""

import sys
import textwrap

import typer

import qdp_gym as qdp
from qdp_gym.cli.flags import AsJson, MaxMemory
from qdp_gym.cli.output import print_json, print_result


def list_command(context: typer.Context, as_json: AsJson = False, max_memory: MaxMemory = None) -> None:
    """List the named problems and the methods."""
    problems = qdp.list_problems()
    methods = qdp.list_methods()
    if as_json:
        print_json({"problems": problems, "methods": methods})
        return
    # This is a list of definitions, as in --help. That formatter is already loaded, and rich would slow the command.
    listing = context.make_formatter()
    listing.width = sys.maxsize
    with listing.indentation():
        listing.write_dl(list(problems.items()), col_max=sys.maxsize)
    print_result(f"Problems\n{listing.getvalue()}\nMethods")
    print_result(textwrap.indent(textwrap.fill(", ".join(methods), 78, break_on_hyphens=False), "  "))
