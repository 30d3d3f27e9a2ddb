"""Refinement by policy iteration on the true system, where QPLEX misjudges it. It is the option `mend` of qdp."""
