"""The QPLEX passes of a user's own model."""
