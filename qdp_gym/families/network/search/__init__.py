"""The method qdp for networks: Q-ascent on QPLEX, and then refinement and verification on the true system."""
