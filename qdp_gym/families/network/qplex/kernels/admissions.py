"""One *stage* of admissions, in which one stream of customers takes places, and its adjoint.

Both work on a flat table [count y, channel] for one starting count, of which the rows in a `window` are in use. Channel
0 is P(y), channel 1 is the same given that one tagged customer stays, and each further channel is the expected number
of newcomers of one class, times the indicator of y.

Under action a, the number who seek a place has P(at least m) = tails[a, m], and they are admitted while the count is
below ceilings[a]. Every channel then moves in the same way, provided that the stream's own has y times channel 0 taken
from it beforehand and added afterwards, which `count_newcomers` does.
"""

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inplace_kernel
from qdp_gym.numerics.vectors import add_scaled, clear, dot

Window = tuple[int, int]


@inline
def count_newcomers(table: Floats, window: Window, channels: int, source: int, target: int, sign: float) -> None:
    """Add `sign` times y times the `source` channel to the `target` channel."""
    for y in range(window[0], window[1]):
        table[y * channels + target] += sign * y * table[y * channels + source]


@inplace_kernel
def admit(
    before: Floats,
    window: Window,
    channels: int,
    theta: Floats,
    ceilings: Ints,
    tails: Floats,
    support: int,
    after: Floats,
) -> None:
    """Fill `after`, where action a has the probability theta[a]. Fewer than `support` customers come."""
    low, high = window
    clear(after, low * channels, (high + support) * channels)
    for a in range(len(theta)):
        if theta[a] > 0:
            ceiling = ceilings[a]
            full = min(max(ceiling, low), high)  # the first count that has no room
            add_scaled(after, full * channels, before, full * channels, high * channels, theta[a])
            for m in range(min(support, ceiling - low)):
                chance = theta[a] * (tails[a, m] - tails[a, m + 1])
                if chance > 0:
                    end = min(full, ceiling - m)
                    add_scaled(after, (low + m) * channels, before, low * channels, end * channels, chance)
            for y in range(max(low, ceiling - support + 1), full):
                chance = theta[a] * tails[a, ceiling - y]
                add_scaled(after, ceiling * channels, before, y * channels, (y + 1) * channels, chance)


@inplace_kernel
def admit_adjoint(
    before: Floats,
    window: Window,
    channels: int,
    theta: Floats,
    ceilings: Ints,
    tails: Floats,
    support: int,
    after_adjoint: Floats,
    scratch: Floats,
    before_adjoint: Floats,
    q: Floats,
    pmfs_adjoint: Floats,
    weight: float,
) -> None:
    """Fill `before_adjoint`, and `q` with the adjoint of theta. Add `weight` times that of the pmfs [action, m].

    The probability that nobody comes is 1 less the others, so it has no adjoint of its own.
    """
    low, high = window
    capped, worth = scratch[0], scratch[1]  # the adjoint at min(y, ceiling); its mean when m customers come
    clear(before_adjoint, low * channels, high * channels)
    for a in range(len(theta)):
        ceiling = ceilings[a]
        full = min(max(ceiling, low), high)
        if a == 0 or ceiling != ceilings[a - 1]:
            for y in range(low, full + support - 1):
                for channel in range(channels):
                    capped[y * channels + channel] = after_adjoint[min(y, ceiling) * channels + channel]
            for m in range(support):
                worth[m] = dot(capped, (low + m) * channels, before, low * channels, full * channels)
        q[a] = dot(after_adjoint, full * channels, before, full * channels, high * channels)
        for m in range(support):
            q[a] += (tails[a, m] - tails[a, m + 1]) * worth[m]
        if theta[a] > 0:
            add_scaled(before_adjoint, full * channels, after_adjoint, full * channels, high * channels, theta[a])
            for m in range(support):
                chance = theta[a] * (tails[a, m] - tails[a, m + 1])
                if chance > 0:
                    first = (low + m) * channels
                    add_scaled(before_adjoint, low * channels, capped, first, (full + m) * channels, chance)
            # Numbers beyond the support matter only to counts upstream that are not reached, and are extrapolated.
            for m in range(1, pmfs_adjoint.shape[1]):
                beyond = max(m - support + 1, 0)
                extrapolated = worth[m - beyond] + beyond * (worth[support - 1] - worth[support - 2])
                pmfs_adjoint[a, m] += weight * theta[a] * (extrapolated - worth[0])
