"""The QPLEX passes of a single-label model (Appendix B of the paper), driven by its tables.

Notation: in state z, x = sizes[z] customers are in service. Their labels, the periods that they have left, are taken as
independent with pmf xi, so the departures d are Bin(x, p) with p = xi[0]. The next state z' follows the routing pmf
rho[z, d, a]. Of those then in service, x - d are old, and the rest are new, with labels from the duration pmf g.
mu[z, l] is the probability of z with label l for a customer picked at random, and sigma[z, l] is the derivative of
the objective in it. theta is one period's policy.

An old customer's label has pmf xi[l + 1] / (1 - p). The division is never made, since

    Bin(d; x, p) (x - d) / (1 - p) = x Bin(d; x - 1, p),

so fixed durations are no special case.
"""

from typing import NamedTuple

import numpy as np

from qdp_gym._support.arrays import Floats, Ints
from qdp_gym._support.compilation.decorators import inline, inline_ordered, inplace_kernel
from qdp_gym.families.own_model.tables import NEGLIGIBLE, ModelTables

_LEAST_TERM = 1e-30  # smaller terms of a binomial pmf are dropped
_CANCELLATION = 1e-14  # a difference that is a smaller share of its operands is rounding error


class Scratch(NamedTuple):
    """Working space for the kernels."""

    xi: Floats  # [label]
    binomials: Floats  # [k, d]: Bin(d; x - k, p), for k = 0, 1, 2
    flow: Floats  # [z']: the chance of z' given that one chosen customer stays; all 0 between uses
    carried: Floats  # [z']: what the label of one who stays adds to `fresh`
    fresh: Floats  # [z']: the mean of sigma if every service were new
    excess: Floats  # [z', label]: sigma less `fresh`, per customer in service
    new: Floats  # [cell, action]: the reward and the mean of `fresh`
    old: Floats  # [cell, action]: the mean of `carried`
    weights: Floats  # [expert]


def new_scratch(tables: ModelTables) -> Scratch:
    """Allocate working space for one thread."""
    states, labels = tables.start.shape
    cells = tables.rows.shape[1:]
    shapes = labels, (3, tables.sizes.max() + 2), states, states, states, (states, labels), cells, cells, states
    return Scratch._make(map(np.zeros, shapes))


@inplace_kernel
def forward(
    tables: ModelTables,
    scratch: Scratch,
    experts: Ints,
    policy: Floats,
    t: int,
    mu: Floats,
    mass: Floats,
    following: Floats,
) -> float:
    """Fill the next period's `mass` [z] and `following` mu, which must hold zeros. Returns period t's mean reward."""
    rows = tables.rows[tables.routing_of[t]]
    rewards = tables.rewards[tables.reward_of[t]]
    reward = 0.0
    for z in range(len(mu)):
        weight = _sum(mu[z], 0)
        x = tables.sizes[z]
        cell = tables.first_cell[z]
        if weight == 0:
            continue
        _set_labels(scratch, mu[z], tables.durations[t], x)
        low, high = len(mu), 0
        for action in range(policy.shape[1]):
            theta = policy[experts[z], action]
            for d in range(x + 1 if theta > 0 else 0):
                share = weight * theta * scratch.binomials[0, d]
                staying = theta * scratch.binomials[1, d]
                if share > 0 or staying > 0:
                    first, last = _entries(tables, rows[cell + d, action])
                    reward += share * rewards[cell + d, action]
                    for entry in range(first, last):
                        target, chance = tables.targets[entry], tables.chances[entry]
                        mass[target] += share * chance
                        scratch.flow[target] += staying * chance
                    low, high = min(low, tables.targets[first]), max(high, tables.targets[last - np.uint64(1)] + 1)
        for target in range(low, high):
            if scratch.flow[target] > 0:
                _add_scaled(following[target], 0, mu[z], 1, x * scratch.flow[target] / max(tables.sizes[target], 1))
                scratch.flow[target] = 0.0
    for z in range(len(mu)):
        _add_new_services(following[z], mass[z], tables.durations[t])
    return reward


@inplace_kernel
def _add_new_services(labels: Floats, mass: float, g: Floats) -> None:
    """Add the labels of services that have just begun, which have whatever `mass` is not yet in `labels`."""
    new = mass - _sum(labels, 0)
    new = new if new > _CANCELLATION * mass else 0.0
    for label in range(len(labels)):
        share = labels[label] + new * g[label]
        labels[label] = share if share > NEGLIGIBLE else 0.0


@inplace_kernel
def fill_occupation(
    tables: ModelTables, scratch: Scratch, experts: Ints, policy: Floats, t: int, mu: Floats, occupation: Floats
) -> None:
    """Fill period t's occupation measure, which is the joint probability of [cell, action]."""
    for z in range(len(mu)):
        weight = _sum(mu[z], 0)
        _set_labels(scratch, mu[z], tables.durations[t], tables.sizes[z])
        for d in range(tables.sizes[z] + 1):
            share = weight * scratch.binomials[0, d]
            for action in range(policy.shape[1]):
                occupation[tables.first_cell[z] + d, action] = share * policy[experts[z], action]


@inplace_kernel
def q_by_state(tables: ModelTables, scratch: Scratch, t: int, mu: Floats, next_sigma: Floats, q: Floats) -> None:
    """Fill period t's q[z, a], and leave in `scratch` what `fill_sigma` needs."""
    g = tables.durations[t]
    rows = tables.rows[tables.routing_of[t]]
    rewards = tables.rewards[tables.reward_of[t]]
    for z in range(len(mu)):
        scratch.fresh[z] = _dot(g, 0, next_sigma[z])
        per_customer = 1 / max(tables.sizes[z], 1)
        for label in range(len(g)):
            scratch.excess[z, label] = (next_sigma[z, label] - scratch.fresh[z]) * per_customer
    for z in range(len(mu)):
        x = tables.sizes[z]
        cell = tables.first_cell[z]
        _set_labels(scratch, mu[z], g, x)
        low, high = _target_range(tables, rows[cell : cell + x + 1])
        for target in range(low, high):
            scratch.carried[target] = _dot(scratch.xi, 1, scratch.excess[target])
        for action in range(q.shape[1]):
            q[z, action] = 0.0
        for d in range(x + 1):
            chance = scratch.binomials[0, d]
            staying = x * scratch.binomials[1, d]
            # The derivative in p looks one departure further each way than the values do.
            matters = chance > 0 or scratch.binomials[1, d] > 0 or scratch.binomials[2, d] > 0
            matters |= d > 0 and (scratch.binomials[1, d - 1] > 0 or scratch.binomials[2, d - 1] > 0)
            for action in range(q.shape[1] if matters else 0):
                new, old = _means(tables, rows[cell + d, action], scratch.fresh, scratch.carried)
                new += rewards[cell + d, action]
                scratch.new[cell + d, action], scratch.old[cell + d, action] = new, old
                q[z, action] += chance * new + staying * old


@inplace_kernel
def q_by_expert(scratch: Scratch, experts: Ints, mass: Floats, by_state: Floats, q: Floats) -> None:
    """Fill q[expert, a], which must hold zeros: the mean over its states by their mass or, with none, evenly."""
    weights = scratch.weights
    for expert in range(len(q)):
        weights[expert] = 0.0
    for z in range(len(mass)):
        weights[experts[z]] += mass[z] + NEGLIGIBLE * NEGLIGIBLE
    for z in range(len(mass)):
        _add_scaled(q[experts[z]], 0, by_state[z], 0, (mass[z] + NEGLIGIBLE * NEGLIGIBLE) / weights[experts[z]])


@inplace_kernel
def choose_best(q: Floats, policy: Floats) -> None:
    """Write the pure policy that is greedy for q[expert, a]."""
    for expert in range(len(q)):
        best = 0
        for action in range(q.shape[1]):
            policy[expert, action] = 0.0
            if q[expert, action] > q[expert, best]:
                best = action
        policy[expert, best] = 1.0


@inplace_kernel
def fill_sigma(
    tables: ModelTables, scratch: Scratch, experts: Ints, policy: Floats, t: int, mu: Floats, q: Floats, sigma: Floats
) -> None:
    """Fill period t's sigma, which must hold zeros: the policy's mean of q[z, a], plus its centred derivative in xi."""
    rows = tables.rows[tables.routing_of[t]]
    new = scratch.new
    old = scratch.old
    for z in range(len(mu)):
        x = tables.sizes[z]
        cell = tables.first_cell[z]
        theta = policy[experts[z]]
        slope = sigma[z]
        _set_labels(scratch, mu[z], tables.durations[t], x)
        low, high = len(mu), 0
        for action in range(len(theta)):
            for d in range(x if theta[action] > 0 else 0):
                others = x * theta[action] * scratch.binomials[1, d]
                rest = x * theta[action] * scratch.binomials[2, d]
                if rest > 0:
                    slope[0] += (x - 1) * rest * (old[cell + d + 1, action] - old[cell + d, action])
                if others > 0:
                    slope[0] += others * (new[cell + d + 1, action] - new[cell + d, action])
                    first, last = _entries(tables, rows[cell + d, action])
                    for entry in range(first, last):
                        scratch.flow[tables.targets[entry]] += others * tables.chances[entry]
                    low, high = min(low, tables.targets[first]), max(high, tables.targets[last - np.uint64(1)] + 1)
        for target in range(low, high):
            if scratch.flow[target] > 0:
                _add_scaled(slope, 1, scratch.excess[target], 0, scratch.flow[target])
                scratch.flow[target] = 0.0
        offset = _dot(theta, 0, q[z]) - _dot(scratch.xi, 0, slope)
        for label in range(len(slope)):
            slope[label] += offset


@inplace_kernel
def _set_labels(scratch: Scratch, joint: Floats, g: Floats, x: int) -> None:
    """Fill xi and the binomials of one state. If it is not reached, its services are taken to have just begun."""
    xi = scratch.xi
    pmfs = scratch.binomials
    mass = _sum(joint, 0)
    for label in range(len(xi)):
        xi[label] = joint[label] / mass if mass > 0 else g[label]
    leave, stay = xi[0], _sum(xi, 1)  # summed, so that it is exactly 0 when it should be
    for fewer in range(3):
        for d in range(x + 2):
            pmfs[fewer, d] = 0.0
    _binomial(max(x - 2, 0), leave, stay, pmfs[min(x, 2)])
    for fewer in range(min(x, 2) - 1, -1, -1):
        pmfs[fewer, 0] = stay * pmfs[fewer + 1, 0]
        for d in range(x - fewer):
            pmfs[fewer, d + 1] = stay * pmfs[fewer + 1, d + 1] + leave * pmfs[fewer + 1, d]


@inplace_kernel
def _binomial(trials: int, success: float, failure: float, pmf: Floats) -> None:
    """Fill the pmf outwards from its mode."""
    mode = min(int((trials + 1) * success), trials)
    pmf[mode] = total = term = 1.0
    for d in range(mode + 1, trials + 1):
        term *= success * (trials - d + 1) / (failure * d)
        if not term > _LEAST_TERM:
            break
        pmf[d] = term
        total = total + term
    term = 1.0
    for d in range(mode - 1, -1, -1):
        term *= failure * (d + 1) / (success * (trials - d))
        if not term > _LEAST_TERM:
            break
        pmf[d] = term
        total = total + term
    for d in range(trials + 1):
        pmf[d] *= 1 / total


@inplace_kernel
def _target_range(tables: ModelTables, rows: Ints) -> tuple[int, int]:
    """The range of the states that these rows lead to."""
    low, high = len(tables.sizes), 0
    for d in range(len(rows)):
        for action in range(rows.shape[1]):
            first, last = _entries(tables, rows[d, action])
            low, high = min(low, tables.targets[first]), max(high, tables.targets[last - np.uint64(1)] + 1)
    return low, high


@inline_ordered
def _means(tables: ModelTables, row: int, one: Floats, other: Floats) -> tuple[float, float]:
    """Return the means of two functions of the next state. Rows are too short to gain from vector gathers."""
    first, last = _entries(tables, row)
    one_mean = other_mean = 0.0
    for entry in range(first, last):
        one_mean += tables.chances[entry] * one[tables.targets[entry]]
        other_mean += tables.chances[entry] * other[tables.targets[entry]]
    return one_mean, other_mean


@inline
def _entries(tables: ModelTables, row: int) -> tuple[np.uint64, np.uint64]:
    return np.uint64(tables.row_start[row]), np.uint64(tables.row_start[np.uint64(row + 1)])


@inline
def _add_scaled(target: Floats, to: int, source: Floats, start: int, scale: float) -> None:
    """target[to:] += scale * source[start:], as far as the shorter goes."""
    for i in range(len(target) - max(to, start)):
        target[np.uint64(to + i)] += scale * source[np.uint64(start + i)]


@inline
def _dot(first: Floats, start: int, second: Floats) -> float:
    """first[start:] @ second, as far as the first goes."""
    total = 0.0
    for i in range(len(first) - start):
        total += first[np.uint64(start + i)] * second[np.uint64(i)]
    return total


@inline
def _sum(values: Floats, start: int) -> float:
    total = 0.0
    for i in range(len(values) - start):
        total += values[np.uint64(start + i)]
    return total
