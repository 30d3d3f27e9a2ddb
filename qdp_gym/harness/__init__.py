"""The harness, which runs methods and scores their policies on random numbers that no method saw."""
