"""Plumbing that knows nothing of queues: errors, files, seeds, memory, compilation."""
