"""Compiling a kernel's helpers only as far as the kernel needs.

numba optimises every function and makes machine code of it, and then does both again within each of its callers. A
helper that only kernels call needs neither, and leaving them out halves the first run's wait.
"""

from typing import Any

from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler import Compiler

_STEPS = ("_optimize_final_module", "_finalize_final_module")


class DraftCompiler(Compiler):  # type: ignore[misc]
    """Under a numba that lacks the steps which it leaves out, it compiles as usual."""

    def compile_extra(self, function: Any) -> Any:
        if not all(hasattr(CPUCodeLibrary, step) for step in _STEPS):
            return super().compile_extra(function)
        state = self.state
        library = state.library = state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        state.flags.no_compile = True
        # Callers find a function by its entry point, which must be a built-in of its own but is never called.
        result = super().compile_extra(function)._replace(entry_point=[].copy)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [library])
        return result
