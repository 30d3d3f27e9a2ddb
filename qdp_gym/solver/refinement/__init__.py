"""Improving policies against the true system, where QPLEX misjudges it. See docs/accuracy.md."""
