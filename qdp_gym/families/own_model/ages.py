"""The labels (remaining periods) of the customers in service, as implied by a histogram h of their service times."""

import numpy as np

from qdp_gym._support.arrays import Floats
from qdp_gym.families.own_model.tables import ModelTables
from qdp_gym.policy.observations import Information


def labels_by_entry(tables: ModelTables, t: int, information: Information) -> Floats:
    """[k, label]: the pmf of the label of a customer in h[k] at time t, which counts on through any cycles.

    Services under way at the start count as begun in period -1, with the start's labels as their durations.
    """
    horizon, labels = tables.durations.shape
    if information == "remaining":
        return np.eye(labels)
    pmfs = np.zeros((labels, labels))
    for age in range(min(t + 1, labels)):
        durations = tables.durations[(t - 1 - age) % horizon] if age < t else first_labels(tables)
        pmfs[age, : labels - age] = durations[age:]
    pmfs[~pmfs.any(axis=1), 0] = 1  # nobody can be that old
    return np.asarray(pmfs / pmfs.sum(axis=1, keepdims=True))


def first_labels(tables: ModelTables) -> Floats:
    """The pmf of the labels of those in service at the start, over all the states that it may be."""
    weights = tables.sizes @ tables.start
    return np.asarray(weights / weights.sum() if weights.any() else tables.durations[0])


def joint_pmf(tables: ModelTables, t: int, mass: Floats, in_service: Floats) -> Floats:
    """mu[state, label] at time t, from the pmf of the state and the expected number `in_service` [state, label]."""
    if t == 0:
        idle = tables.start / np.maximum(tables.start.sum(axis=1, keepdims=True), 1e-300)
    else:
        idle = tables.durations[t - 1]
    sizes = tables.sizes[:, None]
    return np.where(sizes > 0, in_service / np.maximum(sizes, 1), mass[:, None] * idle)
