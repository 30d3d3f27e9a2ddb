"""The accelerated iterations, on chains given as matrices."""

import numpy as np
import pytest

from qdp_gym.numerics.steady_state import periodic_steady_state, relative_value_iteration


def random_walk(states, up):
    matrix = up * np.eye(states, k=1) + (1 - up) * np.eye(states, k=-1)
    return matrix + np.diag(1 - matrix.sum(axis=1))


def steady_state(matrix, max_cycles=20_000):
    return periodic_steady_state(lambda pmf: (pmf @ matrix,) * 2, np.eye(len(matrix))[0], 1e-12, max_cycles)


def test_a_slowly_mixing_walk_has_its_geometric_distribution():
    pmf, converged = steady_state(random_walk(80, 0.49))
    expected = (0.49 / 0.51) ** np.arange(80)
    assert converged
    assert pmf == pytest.approx(expected / expected.sum(), abs=1e-7)


def test_a_periodic_chain_gives_its_mean():
    pmf, converged = steady_state(np.roll(np.eye(5), 1, axis=1))
    assert (pmf, converged) == (pytest.approx([0.2] * 5), True)


def test_running_out_of_cycles_is_reported():
    assert not steady_state(random_walk(80, 0.49), max_cycles=3)[1]


def test_relative_values_solve_poissons_equation():
    matrix, rewards = random_walk(20, 0.45), np.arange(20.0)
    values, converged = relative_value_iteration(
        lambda later: (rewards + later @ matrix.T, later[0]), np.zeros((1, 20)), 1e-10, 20_000
    )
    assert converged
    assert np.ptp(rewards + matrix @ values - values) < 1e-4
