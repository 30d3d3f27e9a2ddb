"""How kernels are compiled. Importing this module loads numba."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from qdp_gym._support.compilation.clock import WORK_CLOCK

_UNSUPPORTED = f"qdp-gym relies on internals that numba {numba.__version__} lacks; upgrade qdp-gym, or downgrade numba"
try:
    from numba.core import event
    from numba.core.cpu import CPUTargetOptions
    from numba.core.dispatcher import Dispatcher

    from qdp_gym._support.compilation.cache import KernelCache
    from qdp_gym._support.compilation.drafts import DraftCompiler
except ImportError as error:
    raise ImportError(f"{_UNSUPPORTED} ({error})") from error
if not all(hasattr(CPUTargetOptions, name) for name in ("_nrt", "forceinline")) or not hasattr(Dispatcher, "compile"):
    raise ImportError(_UNSUPPORTED)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_OPTIONS["no_cfunc_wrapper"] = True

_KERNELS: set[Dispatcher] = set()


def kernel(function: _Function) -> _Function:
    """Compile on first call, to serial code that releases the GIL. There are no bounds checks."""
    return _compiled(function)


def inline(function: _Function) -> _Function:
    """A kernel that is always merged into its callers, for the helpers of inner loops. Python calls it uncompiled."""
    return _helper(function, forceinline=True)


def inline_ordered(function: _Function) -> _Function:
    """An `inline` helper whose sums keep their order, and so do not vectorise."""
    return _helper(function, forceinline=True, fastmath={"contract", "nsz"})


def subroutine(function: _Function) -> _Function:
    """A step of `filling` kernels. Python calls it uncompiled, as a way in can take longer to compile than the step."""
    return _helper(function, _nrt=False)


def inplace_kernel(function: _Function) -> _Function:
    """A kernel that only fills the arrays it is given. It and its callees cannot allocate, so count no references."""
    return _compiled(function, _nrt=False)


def fixed_signature(compiled: _Function) -> _Function:
    """The kernel without numba's check of argument types, which takes microseconds for tuples of arrays.

    Every call must have the types of the first.
    """
    entry = None if hasattr(compiled, "compile") else compiled

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return cast(_Function, call)


def _compiled(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    if isinstance(compiled, Dispatcher):  # as it is unless compiling is switched off
        compiled._cache = KernelCache(function)
        _KERNELS.add(compiled)
    return cast(_Function, compiled)


def _helper(function: _Function, **options: Any) -> _Function:
    return cast(_Function, register_jitable(**_OPTIONS | options, pipeline_class=DraftCompiler)(function))


class _CompileWatch(event.Listener):  # type: ignore[misc]
    """Times the compiling of our kernels, and explains the pause of a first run, once, to a person at a terminal.

    numba tells a listener of every function that the process compiles, so it must leave all others alone.
    """

    told = False

    def on_start(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] not in _KERNELS:
            return
        WORK_CLOCK.pause()
        if not self.told and sys.stderr is not None and sys.stderr.isatty():
            self.told = True
            print("qdp-gym: compiling kernels; this takes some seconds, on the first run only", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        if compiling.data["dispatcher"] in _KERNELS:
            WORK_CLOCK.resume()


event.register("numba:compile", _CompileWatch())
