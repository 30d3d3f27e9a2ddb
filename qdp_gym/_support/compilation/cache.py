"""A disk cache of compiled kernels that never loads a stale or damaged file.

numba's own cache notices a change only to a kernel's own file, and trusts whatever it finds. Here a file's name holds a
hash of our whole source, and its content begins with a checksum. Any failure costs only the time to compile.

This module builds on numba's internals. Under a numba that lacks one, importing it fails, and `internals.py` does
without it.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

from qdp_gym._support.compilation.clock import WORK_CLOCK
from qdp_gym._support.compilation.source_hash import source_digest

_CHECKSUM_BYTES = 32


class KernelCache(NullCache):  # type: ignore[misc]
    """Takes the place of a dispatcher's cache, in the folder that numba would use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled result for this signature, or None if no sound file holds it."""
        WORK_CLOCK.pause()
        try:
            return self._load(signature, context)
        finally:
            WORK_CLOCK.resume()

    def _load(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            context.refresh()
            packer = CompileResultCacheImpl(self._function)
            content = self._path(packer, signature, context.codegen()).read_bytes()
            checksum = content[:_CHECKSUM_BYTES]
            payload = content[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                return packer.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store a compiled result atomically, if there is anywhere to write."""
        with suppress(Exception):
            packer = CompileResultCacheImpl(self._function)
            if packer.check_cachable(result):
                path = self._path(packer, signature, result.codegen)
                payload = dumps(packer.reduce(result))
                self._remove_stale(path)
                temporary = path.with_name(f"{path.stem}-{uuid.uuid4().hex}.tmp")
                temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
                temporary.replace(path)

    def _path(self, packer: Any, signature: Any, codegen: Any) -> Path:
        variant = hashlib.sha256(repr((signature, codegen.magic_tuple(), numba.__version__)).encode()).hexdigest()
        return Path(packer.locator.get_cache_path(), f"{packer.filename_base}.{source_digest()}.{variant[:16]}.nbc")

    def _remove_stale(self, path: Path) -> None:
        """Delete this kernel's files from other versions of the source, whatever line it began on in those."""
        for other in path.parent.glob(f"{path.name.partition('-')[0]}-*"):
            if source_digest() not in other.name:
                other.unlink(missing_ok=True)
