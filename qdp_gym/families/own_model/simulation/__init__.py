"""The simulator of a user's own model."""
