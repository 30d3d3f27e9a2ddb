"""From a log to a problem."""
