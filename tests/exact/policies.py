"""Policies for tests of exact chains."""

import numpy as np


class Scrambled:
    """Depends on everything that it sees, and does not say what that is."""

    def act(self, observations, rng=None):
        return (observations @ np.arange(1, observations.shape[1] + 1) ** 2).astype(int) % 3
