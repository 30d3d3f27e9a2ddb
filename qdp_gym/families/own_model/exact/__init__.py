"""The exact Markov chain of a user's own model."""
