"""The qdp-gym command. Each command imports what it needs when it runs, so that the rest start quickly."""

import gc
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated, NoReturn

import typer

from qdp_gym._support.errors import InfeasibleError, ProblemError, TooLargeError
from qdp_gym._support.time_limits import INTERRUPT_CAUGHT
from qdp_gym.cli.benchmark import benchmark_command
from qdp_gym.cli.compare import compare_command
from qdp_gym.cli.evaluate import evaluate_command
from qdp_gym.cli.fit import fit_command
from qdp_gym.cli.flags import MaxMemory
from qdp_gym.cli.forecast import backtest_command, forecast_command
from qdp_gym.cli.interrupt import exit_promptly_on_interrupt
from qdp_gym.cli.listing import list_command
from qdp_gym.cli.output import (
    BAD_INPUT,
    CONSTRAINT_VIOLATED,
    INTERRUPTED,
    UNEXPECTED,
    print_error,
    print_result,
    print_warning,
)
from qdp_gym.cli.repeats import StrictCommand, StrictGroup
from qdp_gym.cli.replay import replay_command
from qdp_gym.cli.size import size_command
from qdp_gym.cli.solve import solve_command
from qdp_gym.cli.vary import vary_command
from qdp_gym.cli.what_if import what_if_command

app = typer.Typer(
    cls=StrictGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
app.command("list", cls=StrictCommand)(list_command)
app.command("solve", cls=StrictCommand)(solve_command)
app.command("evaluate", cls=StrictCommand)(evaluate_command)
app.command("compare", cls=StrictCommand)(compare_command)
app.command("fit", cls=StrictCommand)(fit_command)
app.command("replay", cls=StrictCommand)(replay_command)
app.command("forecast", cls=StrictCommand)(forecast_command)
app.command("backtest", cls=StrictCommand)(backtest_command)
app.command("vary", cls=StrictCommand)(vary_command)
app.command("size", cls=StrictCommand)(size_command)
app.command("what-if", cls=StrictCommand)(what_if_command)
app.command("benchmark", cls=StrictCommand)(benchmark_command)


def _show_version(asked: bool) -> None:
    if asked:
        print_result(f"qdp-gym {version('qdp-gym')}")
        raise typer.Exit


@app.callback()
def _root(
    show_version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
    max_memory: MaxMemory = None,
) -> None:
    """Control queues with time-varying demand. Start with "qdp-gym solve ev-hub --report report.html"."""


def main() -> NoReturn:
    """Run the command that the process was started with, and exit."""
    gc.set_threshold(50_000)  # importing and compiling make many small objects, and little garbage
    exit_promptly_on_interrupt()
    status = run(sys.argv[1:])
    gc.freeze()  # or else Python spends up to half a second on collecting those objects as it exits
    sys.exit(INTERRUPTED if INTERRUPT_CAUGHT.is_set() else status)


def run(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_args, **_keywords: print_warning(str(message))
            app(list(arguments), prog_name="qdp-gym")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (ProblemError, TooLargeError, OSError) as error:
        print_error(str(error))
        return BAD_INPUT
    except MemoryError:
        print_error("this computer ran out of memory; try a smaller problem, or fewer --workers")
        return BAD_INPUT
    except InfeasibleError as error:
        print_error(str(error))
        return CONSTRAINT_VIOLATED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        print_error(f"unexpected {type(error).__name__}: {error} (set PYTHONDEVMODE=1 to see where)")
        return UNEXPECTED
    return 0
