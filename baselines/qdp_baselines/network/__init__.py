"""Baselines for networks."""
