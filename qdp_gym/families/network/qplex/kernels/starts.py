"""Free servers take customers by priority, which gives those customers the labels of new services.

The *pool* of a placement is its customers who have a place and no server. With n servers and a count z above n, w = z -
n of the pool go on waiting. Let the number who start be Bin(n, mu), and let each member of the pool independently have
one of the highest few priorities with probability p. Then the number of those priorities who go on waiting is

    max(Bin(w, p) - Bin(n, mu (1 - p)), 0).

Within one priority, the classes wait in proportion to their pools. The arguments that the kernels share are:

    state [z, column]: its labels begin at `waiting`, with a column for each placement's waiting customers and then one
        for each placement's customers who have just rejoined the queue.
    typical [z, column]: typical probabilities of actions and labels.
    ranks [placement]: the priorities, numbered from 0 without gaps.
    edges [placement + 1] and entry [column]: each placement's columns of services, and the pmf of a new one's label.
"""

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel, kernel
from qdp_gym.families.network.qplex.kernels.departures import binomial_scratch, binomials
from qdp_gym.numerics.vectors import add_scaled, clear, dot, total_of

FLOOR = 1e-30

_ROUNDING = 1e-9  # a smaller share of the pool is rounding error

# The rows of a table by priority. The last three are for that priority and all higher ones together.
_POOL, _WAITING_SHARE, _GAIN, _WAITING, _BY_P, _BY_MU = range(6)


@kernel
def started(
    state: Floats, typical: Floats, servers: int, waiting: int, ranks: Ints, edges: Ints, entry: Floats
) -> Floats:
    """The state once services have started."""
    result = np.zeros(state.shape)
    table, first, second = np.zeros((6, ranks[-1] + 1)), binomial_scratch(len(state)), binomial_scratch(servers)
    for z in range(len(state)):
        row = result[z]
        _pooled(state[z], typical[z], z, waiting, len(ranks), row)
        _share_queue(row, z, servers, waiting, ranks, first, second, table)
        for placement, rank in enumerate(ranks):
            pool = row[waiting + placement]
            row[waiting + placement] = pool * table[_WAITING_SHARE, rank]
            starts = pool - row[waiting + placement]
            add_scaled(row, edges[placement], entry, edges[placement], edges[placement + 1], starts)
    return result


@kernel
def started_adjoint(
    state: Floats, typical: Floats, servers: int, waiting: int, ranks: Ints, edges: Ints, entry: Floats, later: Floats
) -> Floats:
    """The adjoint of the state in `started`, given the `later` one of its result."""
    adjoint, row, levels = np.zeros(state.shape), np.zeros(state.shape[1]), ranks[-1] + 1
    table, first, second = np.zeros((6, levels)), binomial_scratch(len(state)), binomial_scratch(servers)
    for z in range(len(state)):
        own = adjoint[z]
        add_scaled(own, 0, later[z], 0, len(own), 1.0)
        _pooled(state[z], typical[z], z, waiting, len(ranks), row)
        is_shared = _share_queue(row, z, servers, waiting, ranks, first, second, table)
        clear(table[_GAIN], 0, levels)  # the mean gain from a customer's waiting rather than starting
        for placement, rank in enumerate(ranks):
            starting = dot(own, edges[placement], entry, edges[placement], edges[placement + 1])
            gain = own[waiting + placement] - starting
            own[waiting + placement] = starting + gain * table[_WAITING_SHARE, rank]
            if table[_POOL, rank] > 0:
                table[_GAIN, rank] += gain * row[waiting + placement] / table[_POOL, rank]
        if is_shared:
            _add_queue_adjoint(row[0], servers, waiting, ranks, table, own)
        for placement in range(len(ranks)):
            own[waiting + len(ranks) + placement] = own[waiting + placement]
        of_typical = dot(own, waiting, typical[z], waiting, len(own))
        own[0] += z * of_typical
        own[1] = 0.0
        for column in range(waiting, len(own)):
            own[column] -= of_typical
    return adjoint


@inplace_kernel
def _pooled(given: Floats, typical: Floats, z: int, waiting: int, placements: int, row: Floats) -> None:
    """Fill `row` from the `given` one, with the floor, labels for exactly z customers, and each pool in one column.

    Missing labels are made up by typical ones, since scaling up would magnify the adjoints of improbable counts.
    """
    for column in range(len(row)):
        row[column] = max(given[column], 0.0)
    add_scaled(row, 0, typical, 0, waiting, FLOOR)
    due, total = z * row[0], total_of(row, waiting, len(row))
    if total > due:
        scale = due / total
        for column in range(waiting, len(row)):
            row[column] *= scale
    else:
        add_scaled(row, waiting, typical, waiting, len(row), due - total)
    add_scaled(row, waiting, row, waiting + placements, waiting + 2 * placements, 1.0)
    clear(row, waiting + placements, waiting + 2 * placements)


@inplace_kernel
def _share_queue(
    row: Floats, z: int, servers: int, waiting: int, ranks: Ints, first: Floats, second: Floats, table: Floats
) -> bool:
    """Fill the `table` by priority. Return False if everybody starts, or if the servers have fallen and nobody can."""
    levels, mass, queue = table.shape[1], row[0], z - servers
    clear(table[_POOL], 0, levels)
    for placement, rank in enumerate(ranks):
        table[_POOL, rank] += row[waiting + placement]
    pool = total_of(table[_POOL], 0, levels)
    if queue <= 0 or servers == 0 or pool < (1 - _ROUNDING) * queue * mass:
        for level in range(levels):
            table[_WAITING_SHARE, level] = 1.0 if queue > 0 else 0.0
        return False
    mu = min(max((pool / mass - queue) / servers, 0.0), 1.0)
    for level in range(levels):
        if level == levels - 1:
            waits, by_p, by_mu = float(queue), queue + servers * mu, 0.0
        else:
            p = min(total_of(table[_POOL], 0, level + 1) / pool, 1.0)
            waits, by_p, by_mu = _waiting_among_the_first(queue, servers, p, mu, first, second)
        table[_WAITING, level], table[_BY_P, level], table[_BY_MU, level] = waits, by_p, by_mu
        if table[_POOL, level] > _ROUNDING * pool:
            share = mass * (waits - (table[_WAITING, level - 1] if level else 0.0)) / table[_POOL, level]
        else:
            share = mass * by_p / pool
        table[_WAITING_SHARE, level] = min(max(share, 0.0), 1.0)
    return True


@inplace_kernel
def _waiting_among_the_first(
    queue: int, servers: int, p: float, mu: float, first: Floats, second: Floats
) -> tuple[float, float, float]:
    """The mean of the module's formula, and its derivatives in p and mu."""
    r = mu * (1 - p)
    lowest, highest = binomials(queue, p, 1e-14, first)
    fewest, most = binomials(servers, r, 1e-14, second)
    mean = at_least_0 = at_least_1 = 0.0  # of the difference, with one trial fewer in each binomial
    for i in range(lowest, highest):
        for j in range(fewest, min(most, i + 1)):
            chance = first[1, i] * second[1, j]
            mean += chance * (i - j)
            at_least_0 += chance
            at_least_1 += chance * (i > j)
    by_r = -servers * (p * at_least_0 + (1 - p) * at_least_1)
    by_p = queue * ((1 - r) * at_least_0 + r * at_least_1) - mu * by_r
    return mean + p * (1 - r) * at_least_0 - (1 - p) * r * at_least_1, by_p, (1 - p) * by_r


@inplace_kernel
def _add_queue_adjoint(mass: float, servers: int, waiting: int, ranks: Ints, table: Floats, adjoint: Floats) -> None:
    """Add the effects of the pools and of the count's probability on how many of each priority go on waiting."""
    levels = table.shape[1]
    pool = total_of(table[_POOL], 0, levels)
    for level in range(levels):
        gain = table[_GAIN, level] - (table[_GAIN, level + 1] if level + 1 < levels else 0.0)
        adjoint[0] += gain * (table[_WAITING, level] - table[_BY_MU, level] * pool / (servers * mass))
        p = total_of(table[_POOL], 0, level + 1) / pool
        for placement, rank in enumerate(ranks):
            by_pool = table[_BY_P, level] * ((rank <= level) - p) * mass / pool + table[_BY_MU, level] / servers
            adjoint[waiting + placement] += gain * by_pool
    for placement, rank in enumerate(ranks):
        adjoint[waiting + placement] -= table[_WAITING_SHARE, rank] * table[_GAIN, rank]
