"""Policy optimisation on nonlinear MDPs and QPLEX models, with and without constraints, and its refinement."""
