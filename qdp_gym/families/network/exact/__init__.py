"""The exact Markov chain of a small network in discrete time."""
