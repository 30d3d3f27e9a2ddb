"""The event-driven simulator of a network."""
