"""The sum-product backward pass (the adjoint of the forward pass), which gives sigma and the Q-values.

The package's docstring defines the notation.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inplace_kernel, subroutine
from qdp_gym._support.compilation.simd import SPARE, combine
from qdp_gym.families.station.qplex.kernels.pmfs import add_customer, leave_and_stay, next_count
from qdp_gym.families.station.qplex.kernels.tables import KernelTables, Window, vector_length
from qdp_gym.numerics.vectors import binomial, clear, dot


class BackwardScratch(NamedTuple):
    """Working space for the backward pass. Tables are flat, and everything is padded for `combine` to overrun."""

    all_but_two: Floats  # the pmf of how many of x - 2 customers stay in service
    all_but_one: Floats  # that of x - 1
    everyone: Floats  # that of all x
    arrivals: Floats  # the policy's mixture of arrival pmfs, after a run of zeros
    without_two: Floats  # the pmf of the next count, leaving out two customers in service
    without_one: Floats  # the pmf of j
    fresh: Floats  # [z']: the mean of sigma if every service were new
    carried: Floats  # [j]: what the tagged customer's label adds to that
    value: Floats  # [j]: the mean of sigma over the tagged customer's outcomes
    value_of_arrivals: Floats  # [y]: its mean, given y arrivals
    theta: Floats  # [action]: what one count does
    sums: Floats  # [action] or [label]
    excess: Floats  # [j, label]: sigma less `fresh`, per customer in service, at z' = min(j + 1, K)
    excess_by_label: Floats  # [label, j]
    by_arrivals: Floats  # [y, action]: the period's arrival pmfs
    by_left: Floats  # [customers left after the departures, action]: and its rewards


def new_backward_scratch(queue: KernelTables) -> BackwardScratch:
    """Allocate working space for one thread's backward passes."""
    _, actions, counts = queue.arrival_tail.shape
    labels = queue.duration_pmf.shape[1]
    shapes = (12, vector_length(queue) + actions + labels), (2, counts * labels + SPARE), (2, counts * actions + SPARE)
    return BackwardScratch._make([vector for shape in shapes for vector in np.zeros(shape)])


@inplace_kernel
def backward(
    queue: KernelTables,
    scratch: BackwardScratch,
    policy: Floats,
    greedy: bool,
    first: int,
    last: int,
    mass: Floats,
    xi: Floats,
    reward_row: Ints,
    rewards: Floats,
    count_reward: Floats,
    sigma: Floats,
    q: Floats,
) -> None:
    """From sigma at time `last`, fill q[t, z, a] and sigma back to time `first`.

    sigma is [t modulo its length, z, l]. Period t earns rewards[reward_row[t], a, r], where there is room for r after
    the departures. If `greedy`, the best actions are followed in place of the policy.
    """
    for t in range(last - 1, first - 1, -1):
        g = queue.duration_pmf[queue.duration_row[t]]
        arrivals = _transpose_tables(queue, scratch, queue.demand_row[t], rewards[reward_row[t]])
        _split_sigma(queue, scratch, g, sigma[(t + 1) % len(sigma)])
        sigma_now = sigma[t % len(sigma)]
        computed = 0
        below, above = 0, _next_reached(mass[t], 0)
        for z in range(queue.capacity + 1):
            if z == above:
                below, above = z, _next_reached(mass[t], z)
            above_is_nearer = above <= queue.capacity and (below == 0 or above - z < z - below)
            nearest = above if above_is_nearer else below
            if abs(z - nearest) < queue.stride or z % queue.stride == 0 or z == queue.servers or z == queue.capacity:
                labels = xi[t, nearest] if nearest else g
                _backward_count(
                    queue,
                    scratch,
                    t,
                    z,
                    policy[t, z],
                    greedy,
                    labels,
                    arrivals,
                    count_reward[t, z],
                    sigma_now[z],
                    q[t, z],
                )
                for skipped in range(computed + 1, z):
                    _interpolate(sigma_now, count_reward[t], computed, skipped, z)
                    _interpolate(q[t], count_reward[t], computed, skipped, z)
                computed = z


@subroutine
def _transpose_tables(queue: KernelTables, scratch: BackwardScratch, row: int, reward: Floats) -> Window:
    """Transpose the period's tables, so that loops run over actions. Return a window that holds all their arrivals."""
    actions, counts = reward.shape
    low = queue.capacity
    high = 0
    for action in range(actions):
        low, high = min(low, queue.arrival_window[row, action, 0]), max(high, queue.arrival_window[row, action, 1])
        for i in range(counts):
            cell = np.uint64(i * actions + action)
            scratch.by_arrivals[cell] = queue.arrival_pmf[np.uint64((row * actions + action) * counts + i)]
            scratch.by_left[cell] = reward[action, np.uint64(counts - 1 - i)]
    return low, high


@subroutine
def _interpolate(rows: Floats, count_reward: Floats, below: int, z: int, above: int) -> None:
    """Row z from the rows either side. The count's own reward, which may jump, is kept exact."""
    share = (z - below) / (above - below)
    jump = count_reward[z] - (1 - share) * count_reward[below] - share * count_reward[above]
    for column in range(rows.shape[1]):
        rows[z, column] = (1 - share) * rows[below, column] + share * rows[above, column] + jump


@subroutine
def _split_sigma(queue: KernelTables, scratch: BackwardScratch, g: Floats, sigma: Floats) -> None:
    """Split the next period's sigma into `fresh` and `excess`."""
    counts, labels = sigma.shape
    for z in range(counts):
        scratch.fresh[z] = dot(g, 0, sigma[z], 0, labels)
    scratch.fresh[counts] = scratch.fresh[queue.capacity]
    for j in range(counts):
        up = min(j + 1, queue.capacity)
        row = sigma[up]
        fresh = scratch.fresh[up]
        per_customer = queue.reciprocals[min(up, queue.servers)]
        for label in range(labels):
            excess = (row[label] - fresh) * per_customer
            scratch.excess[np.uint64(j * labels + label)] = excess
            scratch.excess_by_label[np.uint64(label * counts + j)] = excess


@subroutine
def _next_reached(mass: Floats, z: int) -> int:
    """The first count above z that has mass; if there is none, K + 1."""
    for above in range(z + 1, len(mass)):
        if mass[above] > 0:
            return above
    return len(mass)


@subroutine
def _backward_count(
    queue: KernelTables,
    scratch: BackwardScratch,
    t: int,
    z: int,
    policy: Floats,
    greedy: bool,
    xi: Floats,
    arrivals: Window,
    count_reward: float,
    sigma: Floats,
    q: Floats,
) -> None:
    """One count's Q-values, and its sigma: their mean under the policy, plus their centred derivative in xi."""
    x = min(z, queue.servers)
    actions = len(q)
    sums = scratch.sums
    theta = scratch.theta
    leave, stay = leave_and_stay(xi, x)
    two_less = binomial(queue.reciprocals, max(x - 2, 0), stay, leave, queue.negligible, scratch.all_but_two)
    second_leaves, second_stays = (leave, stay) if x > 1 else (1.0, 0.0)
    others = add_customer(scratch.all_but_two, two_less, second_leaves, second_stays, x, scratch.all_but_one)

    _continuation(queue, scratch, queue.demand_row[t], z - x, x, xi, leave, stay, others, arrivals)
    low, high = add_customer(scratch.all_but_one, others, leave, stay, x, scratch.everyone)
    rewards = scratch.by_left, (z - x + low) * actions
    combine((sums, 0), actions, rewards, actions, (scratch.everyone, low), high - low, True)
    offset = _choose(sums, count_reward, policy, greedy, q, theta)

    if x == 0:
        clear(sums, 0, len(sigma))
        leaving = 0.0
    else:
        window = next_count(
            queue, t, theta, z - x, scratch.all_but_two, two_less, 0.0, scratch.arrivals, scratch.without_two
        )
        onward = add_customer(
            scratch.without_two, window, second_leaves, second_stays, queue.capacity, scratch.without_one
        )
        leaving = _derivative_in_p(scratch, queue.capacity, actions, z - x, x, others, window, onward)
        low, high = onward
        excess = scratch.excess, low * len(sigma)
        combine((sums, 1), len(sigma) - 1, excess, len(sigma), (scratch.without_one, low), high - low, False)
    sums[0] = leaving
    offset -= x * dot(xi, 0, sums, 0, len(xi))
    for label in range(len(sigma)):
        sigma[label] = x * sums[label] + offset


@subroutine
def _continuation(
    queue: KernelTables,
    scratch: BackwardScratch,
    row: int,
    waiting: int,
    x: int,
    xi: Floats,
    leave: float,
    stay: float,
    others: Window,
    arrivals: Window,
) -> None:
    """Set sums[a] to the mean of next period's sigma. All actions share the value of each number of arrivals."""
    capacity = queue.capacity
    value = scratch.value
    actions = queue.arrival_tail.shape[1]
    fewest = waiting + others[0]  # the least j, which is that with no arrivals
    filling_up = capacity - fewest  # this many arrivals are sure to fill the system
    most = min(arrivals[1], filling_up + 1)
    end = waiting + others[1] + most - 1
    reached = min(end, capacity + 1) - fewest
    combine(
        (scratch.carried, fewest), reached, (scratch.excess_by_label, fewest), capacity + 1, (xi, 1), len(xi) - 1, False
    )
    for i in range(reached):
        j, up = np.uint64(fewest + i), np.uint64(fewest + i + 1)
        value[j] = leave * scratch.fresh[j] + stay * scratch.fresh[up] + x * scratch.carried[j]
    full = value[capacity]
    for i in range(end - capacity - 1):
        value[np.uint64(capacity + 1 + i)] = full
    low = min(arrivals[0], filling_up)
    count = min(most, filling_up) - low
    by_arrivals = scratch.value_of_arrivals, 0
    staying = scratch.all_but_one, others[0]

    combine(by_arrivals, count, (value, fewest + low), 1, staying, others[1] - others[0], False)
    combine((scratch.sums, 0), actions, (scratch.by_arrivals, low * actions), actions, by_arrivals, count, False)
    if most > filling_up:
        for action in range(actions):
            scratch.sums[action] += queue.arrival_tail[row, action, np.uint64(filling_up)] * full


@subroutine
def _choose(sums: Floats, count_reward: float, policy: Floats, greedy: bool, q: Floats, theta: Floats) -> float:
    """Fill `q`, and fill `theta` with the policy or the best action. Return the mean of `q` under `theta`."""
    best = 0
    mean = 0.0
    for action in range(len(q)):
        q[action] = sums[action] + count_reward
        theta[action] = 0.0 if greedy else policy[action]
        mean += theta[action] * q[action]
        if q[action] > q[best]:
            best = action
    if greedy:
        theta[best] = 1.0
        mean = q[best]
    return mean


@subroutine
def _derivative_in_p(
    scratch: BackwardScratch,
    capacity: int,
    actions: int,
    waiting: int,
    x: int,
    others: Window,
    without_two: Window,
    without_one: Window,
) -> float:
    """The derivative in p, per customer in service: through the reward, the next count, and the others' labels."""
    low, high = others[0], min(others[1], x)
    staying = (scratch.all_but_one, low)
    total = 0.0
    for stays in range(2):
        rewards = scratch.by_left, (waiting + low + stays) * actions
        combine((scratch.sums, 0), actions, rewards, actions, staying, high - low, False)
        total += (1 - 2 * stays) * dot(scratch.theta, 0, scratch.sums, 0, actions)
    total += _mean_decrease(scratch.without_one, without_one, scratch.fresh, capacity)
    return total + (x - 1) * _mean_decrease(scratch.without_two, without_two, scratch.carried, capacity)


@subroutine
def _mean_decrease(pmf: Floats, window: Window, values: Floats, capacity: int) -> float:
    """The mean of values[j] - values[j + 1] below the capacity."""
    total = 0.0
    for i in range(min(window[1], capacity) - window[0]):
        j, up = np.uint64(window[0] + i), np.uint64(window[0] + i + 1)
        total += pmf[j] * (values[j] - values[up])
    return total
