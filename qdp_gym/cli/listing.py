"""qdp-gym list"""

import textwrap

import qdp_gym as qdp
from qdp_gym.cli.flags import AsJson, MaxMemory
from qdp_gym.cli.output import print_json, print_result, print_table


def list_command(as_json: AsJson = False, max_memory: MaxMemory = None) -> None:
    """Show the named problems, and the methods."""
    problems, methods = qdp.list_problems(), qdp.list_methods()
    if as_json:
        print_json({"problems": problems, "methods": methods})
        return
    print_result("Problems")
    print_table(list(problems.items()))
    print_result("\nMethods")
    print_result(textwrap.indent(textwrap.fill(", ".join(methods), 78, break_on_hyphens=False), "  "))
