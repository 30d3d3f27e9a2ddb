"""The families of problems. Each package holds one family's problem, dynamics and engines."""
