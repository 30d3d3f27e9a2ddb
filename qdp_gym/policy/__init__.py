"""Policies: what they observe, their classes, and those that can be saved."""
