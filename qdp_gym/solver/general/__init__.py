"""Models that users bring: any nonlinear MDP or single-label QPLEX model, and gradients for any policy."""
