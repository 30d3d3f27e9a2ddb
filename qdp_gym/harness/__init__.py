"""Solve, evaluate and compare."""
