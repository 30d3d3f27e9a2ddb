"""The decorators by which numba compiles our kernels. Importing this module loads numba.

A *kernel* is compiled on its first call, cached on disk, and may be called from Python or from other kernels. It is
serial, releases the GIL, and has no bounds checks. Subroutines and inline *helpers* are compiled as part of the
kernels that call them.

Only numba's documented API is used here. The rest is confined to `internals.py`, `cache.py` and `llvm.py`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from qdp_gym._support.compilation import internals

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise; infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_OPTIONS |= internals.WITHOUT_C_WRAPPER


def kernel(function: _Function) -> _Function:
    """Make a kernel that may allocate arrays."""
    return _as_kernel(function)


def inplace_kernel(function: _Function) -> _Function:
    """Make a kernel that only fills the arrays that it is given. Neither it nor its callees may allocate."""
    return _as_kernel(function, **internals.WITHOUT_REFERENCE_COUNTS)


def subroutine(function: _Function) -> _Function:
    """Make a large step of a kernel, whose source is merged into its caller and so is optimised only once."""
    return cast(_Function, numba.njit(**_OPTIONS, inline="always")(function))


def shared_subroutine(function: _Function) -> _Function:
    """Make a large step that a kernel takes in several places. It is compiled once, and called from each."""
    return _as_helper(function)


def inline(function: _Function) -> _Function:
    """Make a helper that is always inlined into its callers, for inner loops. It is also optimised by itself."""
    return _as_helper(function, forceinline=True)


def inline_ordered(function: _Function) -> _Function:
    """Make an `inline` helper whose sums and products keep their order, and so are not vectorised."""
    return _as_helper(function, forceinline=True, fastmath={"contract", "nsz"})


def fixed_signature(compiled: _Function) -> _Function:
    """Wrap a kernel to skip numba's check of argument types, which takes microseconds for tuples of arrays.

    Every call must have the types of the first.
    """
    entry: Callable[..., Any] | None = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = internals.entry_point(compiled, arguments)
        return entry(*arguments)

    return cast(_Function, call)


def _as_kernel(function: _Function, **options: Any) -> _Function:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    internals.cache_on_disk(compiled, function)
    internals.watch_compilation(compiled)
    return cast(_Function, compiled)


def _as_helper(function: _Function, **options: Any) -> _Function:
    return cast(_Function, register_jitable(**_OPTIONS | options)(function))
