"""What all problems share: their interface, constraints, clocks, service durations and files."""
