"""Random streams, keyed by name."""

import hashlib

from qdp_gym._support.errors import require_whole


def derive_seed(seed: int, *names: str | int) -> int:
    """Derive the seed of a named random stream, by hashing.

    Args:
        seed: The root seed, a whole number from 0.
        *names: The path that names the stream, such as "training", 3.

    Returns:
        A 64-bit seed, whose stream is independent of that of `seed` itself and of every other path's.

    Raises:
        ProblemError: `seed` is not a whole number from 0.
    """
    path = "/".join(map(str, (require_whole("seed", seed, 0), *names)))
    return int.from_bytes(hashlib.blake2b(path.encode(), digest_size=8).digest(), "little")
