"""The exact Markov chain of a small problem."""
