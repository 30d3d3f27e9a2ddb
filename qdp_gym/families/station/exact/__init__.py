"""The station's exact Markov chain."""
