"""A hash that tells one version of the package from another, for caches and for cluster workers."""

import hashlib
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]


@cache
def source_digest() -> str:
    """A hash of all our source, the same wherever it is installed."""
    digest = hashlib.blake2b(digest_size=8)
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py")):
        digest.update(name.encode() + b"\0" + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
