"""The event-driven simulator: the only code that samples the queue."""
