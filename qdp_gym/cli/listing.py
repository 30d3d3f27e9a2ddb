"""qdp-gym list"""

import textwrap

import qdp_gym as qdp
from qdp_gym.cli.arguments import AsJson, MaxMemory
from qdp_gym.cli.output import say, say_json, say_table


def list_command(as_json: AsJson = False, max_memory: MaxMemory = None) -> None:
    """Show the named problems, and the methods."""
    problems, methods = qdp.list_problems(), qdp.list_methods()
    if as_json:
        say_json({"problems": problems, "methods": methods})
        return
    say("Problems")
    say_table(list(problems.items()))
    say("\nMethods")
    say(textwrap.indent(textwrap.fill(", ".join(methods), 78, break_on_hyphens=False), "  "))
