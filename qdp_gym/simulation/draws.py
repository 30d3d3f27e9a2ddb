"""Counter-based random numbers for kernels, and sampling by inversion with guide tables.

A uniform number is a hash of (episode's key, stream, period, draw). So it does not depend on how episodes are batched,
nor on what earlier periods drew, and all policies are simulated on common random numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdp_gym._support.arrays import Floats, Ints, tail_sums
from qdp_gym._support.compilation.decorators import inline, inplace_kernel, shared_subroutine
from qdp_gym._support.compilation.simd import list_above
from qdp_gym._support.memory import require_memory
from qdp_gym._support.seeds import derive_seed
from qdp_gym._support.time_limits import check_time

Keys = NDArray[np.uint64]

BITS = 53  # in a uniform number
GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)  # the increment of SplitMix64
_SEARCH = np.uint32(2**30)  # marks an entry of a guide table that does not decide the value


class Quantiles(NamedTuple):
    """Inverse distribution functions, one per row, of a uniform number of `BITS` bits.

    With inversion a draw rises with the uniform number whatever the action, which makes common random numbers
    effective. The guide table holds the value for each setting of the uniform number's top bits. Where they do not
    decide it, which is rare, it holds `_SEARCH` plus the value at which to begin a linear search.
    """

    cdf: Ints  # [row, value]
    guide: NDArray[np.uint32]  # [row, uniform >> shift]
    shift: int


def quantiles(pmfs: Floats, guide_size: int = 256) -> Quantiles:
    """Build the inversion tables of `pmfs` [..., value], with at least `guide_size` entries in each guide table."""
    pmfs = pmfs.reshape(-1, pmfs.shape[-1])
    cdf = _integer_cdfs(pmfs)
    bits = (max(guide_size, 2 * pmfs.shape[1]) - 1).bit_length()
    require_memory(len(cdf) * 2**bits * 8, "the simulator's tables")
    edges = np.arange(2**bits + 1) << (BITS - bits)
    guide = np.empty((len(cdf), 2**bits), dtype=np.uint32)
    for row, thresholds in zip(guide, cdf, strict=True):
        check_time()
        least = thresholds.searchsorted(edges[:-1], side="right")
        row[:] = least + _SEARCH * (least < thresholds.searchsorted(edges[1:]))
    return Quantiles(cdf, guide, BITS - bits)


def unguided_quantiles(pmfs: Floats) -> Quantiles:
    """Build tables of `pmfs` [row, value] whose every search begins at 0, for too few draws to repay a guide table."""
    return Quantiles(_integer_cdfs(pmfs), np.full((len(pmfs), 2), _SEARCH), BITS - 1)


def _integer_cdfs(pmfs: Floats) -> Ints:
    beyond = np.zeros(pmfs.shape)
    beyond[:, :-1] = tail_sums(pmfs)[:, 1:]
    cdf: Ints = 2**BITS - np.round(np.minimum(beyond, 1) * 2.0**BITS).astype(np.int64)
    cdf[np.cumsum(pmfs, axis=1) == 0] = 0  # rounding must not make an impossible value possible
    return cdf


def action_quantiles(probabilities: Floats) -> Quantiles:
    """Build the inversion tables of a count policy, with a row for each (period, state).

    The guide table of a deterministic policy has one column, which holds the action.
    """
    if np.count_nonzero(probabilities) > probabilities[..., 0].size:
        return quantiles(probabilities, guide_size=64)
    actions = probabilities.argmax(axis=-1).reshape(-1, 1)
    return Quantiles(np.zeros((0, 0), dtype=np.int64), actions.astype(np.uint32), BITS)


def stream(name: str) -> np.uint64:
    """Return the identifier of the independent stream of random numbers that has this name."""
    return np.uint64(derive_seed(0, name))


@inline
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = _top_of_mix(bits)
    return bits ^ (bits >> np.uint64(31))


@inline
def _top_of_mix(bits: np.uint64) -> np.uint64:
    """`mix` without its last step, which leaves the top 31 bits unchanged."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


@inplace_kernel
def fill_keys(keys: Keys, size: int, seed: np.uint64, first_episode: int) -> None:
    """Fill the first `size` of `keys` with those of the episodes numbered from `first_episode`."""
    for i in range(size):
        keys[i] = mix(seed + np.uint64(first_episode + i) * GOLDEN_GAMMA)


@inline
def salt(stream: np.uint64, now: int, draw: int) -> np.uint64:
    """Return the part of a uniform number's hash that all episodes share: that of the stream, period and draw."""
    return mix(stream + np.uint64((now << 32) + draw) * GOLDEN_GAMMA)


@inline
def uniform(key: np.uint64, salt: np.uint64) -> np.int64:
    """Return an episode's uniform random integer below 2 ** BITS."""
    return np.int64(mix(key + salt) >> np.uint64(64 - BITS))


@inline
def invert(table: Quantiles, row: Any, uniform: np.int64) -> Any:
    """Return the value of a row's distribution that corresponds to a `uniform` number."""
    row = np.uint64(row)
    value = np.uint64(table.guide[row, np.uint64(uniform >> table.shift)])
    if value >= _SEARCH:
        value -= _SEARCH
        while uniform >= table.cdf[row, value]:
            value += np.uint64(1)
    return np.int64(value)


@shared_subroutine
def draw_each(
    table: Quantiles,
    rows: Keys,
    keys: Keys,
    salted: np.uint64,
    size: int,
    drawn: NDArray[np.int32],
    undecided: NDArray[np.int32],
) -> None:
    """Fill `drawn` as `invert` would for the first `size` of `rows` and `keys`, in loops that vectorise.

    It overwrites `rows`, and lists in `undecided` the draws that the guide table does not decide.
    """
    guide = table.guide.flat
    bits = np.uint64(BITS - table.shift)
    for i in range(size):
        rows[i] = (rows[i] << bits) | (_top_of_mix(keys[i] + salted) >> (np.uint64(64) - bits))
    for i in range(size):
        drawn[i] = guide[rows[i]]
    for place in range(list_above(undecided, drawn, size, int(_SEARCH) - 1)):
        at = np.uint32(undecided[place])
        drawn[at] = invert(table, rows[at] >> bits, uniform(keys[at], salted))
