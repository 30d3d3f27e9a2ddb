"""Staffing: how many servers to have in each period, in continuous time."""
