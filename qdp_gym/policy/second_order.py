"""Second-order terms of a value function, in the committed occupancy.

The *committed occupancy* F[k] is the expected number who will be at a station in k periods, among the customers present
now, if nobody has to wait. It is a sum over customers. A value function that is also such a sum cannot tell services
that end together from services that end in turn, so it is given terms in the square of F. To keep them few, F is
averaged over *bands* of lags: band b has the lags k with `lags[b] < k <= lags[b + 1]`.

At a single station, let x[i] be what customer i adds to a band, less what a new service adds on average. The square is
then written as the *pair sum* of x[i] x[j] over all i != j, as the rest of it adds up customer by customer. A new
service has a mean x of 0 and is independent of the others. So the mean of the next period's pair sum is that of the
customers who stay, however many services begin.
"""

import numpy as np
from numpy.typing import ArrayLike

from qdp_gym._support.arrays import Floats, Ints, as_array, frozen
from qdp_gym._support.errors import ProblemError

NO_LAGS: Ints = frozen(np.zeros(1, dtype=np.int64))  # the edges of no bands

_BANDS = 6
_SKEW = 1.25  # makes the nearer bands narrower, as they matter most


def choose_lags(committed: Floats) -> Ints:
    """The edges of bands that divide a typical committed occupancy [k = 1, 2, ...] into similar parts."""
    if not committed.any():
        return NO_LAGS
    cumulative = np.cumsum(committed)
    shares = 0.99 * np.linspace(0, 1, _BANDS + 1)[1:] ** _SKEW
    return np.union1d(NO_LAGS, 1 + cumulative.searchsorted(shares * cumulative[-1]))


def as_lags(lags: ArrayLike, longest: int) -> Ints:
    """Validate the edges of bands, of which the last may be `longest`."""
    edges = as_array(lags, "lags")
    is_whole = edges.dtype.kind in "iu" and edges.ndim == 1 and len(edges) > 0
    if not is_whole or edges[0] != 0 or (edges[1:] <= edges[:-1]).any() or edges[-1] > longest:
        raise ProblemError(f"expected whole numbers that rise from 0 to at most {longest}", "lags")
    return frozen(edges.astype(np.int64))


def band_shares(lags: Ints, labels: int) -> Floats:
    """[label, band]: the share of a band's lags at which a service with label + 1 periods left is still under way."""
    return np.asarray(np.clip((np.arange(labels)[:, None] - lags[:-1]) / np.diff(lags), 0.0, 1.0))


def centred_shares(lags: Ints, labels: int, new_labels: Floats) -> Floats:
    """x[label, band], where a new service's label has the pmf `new_labels`."""
    return np.asarray(band_shares(lags, labels) - new_labels @ band_shares(lags, len(new_labels)))


def pair_sums(histograms: Ints, x: Floats) -> Floats:
    """The pair sums [state, band] of states with `histograms[state, k]` customers who each have `x[k, band]`."""
    sums, squares = np.hsplit(histograms.astype(np.float64) @ np.hstack([x, x**2]), 2)
    return np.asarray(sums**2 - squares)
