"""Numerical methods that do not depend on the kind of problem."""
