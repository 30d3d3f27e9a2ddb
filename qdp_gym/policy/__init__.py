"""Observations, policy classes, and every policy that can be saved."""
