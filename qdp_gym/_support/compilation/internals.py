"""Speed-ups that need names outside numba's user API. Under a numba that lacks a name, only its speed-up is lost.

Beside each is what it was measured to be worth, on `paper/large` with numba 0.68. See also docs/architecture.md.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from qdp_gym._support.compilation.clock import WORK_CLOCK

# The option `_nrt=False` omits reference counting. QPLEX's forward pass is 1.5 times faster, and its backward pass 1.7.
WITHOUT_REFERENCE_COUNTS: dict[str, bool] = {}
# The option `no_cfunc_wrapper` omits an entry point for C, which nothing calls. Compiling is about 4% faster.
WITHOUT_C_WRAPPER: dict[str, bool] = {}
with suppress(ImportError):
    from numba.core.cpu import CPUTargetOptions

    if hasattr(CPUTargetOptions, "_nrt"):
        WITHOUT_REFERENCE_COUNTS["_nrt"] = False
    if hasattr(CPUTargetOptions, "no_cfunc_wrapper"):
        WITHOUT_C_WRAPPER["no_cfunc_wrapper"] = True


def entry_point(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """Return a kernel's machine code for the types of these arguments or, failing that, the kernel itself.

    It relies on what `Dispatcher.compile` returns. A step of an environment is 2.2 times faster.
    """
    with suppress(AttributeError, TypeError):
        entry = compiled.compile(tuple(map(numba.typeof, arguments)))
        if callable(entry):
            return entry
    return compiled


def cache_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a kernel our cache or, failing that, leave every process to compile it.

    It replaces `Dispatcher._cache`. A solve from the command line is 10 times faster. numba's own `cache=True` is no
    alternative, as it loads stale code after an edit to a callee, and raises where nothing is writable.
    """
    with suppress(ImportError):
        from qdp_gym._support.compilation.cache import KernelCache

        if hasattr(compiled, "_cache"):
            compiled._cache = KernelCache(function)


_KERNELS: set[Any] = set()


def watch_compilation(compiled: Any) -> None:
    """Leave the compiling of this kernel out of reported times, and explain the pause to a person at a terminal."""
    _KERNELS.add(compiled)


# The event API is documented, but for numba's developers. Without it, reported times include compiling.
with suppress(ImportError, AttributeError, TypeError, ValueError):
    from numba.core import event

    class _CompileListener(event.Listener):  # type: ignore[misc]
        """numba reports every function that the process compiles, so this must ignore all but our kernels."""

        has_explained = False

        def on_start(self, compiling: Any) -> None:
            if compiling.data.get("dispatcher") not in _KERNELS:
                return
            WORK_CLOCK.pause()
            if not self.has_explained and sys.stderr is not None and sys.stderr.isatty():
                self.has_explained = True
                print("qdp-gym: compiling kernels; this takes some seconds, on the first run only", file=sys.stderr)

        def on_end(self, compiling: Any) -> None:
            if compiling.data.get("dispatcher") in _KERNELS:
                WORK_CLOCK.resume()

    event.register("numba:compile", _CompileListener())
