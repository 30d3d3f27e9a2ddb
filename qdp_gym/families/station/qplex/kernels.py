"""The QPLEX forward pass and its sum-product backward pass (the paper's Section 4 and Appendix B).

Notation: of z customers, x = min(z, n) are in service. Their remaining times are taken to be independent with pmf
xi[z], whose first entry p is the chance of leaving this period. mass[z] is P(count = z); sigma[z, l] is the derivative
of the objective in the joint probability of z and label l; K is the capacity; g is the duration pmf.

Both passes single out one customer in service, and find the pmf of j, the next count *without* that one, by convolving
the others who stay with the arrivals. The next count is j if the one leaves, and min(j + 1, K) if not. Because
    sum_d Bin(d; x, p) (x - d) f(d) = x (1 - p) sum_d Bin(d; x - 1, p) f(d),
the labels that carry over need no division by 1 - p, and fixed durations are no special case.

Counts and terms less likely than `negligible` are dropped, which leaves each pmf a narrow window (low, high). A count
that is dropped, or never reached, borrows the labels of the nearest one that is, so it still has sensible Q-values;
in a large system, most such counts are interpolated.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.convolution import SPARE, aligned_zeros, combine, quotient
from qdp_gym._support.compilation.decorators import inline, inplace_kernel

Window = tuple[int, int]

_CANCELLATION = 1e-14

# The fate of the one singled out: P(leaves), P(stays), x P(stays), and x P(stays with label l) for each l.
_LEAVES, _STAYS, _GOING_ON, _LABELS = range(4)
_BATCH = 8  # counts whose fates are added up together


class Queue(NamedTuple):
    servers: int
    capacity: int
    negligible: float
    least_share: float  # of the whole probability; the forward pass drops less, which narrows unlikely counts' windows
    demand_row: Ints  # [period]
    arrival_pmf: Floats  # [row, action, y], flat, with room to spare
    arrival_tail: Floats  # [row, action, y]: P(arrivals >= y)
    arrival_window: Ints  # [row, action, (low, high)]
    duration_row: Ints  # [period]
    duration_pmf: Floats  # [row, label]
    reciprocals: Floats  # 1 / max(i, 1)
    stride: int  # of the counts far from any mass, the backward pass computes one in so many


class Pushing(NamedTuple):
    """Working space for the forward pass. Tables are flat, and everything has room for `combine` to overrun."""

    all_but_one: Floats  # the pmf of how many of x - 1 customers stay in service
    by_room: Floats  # that of all x, backwards
    arrivals: Floats  # the policy's mixture of arrival pmfs, after a run of zeros
    without_one: Floats  # the pmf of j
    onward: Floats  # [j, count of the batch]: the same
    fate: Floats  # [count of the batch, fate]
    fates: Floats  # [j, fate], summed over the counts


class Pulling(NamedTuple):
    """The same for the backward pass."""

    all_but_two: Floats
    all_but_one: Floats
    everyone: Floats
    arrivals: Floats
    without_two: Floats  # the pmf of the next count, leaving out two customers in service
    without_one: Floats
    fresh: Floats  # [z']: the mean of sigma if every service were new
    carried: Floats  # [j]: what the label of the one singled out adds to that
    worth: Floats  # [j]
    worth_of_arrivals: Floats  # [y]
    theta: Floats  # [action]: what one count does
    sums: Floats  # [action] or [label]
    excess: Floats  # [j, label]: sigma less `fresh`, per customer in service, at z' = min(j + 1, K)
    excess_by_label: Floats  # [label, j]
    by_arrivals: Floats  # [y, action]: the period's arrival pmfs
    by_left: Floats  # [customers left after the departures, action]: and its rewards


def new_pushing(queue: Queue) -> Pushing:
    fate, counts = -((_LABELS + queue.duration_pmf.shape[1]) // -SPARE) * SPARE, queue.capacity + 1  # whole blocks
    tables = aligned_zeros((_BATCH + counts) * fate)
    vectors = np.zeros((4, _vector_length(queue)))
    return Pushing._make([*vectors, np.zeros(counts * _BATCH), tables[: _BATCH * fate], tables[_BATCH * fate :]])


def new_pulling(queue: Queue) -> Pulling:
    (_, actions, counts), labels = queue.arrival_tail.shape, queue.duration_pmf.shape[1]
    shapes = (12, _vector_length(queue) + actions + labels), (2, counts * labels + SPARE), (2, counts * actions + SPARE)
    return Pulling._make([vector for shape in shapes for vector in np.zeros(shape)])


def _vector_length(queue: Queue) -> int:
    return 2 * (queue.capacity + queue.servers + 2 * SPARE)


@inplace_kernel
def forward(
    queue: Queue,
    scratch: Pushing,
    policy: Floats,
    first: int,
    last: int,
    mass: Floats,
    xi: Floats,
    usage_row: Ints,
    usage: Floats,
) -> None:
    """From time `first`, fill mass[t, z] and xi[t, z, l] up to time `last`. They must hold zeros.

    usage[usage_row[t], a, r] gains the probability of taking action a and having room for r after the departures.
    """
    counts, width = mass.shape[1], len(scratch.fate) // _BATCH
    for t in range(first, last):
        for batch in range(0, counts, _BATCH):
            lowest, highest = counts, 0
            for z in range(batch, min(batch + _BATCH, counts)):
                if mass[t, z] > 0:
                    low, high = _push(queue, scratch, t, z, policy[t, z], mass[t, z], xi[t, z], usage[usage_row[t]])
                    lowest, highest = min(lowest, low), max(highest, high)
            for j in range(lowest, highest):
                combine(
                    (scratch.fates, j * width),
                    width,
                    (scratch.fate, 0),
                    width,
                    (scratch.onward, j * _BATCH),
                    _BATCH,
                    True,
                )
            _clear(scratch.onward, lowest * _BATCH, highest * _BATCH)
        g = queue.duration_pmf[queue.duration_row[t]]
        _gather(queue.servers, queue.negligible, g, scratch.fates, width, mass[t + 1], xi[t + 1])


@inline
def _push(
    queue: Queue, scratch: Pushing, t: int, z: int, theta: Floats, mass: float, xi: Floats, usage: Floats
) -> Window:
    """Add one count's usage, and fill its place in `fate` and in `onward`, whose window is returned."""
    x, fate, staying, onward = min(z, queue.servers), scratch.fate, scratch.all_but_one, scratch.without_one
    leave, stay = _chances(xi, x)
    least, place = queue.least_share / mass, z % _BATCH
    others = _binomial(queue.reciprocals, max(x - 1, 0), stay, leave, max(least, queue.negligible), staying)
    start = place * (len(fate) // _BATCH)
    fate[start + _LEAVES], fate[start + _STAYS], fate[start + _GOING_ON] = mass * leave, mass * stay, mass * x * stay
    for label in range(len(xi) - 1):
        fate[np.uint64(start + _LABELS + label)] = mass * x * xi[np.uint64(label + 1)]
    (low, high), one_more = others, 0.0
    for i in range(high - low):
        chance = staying[np.uint64(high - 1 - i)]
        scratch.by_room[i], one_more = stay * chance + leave * one_more, chance
    scratch.by_room[high - low] = leave * one_more
    for action in range(len(theta)):
        if theta[action] > 0:
            room = queue.capacity - (z - x + high)
            _add_scaled(usage[action], room, scratch.by_room, 0, high - low + 1, mass * theta[action])
    window = _next_count(queue, t, theta, z - x, staying, others, least, scratch.arrivals, onward)
    low, high = _trimmed(onward, 0, window, least)
    for j in range(low, high):
        scratch.onward[np.uint64(j * _BATCH + place)] = onward[np.uint64(j)]
    return low, high


@inline
def _gather(servers: int, negligible: float, g: Floats, fates: Floats, width: int, mass: Floats, xi: Floats) -> None:
    """Empty `fates` into the next count's mass and labels. Whoever is in service and did not go on has just begun."""
    capacity = len(mass) - 1
    _add_scaled(fates, (capacity - 1) * width + _STAYS, fates, capacity * width + _STAYS, len(mass) * width, 1.0)
    for z in range(len(mass)):
        row = max(z - 1, 0) * width
        total = fates[z * width + _LEAVES] + (fates[row + _STAYS] if z else 0.0)
        if total > negligible:
            old, labels = fates[row + _GOING_ON] if z else 0.0, xi[z]
            new = total * max(min(z, servers), 1) - old
            if new < _CANCELLATION * old:
                new = 0.0
            mass[z], scale = total, quotient(1.0, old + new)
            of_old, of_new = scale if z else 0.0, new * scale
            for label in range(len(labels)):
                share = of_old * fates[np.uint64(row + _LABELS + label)] + of_new * g[label]
                labels[label] = share if share > negligible else 0.0
    _clear(fates, 0, len(mass) * width)


@inplace_kernel
def backward(
    queue: Queue,
    scratch: Pulling,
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
        arrivals = _lay_out(queue, scratch, queue.demand_row[t], rewards[reward_row[t]])
        _split_sigma(queue, scratch, g, sigma[(t + 1) % len(sigma)])
        sigma_now, computed = sigma[t % len(sigma)], 0
        below, above = 0, _next_reached(mass[t], 0)
        for z in range(queue.capacity + 1):
            if z == above:
                below, above = z, _next_reached(mass[t], z)
            nearest = above if above <= queue.capacity and (below == 0 or above - z < z - below) else below
            if abs(z - nearest) < queue.stride or z % queue.stride == 0 or z == queue.servers or z == queue.capacity:
                labels = xi[t, nearest] if nearest else g
                _pull(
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


@inline
def _lay_out(queue: Queue, scratch: Pulling, row: int, reward: Floats) -> Window:
    """Turn the period's tables so that all actions can be taken at once. The window holds every action's arrivals."""
    (actions, counts), low, high = reward.shape, queue.capacity, 0
    for action in range(actions):
        low, high = min(low, queue.arrival_window[row, action, 0]), max(high, queue.arrival_window[row, action, 1])
        for i in range(counts):
            cell = np.uint64(i * actions + action)
            scratch.by_arrivals[cell] = queue.arrival_pmf[np.uint64((row * actions + action) * counts + i)]
            scratch.by_left[cell] = reward[action, np.uint64(counts - 1 - i)]
    return low, high


@inline
def _interpolate(rows: Floats, count_reward: Floats, below: int, z: int, above: int) -> None:
    """Row z from the rows either side. The count's own reward, which may jump, is kept exact."""
    share = (z - below) / (above - below)
    jump = count_reward[z] - (1 - share) * count_reward[below] - share * count_reward[above]
    for column in range(rows.shape[1]):
        rows[z, column] = (1 - share) * rows[below, column] + share * rows[above, column] + jump


@inline
def _split_sigma(queue: Queue, scratch: Pulling, g: Floats, sigma: Floats) -> None:
    counts, labels = sigma.shape
    for z in range(counts):
        scratch.fresh[z] = _dot(g, 0, sigma[z], 0, labels)
    scratch.fresh[counts] = scratch.fresh[queue.capacity]
    for j in range(counts):
        up = min(j + 1, queue.capacity)
        row, fresh, per_customer = sigma[up], scratch.fresh[up], queue.reciprocals[min(up, queue.servers)]
        for label in range(labels):
            excess = (row[label] - fresh) * per_customer
            scratch.excess[np.uint64(j * labels + label)] = excess
            scratch.excess_by_label[np.uint64(label * counts + j)] = excess


@inline
def _next_reached(mass: Floats, z: int) -> int:
    """The first count above z that has mass; if there is none, K + 1."""
    for above in range(z + 1, len(mass)):
        if mass[above] > 0:
            return above
    return len(mass)


@inline
def _pull(
    queue: Queue,
    scratch: Pulling,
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
    x, actions, sums, theta = min(z, queue.servers), len(q), scratch.sums, scratch.theta
    leave, stay = _chances(xi, x)
    two_less = _binomial(queue.reciprocals, max(x - 2, 0), stay, leave, queue.negligible, scratch.all_but_two)
    second_leaves, second_stays = (leave, stay) if x > 1 else (1.0, 0.0)
    others = _add_customer(scratch.all_but_two, two_less, second_leaves, second_stays, x, scratch.all_but_one)

    _continuation(queue, scratch, queue.demand_row[t], z - x, x, xi, leave, stay, others, arrivals)
    low, high = _add_customer(scratch.all_but_one, others, leave, stay, x, scratch.everyone)
    rewards = scratch.by_left, (z - x + low) * actions
    combine((sums, 0), actions, rewards, actions, (scratch.everyone, low), high - low, True)
    level = _choose(sums, count_reward, policy, greedy, q, theta)

    if x == 0:
        _clear(sums, 0, len(sigma))
        leaving = 0.0
    else:
        window = _next_count(
            queue, t, theta, z - x, scratch.all_but_two, two_less, 0.0, scratch.arrivals, scratch.without_two
        )
        onward = _add_customer(
            scratch.without_two, window, second_leaves, second_stays, queue.capacity, scratch.without_one
        )
        leaving = _worth_of_leaving(scratch, queue.capacity, actions, z - x, x, others, window, onward)
        low, high = onward
        excess = scratch.excess, low * len(sigma)
        combine((sums, 1), len(sigma) - 1, excess, len(sigma), (scratch.without_one, low), high - low, False)
    sums[0] = leaving
    level -= x * _dot(xi, 0, sums, 0, len(xi))
    for label in range(len(sigma)):
        sigma[label] = x * sums[label] + level


@inline
def _continuation(
    queue: Queue,
    scratch: Pulling,
    row: int,
    waiting: int,
    x: int,
    xi: Floats,
    leave: float,
    stay: float,
    others: Window,
    arrivals: Window,
) -> None:
    """Set sums[a] to the mean of next period's sigma. All actions share the worth of each number of arrivals."""
    capacity, worth, actions, fewest = queue.capacity, scratch.worth, queue.arrival_tail.shape[1], waiting + others[0]
    filling_up = capacity - fewest
    most = min(arrivals[1], filling_up + 1)
    end = waiting + others[1] + most - 1
    reached = min(end, capacity + 1) - fewest
    combine(
        (scratch.carried, fewest), reached, (scratch.excess_by_label, fewest), capacity + 1, (xi, 1), len(xi) - 1, False
    )
    for i in range(reached):
        j, up = np.uint64(fewest + i), np.uint64(fewest + i + 1)
        worth[j] = leave * scratch.fresh[j] + stay * scratch.fresh[up] + x * scratch.carried[j]
    full = worth[capacity]
    for i in range(end - capacity - 1):
        worth[np.uint64(capacity + 1 + i)] = full
    low = min(arrivals[0], filling_up)
    count, worths, staying = (
        min(most, filling_up) - low,
        (scratch.worth_of_arrivals, 0),
        (scratch.all_but_one, others[0]),
    )
    combine(worths, count, (worth, fewest + low), 1, staying, others[1] - others[0], False)
    combine((scratch.sums, 0), actions, (scratch.by_arrivals, low * actions), actions, worths, count, False)
    if most > filling_up:
        for action in range(actions):
            scratch.sums[action] += queue.arrival_tail[row, action, np.uint64(filling_up)] * full


@inline
def _choose(sums: Floats, count_reward: float, policy: Floats, greedy: bool, q: Floats, theta: Floats) -> float:
    """Fill `q`, and `theta` with the policy or the best action. The mean of the one under the other is returned."""
    best, mean = 0, 0.0
    for action in range(len(q)):
        q[action] = sums[action] + count_reward
        theta[action] = 0.0 if greedy else policy[action]
        mean += theta[action] * q[action]
        if q[action] > q[best]:
            best = action
    if greedy:
        theta[best], mean = 1.0, q[best]
    return mean


@inline
def _worth_of_leaving(
    scratch: Pulling,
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
    staying, total = (scratch.all_but_one, low), 0.0
    for stays in range(2):
        rewards = scratch.by_left, (waiting + low + stays) * actions
        combine((scratch.sums, 0), actions, rewards, actions, staying, high - low, False)
        total += (1 - 2 * stays) * _dot(scratch.theta, 0, scratch.sums, 0, actions)
    total += _drop(scratch.without_one, without_one, scratch.fresh, capacity)
    return total + (x - 1) * _drop(scratch.without_two, without_two, scratch.carried, capacity)


@inline
def _drop(pmf: Floats, window: Window, values: Floats, capacity: int) -> float:
    """The mean of values[j] - values[j + 1] below the capacity."""
    total = 0.0
    for i in range(min(window[1], capacity) - window[0]):
        j, up = np.uint64(window[0] + i), np.uint64(window[0] + i + 1)
        total += pmf[j] * (values[j] - values[up])
    return total


@inline
def _chances(xi: Floats, x: int) -> tuple[float, float]:
    """(p, 1 - p), the second summed so that it is exactly 0 when it should be. With nobody to single out, (1, 0)."""
    return (xi[0], _sum(xi, 1, len(xi))) if x else (np.float64(1), np.float64(0))


@inline
def _binomial(reciprocals: Floats, trials: int, success: float, failure: float, least: float, pmf: Floats) -> Window:
    """Fill the pmf outwards from its mode."""
    mode = min(int((trials + 1) * success), trials)
    low, high = mode, mode + 1
    pmf[mode] = total = 1.0
    term, odds = 1.0, quotient(success, failure)
    while high <= trials:
        term *= odds * (trials - high + 1) * reciprocals[np.uint64(high)]
        if not term > least:
            break
        pmf[np.uint64(high)] = term
        total += term
        high += 1
    term, odds = 1.0, quotient(failure, success)
    while low > 0:
        term *= odds * low * reciprocals[np.uint64(trials - low + 1)]
        if not term > least:
            break
        low -= 1
        pmf[np.uint64(low)] = term
        total += term
    scale = quotient(1.0, total)
    for i in range(high - low):
        pmf[np.uint64(low + i)] *= scale
    return low, high


@inline
def _add_customer(pmf: Floats, window: Window, leave: float, stay: float, top: int, result: Floats) -> Window:
    """The pmf of min(X + 1, top) if one more customer stays, and of X if not."""
    low, high = window
    result[low], result[high] = leave * pmf[low], stay * pmf[high - 1]
    for i in range(high - low - 1):
        result[np.uint64(low + i + 1)] = leave * pmf[np.uint64(low + i + 1)] + stay * pmf[np.uint64(low + i)]
    if high > top:
        result[top] += result[high]
        return low, high
    return low, high + 1


@inline
def _next_count(
    queue: Queue,
    t: int,
    theta: Floats,
    waiting: int,
    staying: Floats,
    window: Window,
    least: float,
    arrivals: Floats,
    result: Floats,
) -> Window:
    """The pmf of min(waiting + staying + arrivals, K)."""
    fewest, taps = waiting + window[0], window[1] - window[0]
    margin = (taps + SPARE - 2) // SPARE * SPARE  # of zeros on either side of the arrivals, in whole blocks
    low, high = _mix_arrivals(queue, queue.demand_row[t], theta, queue.capacity - fewest, margin, arrivals)
    low, high = _trimmed(arrivals, margin, (low, high), least)
    nothing = arrivals, 0
    combine((arrivals, low), margin, nothing, 0, nothing, 0, False)
    combine((arrivals, margin + high), margin, nothing, 0, nothing, 0, False)
    start, end = fewest + low, fewest + high + taps - 1
    combine((result, start), end - start, (arrivals, margin + low), -1, (staying, window[0]), taps, False)
    if end > queue.capacity:
        result[queue.capacity] = _sum(result, queue.capacity, end)
    return start, min(end, queue.capacity + 1)


@inline
def _mix_arrivals(queue: Queue, row: int, theta: Floats, top: int, margin: int, result: Floats) -> Window:
    """The pmf of min(arrivals, top) under the policy, at result[margin + y]."""
    _, actions, counts = queue.arrival_tail.shape
    low, high, first, last, full = top, 0, actions, 0, 0.0
    for action in range(actions):
        if theta[action] > 0:
            low, high = min(low, queue.arrival_window[row, action, 0]), max(high, queue.arrival_window[row, action, 1])
            first, last = min(first, action), action
            full += theta[action] * queue.arrival_tail[row, action, top]
    pmfs = queue.arrival_pmf, (row * actions + first) * counts + low
    combine((result, margin + low), min(high, top) - low, pmfs, counts, (theta, first), last + 1 - first, False)
    result[margin + top] = full
    return low, min(high, top + 1)


@inline
def _trimmed(pmf: Floats, margin: int, window: Window, least: float) -> Window:
    """The window of pmf[margin:] without the terms below `least` at either end."""
    low, high = window
    while high - low > 1 and pmf[np.uint64(margin + low)] < least:
        low += 1
    while high - low > 1 and pmf[np.uint64(margin + high - 1)] < least:
        high -= 1
    return low, high


# Vector steps. Unsigned indices, which need no check for wrapping round, are what lets their loops vectorise.


@inline
def _add_scaled(target: Floats, start: int, source: Floats, low: int, high: int, scale: float) -> None:
    """target[start:...] += scale * source[low:high]."""
    for i in range(high - low):
        target[np.uint64(start + i)] += scale * source[np.uint64(low + i)]


@inline
def _dot(first: Floats, start: int, second: Floats, low: int, high: int) -> float:
    """first[start:...] @ second[low:high]."""
    total = 0.0
    for i in range(high - low):
        total += first[np.uint64(start + i)] * second[np.uint64(low + i)]
    return total


@inline
def _sum(source: Floats, low: int, high: int) -> float:
    total = 0.0
    for i in range(high - low):
        total += source[np.uint64(low + i)]
    return total


@inline
def _clear(target: Floats, low: int, high: int) -> None:
    for i in range(high - low):
        target[np.uint64(low + i)] = 0.0
